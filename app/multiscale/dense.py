"""Dense kernels that the patches and the projection share.

A symmetric matrix is kept as its lower triangle, with zeros above. BLAS makes that for half the
work of a whole product.
"""

from collections.abc import Iterable

import numpy as np
from petsc4py import PETSc
from scipy.linalg import blas

from app.runtime.arrays import Floats, Integers, narrowed

_STRIP = 128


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


def add_square(lower: Floats, sign: float, factor: Floats) -> Floats:
    """Add ±F Fᵀ, in place."""
    return blas.dsyrk(sign, factor, 1.0, lower, lower=1, overwrite_c=1) if factor.size else lower


def complete(summed: Floats) -> None:
    """Make a sum of triangles whole, wherever their entries fell. It needs no second matrix."""
    diagonal = summed.diagonal().copy()
    for start in range(0, len(summed), _STRIP):
        strip = slice(start, start + _STRIP)
        summed[start:, strip] += summed[strip, start:].T.copy()
        summed[strip, strip.stop :] = summed[strip.stop :, strip].T
    np.fill_diagonal(summed, diagonal)


class Workspace:
    """Memory that is used again, since fresh pages cost more than the sums written to them."""

    def __init__(self) -> None:
        self._values = np.empty(0)

    def square(self, size: int) -> Floats:
        """A square of any values in Fortran order, which replaces the last one."""
        if len(self._values) < size * size:
            self._values = np.empty(size * size)
        return self._values[: size * size].reshape(size, size).T

    def zeros(self, size: int) -> Floats:
        """The same, of zeros."""
        square = self.square(size)
        square.fill(0)
        return square
