"""A sparse matrix's pattern as a graph, for work on its entries that no product can express."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from app.linalg.matrix import Matrix, as_vector
from app.runtime.arrays import Floats, narrowed


class Edges:
    """The pairs (i, j) of a symmetric pattern with a full diagonal, for this rank's rows i.

    An array on the edges has one entry per pair, and is 0 where i = j.
    """

    def __init__(self, pattern: Matrix) -> None:
        self._mat = mat = pattern.shared()
        self._starts, self._columns, _ = mat.getValuesCSR()
        self._size = len(self._starts) - 1
        self._rows = np.repeat(np.arange(self._size), np.diff(self._starts))
        self._loops = self._columns == self._rows + mat.getOwnershipRange()[0]
        reached, self._ends = np.unique(self._columns, return_inverse=True)
        self._owned, self._reached = mat.createVecRight(), np.zeros(len(reached))
        self._local = PETSc.Vec().createWithArray(self._reached, comm=PETSc.COMM_SELF)
        wanted = PETSc.IS().createGeneral(reached, comm=PETSc.COMM_SELF)
        self._scatter = PETSc.Scatter().create(self._owned, wanted, self._local, None)

    def entries(self, matrix: Matrix, transposed: bool = False) -> Floats:
        """a_ij, or a_ji, of a matrix within the pattern."""
        if not matrix:
            return np.zeros(len(self._rows))
        mat = matrix.shared().transpose(PETSc.Mat()) if transposed else matrix.shared()
        starts, columns, values = mat.getValuesCSR()
        if not self._size:
            return np.zeros(0)
        own = sparse.csr_array((values, columns, starts), (self._size, mat.getSize()[1]))
        return own[self._rows, self._columns] * ~self._loops

    def matrix(self, entries: Floats, row_sums: Floats) -> Matrix:
        """The matrix with these entries off its diagonal, and these sums of its rows."""
        kept = np.flatnonzero((entries != 0) | self._loops)
        starts = narrowed(np.searchsorted(kept, self._starts), self._starts.dtype)
        csr = starts, self._columns[kept], entries[kept]
        mat = PETSc.Mat().createAIJ(self._mat.getSizes(), csr=csr, comm=self._mat.comm)
        mat.setDiagonal(as_vector(mat, row_sums - self.sums(entries)))
        mat.assemble()
        return Matrix.of(mat)

    def near(self, values: Floats) -> Floats:
        """The value at i, on each edge."""
        return values.take(self._rows)

    def far(self, values: Floats) -> Floats:
        """The value at j, on each edge. Collective."""
        return self.reached(values).take(self._ends)

    def drops(self, values: Floats) -> Floats:
        """The value at i less that at j. Collective."""
        return self.near(values) - self.far(values)

    def reached(self, values: Floats) -> Floats:
        """The values at all nodes j that this rank's edges reach. Collective."""
        if self._mat.comm.size == 1:
            return values
        self._owned.array[:] = values
        self._scatter.scatter(self._owned, self._local)
        return self._reached.copy()

    def weighing(self, entries: Floats) -> sparse.csr_array:
        """The rows that give Σ_j a_ij x_j from `reached(x)`."""
        shape = self._size, len(self._reached)
        rows = sparse.csr_array((entries, self._ends, self._starts), shape, copy=True)
        rows.eliminate_zeros()
        return rows

    def sums(self, entries: Floats) -> Floats:
        """Σ_j at each node."""
        return np.add.reduceat(entries, self._starts[:-1])

    def most(self, values: Floats) -> Floats:
        """The greatest value at each node and its neighbours. Collective."""
        return np.maximum.reduceat(self.far(values), self._starts[:-1])
