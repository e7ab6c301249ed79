"""The systems on the coarse space: Galerkin projections of the fine one."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from app.discrete.equation import Gains
from app.discrete.system import Inputs, System
from app.fine.assembly import assembler
from app.fine.problem import FineProblem
from app.linalg.matrix import Matrix, pinned, selected
from app.linalg.solvers import Solver
from app.multiscale.offline import Offline
from app.multiscale.space import FIRST, HAT, LIFTING, SECOND, CoarseSpace
from app.runtime.arrays import Floats, Mask

_ROWS_AT_ONCE = 32


def coarse_system(problem: FineProblem, offline: Offline, enriched: bool) -> System:
    """The system on V¹ ⊕ V², or on V¹ alone. Every unknown is implicit."""
    part, space, given = _Subspace(offline, enriched), offline.space, problem.boundary.given
    whole = enriched or not space.counts[:, SECOND].any()

    def projected(key: str) -> PETSc.Mat:
        return offline.matrices[key] if whole else selected(offline.matrices[key], part.kept)

    def lifted(indicator: sparse.csr_array) -> sparse.csr_array:
        row = np.zeros((1, len(part.kinds)))
        row[:, part.given] = part.lifted(indicator.toarray().T[given]).T
        return sparse.csr_array(row)

    equation = problem.equation.mapped(
        assembler(lambda form: projected(form.key)),
        part.gains,
        lambda nodes: part.held(nodes[given]),
    )
    # The damping is scaled from the blocks' width to the width that one function resolves.
    per_block = space.comm.allreduce(int(np.sum(~part.given))) / len(space.counts)
    scale = per_block ** (-3 / problem.domain.dimension)
    dampings = {
        key: scale * Matrix.of(projected(key)) for key in sorted(set(offline.dampings)) if key
    }
    by_flow = [dampings.get(key, Matrix()) for key in offline.dampings]
    return System(
        comm=space.comm,
        equation=equation.with_front_damping(by_flow),
        inputs=_inputs(problem, part, equation.storage),
        implicit=np.ones(len(part.kinds), bool),
        given=part.given,
        tests={entry: lifted(row) for entry, row in problem.boundary.tests.items()},
        functionals=part.rows(problem.functionals),
        to_fine=part.to_fine,
        volume=problem.domain.volume,
    )


class _Subspace:
    def __init__(self, offline: Offline, enriched: bool) -> None:
        self.space: CoarseSpace = offline.space
        self.traces = offline.traces
        kinds = self.space.kinds[self.space.rows]
        self.kept = (kinds != SECOND) | enriched
        self.kinds = kinds[self.kept]
        self.given = (self.kinds != FIRST) & (self.kinds != SECOND)

    def restrict(self, functionals: Floats) -> Floats:
        return np.asfortranarray(self.space.restrict(functionals)[self.kept])

    def rows(self, rows: sparse.csr_array) -> sparse.csr_array:
        result = np.zeros((rows.shape[0], len(self.kinds)))
        used = np.flatnonzero(self.space.domain.comm.allreduce(np.diff(rows.indptr)))
        for start in range(0, len(used), _ROWS_AT_ONCE):
            some = used[start : start + _ROWS_AT_ONCE]
            result[some] = self.restrict(rows[some].toarray().T).T
        return sparse.csr_array(result)

    def gains(self, gains: Gains) -> Gains:
        return {entry: self.rows(row) for entry, row in gains.items()}

    def to_fine(self, coefficients: Floats) -> Floats:
        padded = np.zeros((len(self.kept), coefficients.shape[1]))
        padded[self.kept] = coefficients
        return self.space.to_fine(padded)

    def lifted(self, values: Floats) -> Floats:
        """The given unknowns that have these values at the owned given nodes."""
        if self.traces is None:
            return values
        whole = np.zeros((self.space.size, values.shape[1]))
        gathered = self.traces.nodes.gather(values)
        whole[self.space.kinds == LIFTING] = self.traces.coefficients @ gathered
        return whole[self.space.rows][self.kept][self.given]

    def held(self, nodes: Mask) -> Mask:
        """The liftings, and the hats of these among the owned given nodes."""
        whole = self.space.kinds == LIFTING
        if self.traces:
            whole[self.space.kinds == HAT] = self.traces.nodes.gather(nodes)[self.traces.hats]
        return whole[self.space.rows][self.kept]


def _inputs(problem: FineProblem, part: _Subspace, storage: Matrix) -> Inputs:
    """The run starts from the projection, in the storage's product, that has the given values."""
    fine, size = problem.inputs, problem.domain.owned_count

    def restricted(stacked: Floats) -> Floats:
        return np.vstack([part.restrict(stacked[:size]), stacked[size:]])

    values = fine.values.mapped(part.lifted)
    initial = np.zeros((len(part.kinds), fine.initial.shape[1]), order="F")
    initial[part.given] = values(0.0)
    if problem.domain.comm.allreduce(int(fine.initial.any())):
        amounts = problem.assemble(problem.equation.storage) @ fine.initial
        right = part.restrict(amounts) - storage @ initial
        right[part.given] = 0
        initial += Solver(pinned(storage, part.given), definite=True).solve(right)
    fading = {number: restricted(stacked) for number, stacked in fine.fading.items()}
    impulse = None if fine.impulse is None else restricted(fine.impulse)
    return Inputs(initial, fine.forcing.mapped(restricted), values, fading, impulse)
