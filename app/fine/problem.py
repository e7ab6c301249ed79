"""What every method starts from: the equation and its data on the fine mesh."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from mpi4py import MPI
from scipy import sparse

from app.case.files import sampling_fields
from app.case.model import FINE, PARTIALLY_EXPLICIT, Case
from app.fine.assembly import fine_matrix
from app.fine.boundary import Boundary, divide_boundary
from app.fine.conditions import Conditions, apply_conditions
from app.fine.darcy import darcy_velocity
from app.fine.fields import Sampler
from app.fine.geometry import Geometry, create_geometry
from app.fine.inputs import Inputs, sample_inputs
from app.fine.medium import DarcyFlow, Medium, cell_means, sample_flow, sample_medium
from app.fine.operators import Equation, equation_of
from app.fine.refusals import probe_outside
from app.fine.statistics import velocity_statistics
from app.linalg import Matrix
from app.upscaling.derive import Upscaled, derive
from meshes.blocks import Block, own_blocks
from meshes.domain import Domain
from meshes.points import point_weights


@dataclass(frozen=True, eq=False)
class Problem:
    case: Case
    geometry: Geometry
    medium: Medium
    boundary: Boundary
    conditions: Conditions
    mass: Matrix
    inputs: Inputs
    probes: sparse.csr_array
    upscaled: Upscaled | None = None

    @property
    def domain(self) -> Domain:
        return self.medium.domain

    @property
    def equation(self) -> Equation:
        return self.conditions.equation

    @cached_property
    def blocks(self) -> list[Block]:
        return own_blocks(self.domain, self.boundary.given)

    @cached_property
    def functionals(self) -> sparse.csr_array:
        integral = self.mass @ np.ones((self.domain.owned_count, 1))
        return sparse.vstack([sparse.csr_array(integral.T), self.probes], format="csr")


@sampling_fields()
def prepare_problem(comm: MPI.Intracomm, case: Case, checking: bool = False) -> Problem:
    """Make the mesh, and read and check every field on it. `checking`: no run follows."""
    geometry = create_geometry(comm, case, checking)
    domain, sampler = geometry.domain, Sampler(geometry)
    probes = _probes(domain, case)
    boundary = divide_boundary(geometry, case)
    darcy = _darcy_flow(case, sampler, boundary)
    case, upscaled = derive(
        case,
        lambda flow: velocity_statistics(geometry, cell_means(sample_flow(flow, sampler, darcy))),
    )
    medium = sample_medium(case, sampler, darcy)
    if not case.solve.methods:
        methods = (FINE if medium.is_degenerate() else PARTIALLY_EXPLICIT,)
        case = replace(case, solve=replace(case.solve, methods=methods))
    return replace(_posed(case, geometry, medium, boundary, probes), upscaled=upscaled)


def with_medium(problem: Problem, case: Case, medium: Medium) -> Problem:
    """Other coefficients on the same mesh. `case` may leave out the last scenarios."""
    sides = [replace(s, conditions=s.conditions[: len(case.runs)]) for s in problem.boundary.sides]
    boundary = replace(problem.boundary, sides=tuple(sides))
    return _posed(case, problem.geometry, medium, boundary, problem.probes)


def _posed(
    case: Case, geometry: Geometry, medium: Medium, boundary: Boundary, probes: sparse.csr_array
) -> Problem:
    conditions = apply_conditions(equation_of(medium), medium, boundary)
    mass = Matrix.of(fine_matrix(geometry.domain, conditions.equation.mass[0][1]))
    inputs = sample_inputs(case, Sampler(geometry), boundary, mass, conditions.absorption)
    return Problem(case, geometry, medium, boundary, conditions, mass, inputs, probes)


def _darcy_flow(case: Case, sampler: Sampler, boundary: Boundary) -> DarcyFlow | None:
    if case.darcy is None:
        return None
    walls = [
        side.name for side in boundary.sides if not case.darcy.head_on(side.name, side.covered)
    ]
    return DarcyFlow(darcy_velocity(case.darcy, sampler, boundary), frozenset(walls))


def _probes(domain: Domain, case: Case) -> sparse.csr_array:
    probes = case.output.probes
    weights, inside = point_weights(domain, np.array(list(probes.values())))
    for (name, point), found in zip(probes.items(), inside, strict=True):
        if not found:
            raise probe_outside(name, point, *domain.bounds)
    return weights
