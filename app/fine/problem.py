"""What every method starts from: the equation and its inputs on the fine mesh."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from app.case import schema
from app.case.choices import Choices
from app.discrete.equation import Equation
from app.discrete.system import Inputs, System
from app.fine.assembly import assembler, fine_matrix
from app.fine.boundary import Boundary
from app.fine.conditions import SideConditions
from app.fine.data import NodalData
from app.fine.equation import equation_of, partly_lumped_mass
from app.fine.loads import fine_inputs
from app.fine.operators import CellForms, Combination
from app.fine.stabilisation import front_damping
from app.fine.thin_layers import ThinLayers, carried_in, no_layers, thin_layers
from app.linalg.matrix import Matrix
from app.model.medium import Medium
from app.model.validation import Model
from meshes.domain import Domain


@dataclass(frozen=True, eq=False)
class FineProblem:
    """The equation as forms, which the fine and the coarse systems each assemble."""

    domain: Domain
    medium: Medium
    boundary: Boundary
    equation: Equation[Combination]
    assemble: Callable[[Combination], Matrix]  # on the fine space
    inputs: Inputs
    functionals: sparse.csr_array
    conditions: SideConditions
    layers: ThinLayers
    stabilisation: str
    choices: Choices

    @property
    def damps_fronts(self) -> bool:
        return self.stabilisation != schema.NONE


def discretise(model: Model, choices: Choices | None = None) -> FineProblem:
    """Put a model on the fine space."""
    case, domain, medium = model.case, model.geometry.domain, model.medium
    boundary = Boundary(domain, model.sides)
    conditions = SideConditions(medium, boundary)
    choices, stabilisation = choices or Choices(case.time.end), case.transport.stabilisation
    layers = no_layers(medium)
    if stabilisation != schema.NONE and not choices.plain:
        layers = thin_layers(medium, conditions, choices.horizon)
    forms = CellForms(domain)
    equation = equation_of(medium, boundary, conditions, layers, forms)
    assemble = assembler(functools.partial(fine_matrix, domain))
    storage = assemble(equation.storage)
    mass = assemble(partly_lumped_mass(forms, layers))
    data = NodalData(model.sampler, boundary, mass, choices.plain)
    inlets = carried_in(medium, conditions)
    inputs = fine_inputs(case, data, storage, equation.entries, conditions, inlets, choices.horizon)
    rows = [sparse.csr_array((storage @ np.ones((domain.owned_count, 1))).T)]
    for nodes, weights in model.probes:
        summed = domain.sum_at_nodes(domain.node_numbers[nodes], weights)
        rows.append(sparse.csr_array(summed[None, : domain.owned_count]))
    functionals = sparse.vstack(rows, format="csr")
    parts = equation, assemble, inputs, functionals, conditions, layers, stabilisation, choices
    return FineProblem(domain, medium, boundary, *parts)


def fine_system(problem: FineProblem) -> System:
    """The system whose unknowns are the values at the nodes."""
    domain, boundary = problem.domain, problem.boundary
    dampings = [
        front_damping(problem.medium, boundary, flow, problem.layers)
        if problem.damps_fronts
        else Matrix()
        for flow in problem.medium.flows
    ]
    return System(
        comm=domain.comm,
        equation=problem.equation.mapped(problem.assemble).with_front_damping(dampings),
        inputs=problem.inputs,
        implicit=np.ones(domain.owned_count, bool),
        given=boundary.given,
        tests=boundary.tests,
        functionals=problem.functionals,
        to_fine=lambda values: values,
        volume=domain.volume,
        dimension=domain.dimension,
        bounded=problem.stabilisation == schema.BOUNDED,
    )
