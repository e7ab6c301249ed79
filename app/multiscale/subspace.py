"""V¹ ⊕ V², or V¹ alone, with the maps between it and the fine space."""

import copy

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from app.fine.operators import Form
from app.fine.problem import FineProblem
from app.linalg.matrix import Matrix, selected
from app.multiscale.offline import Offline
from app.multiscale.space import FIRST, HAT, LIFTING, SECOND, CoarseSpace
from app.runtime.arrays import Floats, Mask

_ROWS_AT_ONCE = 32


class Subspace:
    """Some kinds of coarse function. Arrays have this rank's rows of them."""

    def __init__(self, offline: Offline, enriched: bool) -> None:
        self.space: CoarseSpace = offline.space
        self.traces, self._matrices = offline.traces, offline.matrices
        kinds = self.space.kinds[self.space.rows]
        self.kept = (kinds != SECOND) | enriched
        self._is_whole = enriched or not self.space.counts[:, SECOND].any()
        self.given = (kinds != FIRST)[self.kept] & (kinds != SECOND)[self.kept]

    def under_flow(self, offline: Offline, problem: FineProblem) -> "Subspace":
        """The same functions, with the matrices of a problem that has another flow."""
        other = copy.copy(self)
        other._matrices = offline.matrices
        return other

    def matrix(self, form: Form) -> PETSc.Mat:
        """A form's coarse matrix."""
        return self._projected(form.key)

    def damping(self, key: str, dimension: int) -> Matrix:
        """A damping of fronts, scaled from the blocks' width to that which a function resolves."""
        per_block = self.space.comm.allreduce(int(np.sum(~self.given))) / len(self.space.counts)
        return per_block ** (-3 / dimension) * Matrix.of(self._projected(key))

    def fine_damping(self, number: int) -> Matrix:
        """What it takes over of the fine mesh's damping along this velocity or drift."""
        return Matrix()

    def _projected(self, key: str) -> PETSc.Mat:
        return self._matrices[key] if self._is_whole else selected(self._matrices[key], self.kept)

    def restrict(self, functionals: Floats) -> Floats:
        """What functionals on the owned fine nodes give each function."""
        return np.asfortranarray(self.space.restrict(functionals)[self.kept])

    def rows(self, rows: sparse.csr_array) -> sparse.csr_array:
        """The same for functionals that are rows."""
        result = np.zeros((rows.shape[0], len(self.given)))
        used = np.flatnonzero(self.space.domain.comm.allreduce(np.diff(rows.indptr)))
        for start in range(0, len(used), _ROWS_AT_ONCE):
            some = used[start : start + _ROWS_AT_ONCE]
            result[some] = self.restrict(rows[some].toarray().T).T
        return sparse.csr_array(result)

    def to_fine(self, coefficients: Floats) -> Floats:
        """The values at the owned fine nodes."""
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
