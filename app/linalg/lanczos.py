"""The top eigenvalue of  A x = λ B x,  by Lanczos's three-term recurrence.

It takes one product and one solve per step. SLEPc's orthogonalisation would add four products.
"""

import math
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc
from scipy import linalg
from scipy.linalg import blas, lapack

from app.linalg.choice import coarse_solver
from app.linalg.matrix import is_dense
from app.runtime.arrays import Floats
from app.runtime.errors import RunError

_LEAST_STEPS, _MOST_STEPS = 16, 400  # fewer could miss a lone eigenvalue just above the others
_LOOK_BACK = 5
_INVARIANT = 1e-12


class NotDefinite(RunError):
    """B is not positive definite, to rounding."""


class Pencil:
    """The factorised B, for any number of symmetric matrices A."""

    def __init__(self, mat: PETSc.Mat) -> None:
        self._comm, self._solve = mat.comm.tompi4py(), _inverse(mat)
        noise = np.random.default_rng(0).standard_normal(mat.getSize()[0])
        scales = np.sqrt(np.abs(mat.getDiagonal().array))
        self._start = (noise[slice(*mat.getOwnershipRange())] * scales)[:, None]

    def largest(self, times: Callable[[Floats], Floats], tolerance: float = 1e-4) -> float:
        """λ for the A with this product, once a few more steps change it by less than this."""
        residual, earlier = self._start, 0 * self._start
        diagonal, beside, tops = list[float](), list[float](), list[float]()
        while len(tops) < _MOST_STEPS:
            vector = self._solve(residual)
            squared = self._comm.allreduce(float(np.vdot(vector, residual)))
            if tops and abs(squared) <= (_INVARIANT * tops[-1]) ** 2:
                break
            if not 0 < squared < math.inf:
                raise NotDefinite
            size = math.sqrt(squared)
            vector, weighed = vector / size, residual / size
            residual, earlier = times(vector) - size * earlier, weighed
            diagonal.append(self._comm.allreduce(float(np.vdot(vector, residual))))
            residual -= diagonal[-1] * weighed
            beside.append(size)
            tops.append(float(linalg.eigvalsh_tridiagonal(diagonal, beside[1:])[-1]))
            if len(tops) >= _LEAST_STEPS and tops[-1] - tops[-_LOOK_BACK] <= tolerance * tops[-1]:
                break
        return tops[-1]


def _inverse(mat: PETSc.Mat) -> Callable[[Floats], Floats]:
    if not is_dense(mat):
        return coarse_solver(mat).solve
    lower, failed = lapack.dpotrf(mat.getDenseArray(readonly=True), lower=1, clean=0)
    if failed:
        raise NotDefinite

    def solve(column: Floats) -> Floats:  # LAPACK's own solve takes twice as long for one column
        return blas.dtrsv(lower, blas.dtrsv(lower, column[:, 0], lower=1), lower=1, trans=1)[
            :, None
        ]

    return solve
