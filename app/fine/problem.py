"""What every method starts from: the equation and its data on the fine mesh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI
from scipy import sparse

from app.case.model import Case
from app.errors import InputError
from app.fine.assembly import fine_matrix, matrices_of
from app.fine.fields import Sampler
from app.fine.medium import Medium, sample_medium
from app.fine.operators import Equation, equation_of
from app.linalg import Matrix
from app.system import System
from meshes.arrays import Floats
from meshes.blocks import Block, own_blocks
from meshes.box import create_box_domain
from meshes.domain import Domain
from meshes.points import point_weights

# Above this many nodes a 3D Cholesky factor costs more than conjugate gradients.
_ITERATE_ABOVE_3D = 200_000


@dataclass(frozen=True, eq=False)
class Problem:
    case: Case
    sampler: Sampler
    medium: Medium
    equation: Equation
    initial: Floats  # at the owned nodes, one column per scenario
    source: Floats  # likewise, at the end time
    probes: sparse.csr_array

    @property
    def domain(self) -> Domain:
        return self.medium.domain

    @property
    def steady(self) -> bool:
        return not any(run.source.varies_in_time for run in self.case.runs)

    @cached_property
    def blocks(self) -> list[Block]:
        return own_blocks(self.domain)

    @cached_property
    def mass(self) -> Matrix:
        return Matrix.of(fine_matrix(self.domain, self.equation.mass[0][1]))

    @cached_property
    def functionals(self) -> sparse.csr_array:
        integral = self.mass @ np.ones((self.domain.owned_count, 1))
        return sparse.vstack([sparse.csr_array(integral.T), self.probes], format="csr")

    def load(self, time: float) -> Floats:
        """M f, with f interpolated at the nodes."""
        source = self.source if self.steady else self.source.copy(order="F")
        for column, run in enumerate(self.case.runs):
            if run.source.varies_in_time:
                source[:, column] = self.sampler.at_nodes(run.source, time)
        return self.mass @ source


def prepare_problem(comm: MPI.Intracomm, case: Case) -> Problem:
    """Make the mesh, and read and check every field on it."""
    domain = create_box_domain(comm, case.mesh, case.multiscale.blocks)
    sampler = Sampler(domain, case.mesh)
    medium = sample_medium(case, sampler)
    initial = np.array([sampler.at_nodes(run.initial) for run in case.runs]).T
    source = np.array([sampler.at_nodes(run.source, case.time.end) for run in case.runs]).T
    return Problem(case, sampler, medium, equation_of(medium), initial, source, _probes(domain, case))


def fine_system(problem: Problem) -> System:
    domain, mass = problem.domain, problem.equation.mass[0][1]
    matrices = matrices_of(
        problem.equation, lambda op: problem.mass.shared() if op is mass else fine_matrix(domain, op)
    )
    nodes = domain.space.dofmap.index_map.size_global
    return System(
        comm=domain.comm,
        matrices=matrices,
        initial=problem.initial,
        load=problem.load,
        steady=problem.steady,
        implicit=np.ones(domain.owned_count, bool),
        functionals=problem.functionals,
        to_fine=lambda values: values,
        prefers_iteration=domain.dimension == 3 and nodes > _ITERATE_ABOVE_3D,
    )


def _probes(domain: Domain, case: Case) -> sparse.csr_array:
    probes = case.output.probes
    weights, inside = point_weights(domain, np.array(list(probes.values())))
    for (name, point), found in zip(probes.items(), inside, strict=True):
        if not found:
            low, high = domain.bounds
            raise InputError(
                f"output.probes.{name}: {list(point)} is outside the domain, which reaches from "
                f"{low.round(9).tolist()} to {high.round(9).tolist()}; move the probe inside"
            )
    return weights
