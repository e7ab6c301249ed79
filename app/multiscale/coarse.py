"""The systems on the coarse space: Galerkin projections of the fine one."""

import numpy as np
from scipy import sparse

from app.discrete.system import Inputs, System
from app.fine.assembly import assembler
from app.fine.problem import FineProblem
from app.linalg.choice import coarse_solver
from app.linalg.matrix import Matrix, pinned
from app.multiscale.corrected import CorrectedSubspace
from app.multiscale.offline import Offline
from app.multiscale.subspace import Subspace
from app.runtime.arrays import Floats


def coarse_system(
    problem: FineProblem, offline: Offline, enriched: bool, corrections: Floats | None = None
) -> System:
    """The system on V¹ ⊕ V², or on V¹ alone, with any fine corrections. All of it is implicit."""
    space, given = offline.space, problem.boundary.given
    if corrections is None:
        part = Subspace(offline, enriched)
    else:
        part = CorrectedSubspace(offline, enriched, problem, corrections)

    def lifted(indicator: sparse.csr_array) -> sparse.csr_array:
        row = np.zeros((1, len(part.given)))
        row[:, part.given] = part.lifted(indicator.toarray().T[given]).T
        return sparse.csr_array(row)

    equation = problem.equation.mapped(
        assembler(part.matrix),
        part.gains,
        lambda nodes: part.held(nodes[given]),
    )
    keys = sorted(set(offline.dampings) - {""})
    dampings = {key: part.damping(key, problem.domain.dimension) for key in keys}
    by_flow = [dampings.get(key, Matrix()) for key in offline.dampings]
    return System(
        comm=space.comm,
        equation=equation.with_front_damping(by_flow),
        inputs=_inputs(problem, part, equation.storage),
        implicit=np.ones(len(part.given), bool),
        given=part.given,
        tests={entry: lifted(row) for entry, row in problem.boundary.tests.items()},
        functionals=part.rows(problem.functionals),
        to_fine=part.to_fine,
        volume=problem.domain.volume,
    )


def _inputs(problem: FineProblem, part: Subspace, storage: Matrix) -> Inputs:
    """The run starts from the projection, in the storage's product, that has the given values."""
    fine, size = problem.inputs, problem.domain.owned_count

    def restricted(stacked: Floats) -> Floats:
        return np.vstack([part.restrict(stacked[:size]), stacked[size:]])

    values = fine.values.mapped(part.lifted)
    initial = np.zeros((len(part.given), fine.initial.shape[1]), order="F")
    initial[part.given] = values(0.0)
    if problem.domain.comm.allreduce(int(fine.initial.any())):
        amounts = problem.assemble(problem.equation.storage) @ fine.initial
        right = part.restrict(amounts) - storage @ initial
        right[part.given] = 0
        initial += coarse_solver(pinned(storage, part.given)).solve(right)
    fading = {number: restricted(stacked) for number, stacked in fine.fading.items()}
    impulse = None if fine.impulse is None else restricted(fine.impulse)
    return Inputs(initial, fine.forcing.mapped(restricted), values, fading, impulse)
