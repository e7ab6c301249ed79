"""What every method starts from: the equation and its inputs on the fine mesh."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from app.case import schema
from app.case.choices import Choices
from app.case.timing import shortest_time
from app.discrete.equation import Equation
from app.discrete.system import Capacity, Inputs, Periods, System
from app.fine.assembly import assembler, fine_matrix
from app.fine.boundary import Boundary
from app.fine.conditions import SideConditions
from app.fine.data import NodalData
from app.fine.equation import equation_of, partly_lumped_mass
from app.fine.gauges import curves_of, known_parts
from app.fine.immobile import ImmobileTerms
from app.fine.loads import fine_inputs
from app.fine.operators import CellForms, Combination
from app.fine.site_loads import injected
from app.fine.stabilisation import front_damping
from app.fine.thin_layers import ThinLayers, carried_in, no_layers, shared_lumping, thin_layers
from app.linalg.matrix import Matrix
from app.model.medium import Medium, extremes
from app.model.model import Model
from app.model.sources import Timeline
from app.runtime.arrays import Floats, Mask
from meshes.domain import Domain

_HELD_FLOWS = 2


@dataclass(frozen=True, eq=False)
class FineProblem:
    """The equation under one flow as forms, which the fine and the coarse systems each assemble."""

    model: Model
    domain: Domain
    medium: Medium
    boundary: Boundary
    equation: Equation[Combination]
    assemble: Callable[[Combination], Matrix]  # on the fine space
    inputs: Inputs
    functionals: sparse.csr_array
    gauges: tuple[sparse.csr_array, ...]
    immobile: ImmobileTerms
    conditions: SideConditions
    layers: ThinLayers
    stabilisation: str
    choices: Choices
    later: Callable[[int], "FineProblem"] | None = None  # in the first flow's: each other's

    @property
    def damps_fronts(self) -> bool:
        return self.stabilisation != schema.NONE

    def front_damping(self, number: int) -> Matrix:
        """The fine matrix that damps fronts along the flow or drift of this number."""
        if not self.damps_fronts:
            return Matrix()
        return front_damping(self.medium, self.boundary, number, self.layers)

    @functools.cached_property
    def coarse_equation(self) -> Equation[Combination]:
        """The equation in a form that any space can take."""
        return replace(self.equation, exchanges=self.immobile.exchanges(uniform=True))

    def periods(self, system_of: Callable[["FineProblem"], System]) -> Periods | None:
        """Those of a flow that changes, whose systems are made so from their problems."""
        if not (later := self.later):
            return None
        systems = functools.lru_cache(_HELD_FLOWS)(lambda flow: system_of(later(flow)))
        return Periods(self.model.pumping.switches, self.model.pumping.flows, systems)

    @functools.cached_property
    def capacity(self) -> Capacity:
        if not (aquifer := self.medium.aquifer):
            return Capacity()
        comm, volumes = self.domain.comm, self.domain.cell_volumes
        whole = aquifer.capacity * (1 + aquifer.immobile_porosity / aquifer.porosity)
        contrast = extremes(comm, whole)[1] / extremes(comm, aquifer.capacity)[0]
        return Capacity(comm.allreduce(volumes @ aquifer.capacity) / self.domain.volume, contrast)


def discretise(model: Model, choices: Choices | None = None) -> FineProblem:
    """Put a model on the fine space."""
    case, boundary = model.case, Boundary(model.geometry.domain, model.sides)
    choices = choices or Choices(case.time.end)
    if not choices.shortest and any(water.shape for water in case.immobile):
        choices = replace(choices, shortest=shortest_time(case))
    # The fine corrections cover the first end, even if a resume stops before it.
    end = max(case.time.end, choices.horizon) if case.multiscale.corrections else case.time.end
    shared = model, boundary, Timeline(model.sampler, end, choices.horizon), choices
    if not model.pumping.switches:
        return _under_flow(*shared, None, 0)
    flows = np.flatnonzero(model.pumping.durations(choices.horizon)).tolist()
    lumped = shared_lumping(map(model.medium_of, flows), boundary, choices.horizon)
    under_flow = functools.partial(_under_flow, *shared, lumped)
    return replace(under_flow(0), later=functools.lru_cache(_HELD_FLOWS)(under_flow))


def _under_flow(
    model: Model,
    boundary: Boundary,
    timeline: Timeline,
    choices: Choices,
    lumped: Mask | None,
    flow: int,
) -> FineProblem:
    case, domain, medium = model.case, boundary.domain, model.medium_of(flow)
    conditions, stabilisation = SideConditions(medium, boundary), case.transport.stabilisation
    layers, forms = no_layers(medium), CellForms(domain)
    if stabilisation != schema.NONE and not choices.plain:
        layers = thin_layers(medium, conditions, choices.horizon)
        layers = layers if lumped is None else replace(layers, lumped=lumped)
    if medium.darcy and medium.darcy.cells:  # or u above the water would mirror that below it
        layers = replace(layers, lumped=layers.lumped | medium.darcy.cells.is_dry)
    equation = equation_of(case, medium, boundary, conditions, layers, forms)
    curves = curves_of(model, medium, conditions, equation)
    immobile = ImmobileTerms(domain, medium, curves.of_immobile, choices)
    equation = replace(equation, exchanges=immobile.exchanges(uniform=False))
    assemble = assembler(functools.partial(fine_matrix, domain))
    storage, ones = assemble(equation.storage), np.ones((domain.owned_count, 1))
    low, high = extremes(domain.comm, medium.capacity)  # a uniform site is a plain case

    def nodal_data(weight: Floats | None) -> NodalData:
        mass = partly_lumped_mass(forms, layers, medium.capacity if weight is None else weight)
        return NodalData(model.sampler, boundary, assemble(mass), choices.plain, weight, low < high)

    held = volumes = (storage @ ones).T
    if medium.aquifer:
        data = nodal_data(medium.aquifer.thickness), nodal_data(medium.capacity)
        volumes = (assemble(equation.mass) @ ones).T
    else:
        data = (nodal_data(None),) * 2
    inlets = carried_in(medium, conditions)
    inputs = fine_inputs(model, timeline, data, storage, equation, conditions, inlets)
    known = known_parts(curves, injected(model, timeline, conditions.darcy), inputs, medium)
    functionals = sparse.vstack([sparse.csr_array(volumes), curves.in_errors], "csr")
    gauges = tuple(
        sparse.vstack([sparse.csr_array(held * (field == 0)), rows], "csr")
        for field, rows in enumerate(curves.of_fields)
    )
    parts = equation, assemble, replace(inputs, known=known), functionals, gauges, immobile
    rest = conditions, layers, stabilisation, choices
    return FineProblem(model, domain, medium, boundary, *parts, *rest)


def fine_system(problem: FineProblem) -> System:
    """The system whose unknowns are the values at the nodes."""
    domain, boundary, medium = problem.domain, problem.boundary, problem.medium
    dampings = [problem.front_damping(number) for number in range(len(medium.flows))]
    return System(
        comm=domain.comm,
        equation=problem.equation.mapped(problem.assemble).with_front_damping(dampings),
        inputs=problem.inputs,
        implicit=np.ones(domain.owned_count, bool),
        given=boundary.given,
        tests=boundary.tests,
        functionals=problem.functionals,
        gauges=problem.gauges,
        to_fine=lambda values: values,
        volume=domain.volume,
        dimension=domain.dimension,
        bounded=problem.stabilisation == schema.BOUNDED,
        capacity=problem.capacity,
        retardation=medium.retardation,
        periods=problem.periods(fine_system),
    )
