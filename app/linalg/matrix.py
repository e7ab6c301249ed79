"""PETSc matrices applied to NumPy columns. Each rank holds its own rows of both."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from app.runtime.arrays import Floats, Mask, narrowed
from app.runtime.messages import unbounded

_FEW_COLUMNS = 2
_ANY_PATTERN = PETSc.Mat.Structure.UNKNOWN_NONZERO_PATTERN


@dataclass(frozen=True)
class Matrix:
    """A sum of multiples of PETSc matrices, which are shared and never changed. It may be empty."""

    parts: tuple[tuple[float, PETSc.Mat], ...] = ()

    @staticmethod
    def of(mat: PETSc.Mat) -> "Matrix":
        """One PETSc matrix."""
        return Matrix(((1.0, mat),))

    def __bool__(self) -> bool:
        return bool(self.parts)

    def __add__(self, other: "Matrix") -> "Matrix":
        merged: dict[int, tuple[float, PETSc.Mat]] = {}
        for factor, mat in self.parts + other.parts:
            merged[mat.handle] = (merged.get(mat.handle, (0.0,))[0] + factor, mat)
        return Matrix(tuple(merged.values()))

    def __rmul__(self, factor: float) -> "Matrix":
        return Matrix(tuple((factor * own, mat) for own, mat in self.parts if factor))

    def __matmul__(self, columns: Floats) -> Floats:
        result = None
        for factor, mat in self.parts:
            product = _multiply(mat, columns)
            if factor != 1:
                product *= factor
            result = product if result is None else np.add(result, product, out=result)
        return np.zeros_like(columns) if result is None else result

    def diagonal(self) -> Floats:
        """This rank's part of the diagonal."""
        return self.shared().getDiagonal().array.copy()

    def quadratic(self, columns: Floats) -> Floats:
        """This rank's part of xᵀAx, for each column x."""
        return np.einsum("ij,ij->j", columns, self @ columns)

    def weighted_by(self, rows: sparse.csr_array) -> sparse.csr_array:
        """rows · self, for a few rows over this rank's unknowns."""
        result = np.zeros(rows.shape)
        for factor, mat in self.parts:
            for number, row in enumerate(rows.toarray()):
                operand, product = as_vector(mat, row), mat.createVecRight()
                mat.multTranspose(operand, product)
                result[number] += factor * product.array_r
        return sparse.csr_array(result)

    def transposed(self) -> "Matrix":
        """Its transpose, as a copy."""
        return Matrix.of(self.assembled().transpose())

    def assembled(self) -> PETSc.Mat:
        """The sum as a new PETSc matrix."""
        (factor, first), *others = self.parts
        result = first.duplicate(copy=True)
        result.scale(factor)
        for factor, mat in others:
            result.axpy(factor, mat, _ANY_PATTERN)
        return result

    def shared(self) -> PETSc.Mat:
        """The sum as a PETSc matrix that must not be changed."""
        plain = len(self.parts) == 1 and self.parts[0][0] == 1
        return self.parts[0][1] if plain else self.assembled()

    def masked(self, rows: Mask | None, columns: Mask | None) -> "Matrix":
        """A copy that is zero outside these rows and columns; None keeps all."""
        if not self:
            return self
        mat = self.assembled()
        left, right = (None if m is None else as_vector(mat, m) for m in (rows, columns))
        mat.diagonalScale(left, right)
        return Matrix.of(mat if is_dense(mat) else _without_zeros(mat))

    def scaled_rows(self, factors: Floats) -> "Matrix":
        """A copy with each of this rank's rows times its factor."""
        mat = self.assembled()
        mat.diagonalScale(as_vector(mat, factors), None)
        return Matrix.of(mat)

    def signed(self, positive: Mask) -> "Matrix":
        """diag(A₁₁, −A₂₂), where 1 stands for the marked unknowns. It keeps the pattern."""
        left, right = self.assembled(), self.assembled()
        halves = as_vector(left, positive - 0.5)
        left.diagonalScale(halves, None)
        right.diagonalScale(None, halves)
        left.axpy(1.0, right, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        right.destroy()
        return Matrix.of(left)


def _without_zeros(mat: PETSc.Mat) -> PETSc.Mat:
    """Stored zeros would take room, and fill a factor. It is used up; its diagonal stays."""
    starts, columns, values = mat.getValuesCSR()
    numbers = np.arange(*mat.getOwnershipRange(), dtype=columns.dtype)
    kept = np.flatnonzero((values != 0) | (columns == np.repeat(numbers, np.diff(starts))))
    csr = narrowed(np.searchsorted(kept, starts), starts.dtype), columns[kept], values[kept]
    del columns, values, kept
    compact = PETSc.Mat().createAIJ(mat.getSizes(), csr=csr, comm=mat.comm)
    compact.assemble()
    mat.destroy()
    return compact


def pinned(matrix: Matrix, unknowns: Mask) -> PETSc.Mat:
    """The matrix with the rows and columns of these unknowns replaced by those of a diagonal."""
    mat = matrix.shared()
    if not mat.comm.tompi4py().allreduce(int(unknowns.sum())):
        return mat
    diagonal = mat.getDiagonal()
    diagonal.array[:] = np.abs(diagonal.array_r) * unknowns
    result = matrix.masked(~unknowns, ~unknowns).shared()
    result.setDiagonal(diagonal, PETSc.InsertMode.ADD)
    return result


def selected(mat: PETSc.Mat, unknowns: Mask) -> PETSc.Mat:
    """The rows and columns of these unknowns."""
    if is_dense(mat):
        places = np.flatnonzero(unknowns)
        return dense_matrix(mat.getDenseArray(readonly=True).T[places].take(places, axis=1).T)
    numbers = narrowed(mat.getOwnershipRange()[0] + np.flatnonzero(unknowns), PETSc.IntType)
    chosen = PETSc.IS().createGeneral(numbers, comm=mat.comm)
    return mat.createSubMatrix(chosen, chosen)


def bordered(mat: PETSc.Mat, columns: Floats, rows: Floats, corner: Floats) -> PETSc.Mat:
    """The matrix with more rows and columns, which the last rank owns. Each gives its own part."""
    if is_dense(mat):
        own = mat.getDenseArray(readonly=True)
        return dense_matrix(np.block([[own.T, rows.T], [columns.T, corner.T]]).T)
    comm, shape = mat.comm.tompi4py(), (len(columns), mat.getSize()[1])
    own = sparse.csr_array(mat.getValuesCSR()[::-1], shape)
    whole = sparse.hstack([own, sparse.csr_array(columns)], format="csr")
    if parts := unbounded(comm).gather(rows, comm.size - 1):
        whole = sparse.vstack([whole, sparse.csr_array(np.hstack([*parts, corner]))], format="csr")
    csr = *(narrowed(at, PETSc.IntType) for at in (whole.indptr, whole.indices)), whole.data
    result = PETSc.Mat().createAIJ((whole.shape, whole.shape), csr=csr, comm=comm)
    result.assemble()
    return result


def dense_matrix(entries: Floats) -> PETSc.Mat:
    """The matrix on this rank alone that shares these entries, which are in Fortran order."""
    mat = PETSc.Mat().createDense(len(entries), array=entries, comm=PETSc.COMM_SELF)
    mat.assemble()
    return mat


def total(matrices: Iterable[Matrix]) -> Matrix:
    """The sum of these matrices."""
    return sum(matrices, start=Matrix())


def summed_products(matrices: Iterable[Matrix], columns: Iterable[Floats]) -> Floats | float:
    """Σ A_j x_j, with one product for all multiples of one PETSc matrix."""
    sums: dict[int, tuple[PETSc.Mat, Floats]] = {}
    for matrix, own in zip(matrices, columns, strict=True):
        for factor, mat in matrix.parts:
            earlier = sums[mat.handle][1] if mat.handle in sums else 0
            sums[mat.handle] = mat, earlier + factor * own
    return sum((_multiply(mat, own) for mat, own in sums.values()), start=0.0)


def is_dense(mat: PETSc.Mat) -> bool:
    """Whether this rank holds the whole matrix as an array."""
    return bool(mat.getType() == PETSc.Mat.Type.SEQDENSE)


def as_vector(mat: PETSc.Mat, values: np.ndarray) -> PETSc.Vec:
    """A vector laid out like the matrix's rows. It shares contiguous float values."""
    data = np.ascontiguousarray(values, dtype=float)
    return PETSc.Vec().createWithArray(data, mat.getSizes()[0], comm=mat.comm)


def as_dense(mat: PETSc.Mat, columns: Floats) -> PETSc.Mat:
    """Columns laid out like the matrix's rows. It shares values in Fortran order."""
    sizes = (mat.getSizes()[0], (PETSc.DECIDE, columns.shape[1]))
    dense = PETSc.Mat().createDense(sizes, array=np.asfortranarray(columns), comm=mat.comm)
    dense.assemble()
    return dense


def dense_product(entries: Floats, columns: Floats) -> Floats:
    """In Fortran order. For a matrix product BLAS first copies the matrix, so few go one by one."""
    result = np.empty((len(entries), columns.shape[1]), order="F")
    if columns.shape[1] > _FEW_COLUMNS:
        return np.matmul(entries, columns, out=result)
    for column, own in zip(columns.T, result.T, strict=True):
        np.matmul(entries, np.ascontiguousarray(column), out=own)
    return result


def _multiply(mat: PETSc.Mat, columns: Floats) -> Floats:
    if is_dense(mat):
        return dense_product(mat.getDenseArray(readonly=True), columns)
    result = np.empty(columns.shape, order="F")
    if columns.shape[1] == 1:
        operand, product = as_vector(mat, columns[:, 0]), as_vector(mat, result[:, 0])
        mat.mult(operand, product)
    else:
        operand = as_dense(mat, columns)
        product = mat.matMult(operand)
        result[:] = product.getDenseArray(readonly=True)
    # In parallel, petsc4py would otherwise keep them until its next collective clean-up.
    product.destroy()
    operand.destroy()
    return result
