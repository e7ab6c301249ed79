"""Dense kernels that the patches and the projection share.

A symmetric matrix is kept as any *half* H with H + Hᵀ equal to it. Halves add up in any order of
the variables, and BLAS makes one for half the work of a whole product.
"""

from collections.abc import Iterable

import numpy as np
from petsc4py import PETSc
from scipy.linalg import blas

from app.runtime.arrays import Floats, Integers, narrowed


def add_up(total: Floats, parts: Iterable[tuple[Integers, Floats]]) -> Floats:
    """total[at, at] += part, all in Fortran order. A place below 0 drops its row and column."""
    # PETSc's loop is faster than any that NumPy offers. It zeroes nothing that it is lent.
    mat = PETSc.Mat().createDense(len(total), array=total, comm=PETSc.COMM_SELF)
    mat.setOption(PETSc.Mat.Option.ROW_ORIENTED, False)
    for at, part in parts:
        places = narrowed(at, PETSc.IntType)
        mat.setValues(places, places, part.T, PETSc.InsertMode.ADD)
    mat.destroy()
    return total


def add_square(half: Floats, sign: float, factor: Floats) -> Floats:
    """Add a half of ±F Fᵀ, in place."""
    if not factor.size:
        return half
    before = half.diagonal().copy()
    half = blas.dsyrk(sign, factor, 1.0, half, lower=1, overwrite_c=1)
    half.ravel(order="F")[:: len(half) + 1] = (before + half.diagonal()) / 2
    return half


class Workspace:
    """Memory that is used again, since fresh pages cost more than the sums written to them."""

    def __init__(self) -> None:
        self._values = np.empty(0)

    def zeros(self, size: int) -> Floats:
        """A square of zeros in Fortran order, which replaces the last one."""
        if len(self._values) < size * size:
            self._values = np.empty(size * size)
        square = self._values[: size * size].reshape(size, size).T
        square.fill(0)
        return square
