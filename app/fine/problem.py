"""What every method starts from: the equation and its data on the fine mesh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI
from scipy import sparse

from app.case.model import Case
from app.errors import InputError
from app.fine.assembly import fine_matrix
from app.fine.boundary import Boundary, divide_boundary
from app.fine.conditions import Conditions, apply_conditions
from app.fine.fields import Sampler
from app.fine.geometry import Geometry, create_geometry
from app.fine.inputs import Inputs, sample_inputs
from app.fine.medium import Medium, sample_medium
from app.fine.operators import Equation, equation_of
from app.linalg import Matrix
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


def prepare_problem(comm: MPI.Intracomm, case: Case) -> Problem:
    """Make the mesh, and read and check every field on it."""
    geometry = create_geometry(comm, case)
    domain, sampler = geometry.domain, Sampler(geometry)
    probes = _probes(domain, case)
    boundary = divide_boundary(geometry, case, {})
    medium = sample_medium(case, sampler)
    conditions = apply_conditions(equation_of(medium), medium, boundary)
    mass = Matrix.of(fine_matrix(domain, conditions.equation.mass[0][1]))
    inputs = sample_inputs(case, sampler, boundary, mass, conditions.absorption)
    return Problem(case, geometry, medium, boundary, conditions, mass, inputs, probes)


def _probes(domain: Domain, case: Case) -> sparse.csr_array:
    probes = case.output.probes
    weights, inside = point_weights(domain, np.array(list(probes.values())))
    for (name, point), found in zip(probes.items(), inside, strict=True):
        if not found:
            low, high = domain.bounds
            raise InputError(
                f"output.probes.{name}: {list(point)} is outside the domain, whose active cells "
                f"lie between {low.round(9).tolist()} and {high.round(9).tolist()}; "
                "move the probe inside"
            )
    return weights
