"""Orthonormal vectors in a SLEPc BV, which grows as they come."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from slepc4py import SLEPc

from app.runtime.arrays import Floats

_FIRST_ROOM, _GROWTH = 32, 1.5


class OrthonormalBasis:
    """Vectors that are orthonormal in the product (x, W y). Each rank holds its own rows."""

    def __init__(self, comm: MPI.Intracomm, rows: int, weigh: Callable[[Floats], Floats]) -> None:
        """`weigh` applies W to columns."""
        self._comm, self.weigh, self.size, self._room = comm, weigh, 0, _FIRST_ROOM
        self._sizes = rows, comm.allreduce(rows)
        self._bv = SLEPc.BV().create(comm)
        self._bv.setSizes(self._sizes, self._room)
        self._bv.setType(SLEPc.BV.Type.MAT)

    @contextmanager
    def _vector(self, values: Floats) -> Iterator[PETSc.Vec]:
        vector = PETSc.Vec().createWithArray(values, self._sizes, comm=self._comm)
        yield vector
        vector.destroy()

    def take_out(self, x: Floats, weighed: Floats) -> tuple[Floats, float]:
        """One pass of Gram-Schmidt on x, in place. Gives its coordinates, and the square left."""
        squared = self._comm.allreduce(x @ weighed)
        if not self.size:
            return np.zeros(0), squared
        self._bv.setActiveColumns(0, self.size)
        with self._vector(weighed) as vector:
            found = np.array(self._bv.dotVec(vector))
        with self._vector(x) as vector:
            self._bv.multVec(-1.0, 1.0, vector, found)
        return found, squared - found @ found

    def append(self, x: Floats) -> None:
        """Add a unit vector that is orthogonal to the others."""
        if self.size == self._room:
            self._room = int(_GROWTH * self._room)
            self._bv.resize(self._room, True)
        with self._vector(x) as vector:
            self._bv.insertVec(self.size, vector)
        self.size += 1

    @contextmanager
    def columns(self) -> Iterator[Floats]:
        """This rank's rows of all vectors, to be read within the block."""
        self._bv.setActiveColumns(0, max(self.size, 1))
        mat = self._bv.getMat()
        try:
            yield mat.getDenseArray(readonly=True)[:, : self.size]
        finally:
            self._bv.restoreMat(mat)

    def destroy(self) -> None:
        """Free the vectors. In parallel they would wait for the next collective clean-up."""
        self._bv.destroy()


def orthogonalise(bases: Sequence[OrthonormalBasis], columns: Floats) -> list[tuple[Floats, float]]:
    """Take each basis's part out of its column, in place. Gives the coordinates, and the norm left.

    The bases have one W, which is applied to all columns at once.
    """
    passes = []
    for _ in range(2):  # with one pass, waves lose their orthogonality step by step
        weighed = np.asfortranarray(bases[0].weigh(columns))
        parts = zip(bases, columns.T, weighed.T, strict=True)
        passes.append([basis.take_out(x, own) for basis, x, own in parts])
    return [
        (first + second, float(np.sqrt(np.maximum(squared, 0))))
        for (first, _), (second, squared) in zip(*passes, strict=True)
    ]
