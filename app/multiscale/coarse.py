"""The systems on the coarse space: Galerkin projections of the fine one."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from app.fine.assembly import matrices_of
from app.fine.inputs import Inputs
from app.fine.problem import Problem
from app.fine.signal import Signal
from app.fine.stabilisation import with_front_damping
from app.linalg import Matrix, pinned, selected
from app.multiscale.offline import Offline
from app.multiscale.space import FIRST, HAT, LIFTING, SECOND, CoarseSpace
from app.stepping.solvers import Solver
from app.system import FIRST_SIDE, Ledger, System
from meshes.arrays import Floats, Mask

_ROWS_AT_ONCE = 32


def coarse_system(problem: Problem, offline: Offline, enriched: bool) -> System:
    """On V¹ ⊕ V², or on V¹ alone. Every unknown is implicit."""
    part = _Subspace(offline, enriched)
    space, fine = offline.space, problem.conditions.ledger
    whole = enriched or not space.counts[:, SECOND].any()

    def projected(key: str) -> PETSc.Mat:
        return offline.matrices[key] if whole else selected(offline.matrices[key], part.kept)

    matrices = matrices_of(problem.equation, lambda operator: projected(operator.key))
    keys = {key for key in offline.curvatures if key and space.replicated}
    dampings = {key: _front_damping(part, projected(key), matrices.mass) for key in keys}
    matrices = with_front_damping(
        matrices, [dampings.get(k or "", Matrix()) for k in offline.curvatures]
    )
    holders = problem.boundary.holders
    sides = holders[holders >= 0, None] + FIRST_SIDE == np.arange(fine.tests.shape[0])
    tests = np.zeros((len(part.kinds), sides.shape[1]))
    tests[part.given] = part.lifted(sides.astype(float))
    ledger = Ledger(
        part.rows(fine.convection),
        part.rows(fine.damping),
        tuple(part.rows(rows) for rows in fine.terms),
        sparse.csr_array(tests.shape[::-1]),
    )
    return System(
        comm=space.comm,
        matrices=matrices,
        data=_inputs(problem, part, matrices.mass).data(),
        ledger=ledger.tested(sparse.csr_array(tests.T), matrices, space.comm),
        implicit=np.ones(len(part.kinds), bool),
        given=part.given,
        terms_given=tuple(
            part.held(given[problem.boundary.given]) for given in problem.conditions.terms_given
        ),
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


def _front_damping(part: _Subspace, curvature: PETSc.Mat, mass: Matrix) -> Matrix:
    """TᵀM⁻¹T, scaled from the blocks' width to the width that one function resolves.

    It is dense, so a distributed system goes without.
    """
    rows = curvature.getDenseArray(readonly=True) * ~part.given[:, None]
    per_block = np.sum(~part.given) / len(part.space.counts)
    damping = curvature.duplicate()
    damping.getDenseArray()[:] = rows.T @ Solver(pinned(mass, part.given), definite=True).solve(
        rows
    )
    return per_block ** (-3 / part.space.domain.dimension) * Matrix.of(damping)


def _inputs(problem: Problem, part: _Subspace, mass: Matrix) -> Inputs:
    """The run starts from the L² projection that has the given values."""
    fine, size = problem.inputs, problem.domain.owned_count

    def restricted(stacked: Floats) -> Floats:
        return np.vstack([part.restrict(stacked[:size]), stacked[size:]])

    values: Signal = fine.values.mapped(part.lifted)
    initial = np.zeros((len(part.kinds), fine.initial.shape[1]), order="F")
    initial[part.given] = values(0.0)
    if problem.domain.comm.allreduce(int(fine.initial.any())):
        right = part.restrict(problem.mass @ fine.initial) - mass @ initial
        right[part.given] = 0
        initial += Solver(pinned(mass, part.given), definite=True).solve(right)
    fading = {number: restricted(stacked) for number, stacked in fine.fading.items()}
    return Inputs(initial, fine.forcing.mapped(restricted), values, fading)
