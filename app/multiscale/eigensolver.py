"""The lowest eigenpairs of  A x = λ B x  among the x with Gᵀx = 0, on one block, by SLEPc."""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc
from scipy import linalg, sparse
from slepc4py import SLEPc

from app.runtime.arrays import Floats, Integers, narrowed
from app.runtime.errors import RunError

_TOLERANCE = 1e-9
_REPEATED = 1e-7  # eigenvalues this close, relative to their size, are copies of one
_KRYLOV_MARGIN = 12  # Lanczos vectors beyond the wanted ones


@dataclass(frozen=True)
class Modes:
    """Eigenvalues in rising order, with their vectors."""

    values: Floats
    vectors: Floats  # columns, orthonormal in B

    def first(self, count: int) -> "Modes":
        """The lowest few."""
        return Modes(self.values[:count], self.vectors[:, :count])


class _Bordered:
    """[[A, G], [Gᵀ, 0]] in an order that needs no pivoting, and its solvers.

    A is singular on the constant, which the first constraint rules out. So that constraint's
    multiplier goes before the last node, and the other multipliers after it. The matrices are
    filled again for each block, so that their pattern is analysed only once.
    """

    def __init__(self, pattern: sparse.csr_array, constraints: int) -> None:
        nodes = pattern.shape[0]
        size = nodes + constraints
        self.nodes: Integers = np.r_[: nodes - 1, nodes][_dissection_places(pattern)]
        multipliers = np.r_[nodes - 1, nodes + 1 : size]
        rows = self.nodes[np.repeat(np.arange(nodes), np.diff(pattern.indptr))]
        columns = self.nodes[pattern.indices]
        self.weight = _FixedPatternMatrix(size, rows, columns)
        down, across = np.repeat(self.nodes, constraints), np.tile(multipliers, nodes)
        rows = np.concatenate([rows, down, across, multipliers])
        columns = np.concatenate([columns, across, down, multipliers])
        self._saddle = _FixedPatternMatrix(size, rows, columns)
        self.solvers: dict[int, SLEPc.EPS] = {}  # by the number of modes
        self.factor = PETSc.PC().create(PETSc.COMM_SELF)
        _plain_cholesky(self.factor)

    def saddle(self, values: Floats, constraints: Floats) -> PETSc.Mat:
        edge = constraints.ravel()
        return self._saddle(np.concatenate([values, edge, edge, np.zeros(constraints.shape[1])]))

    def close(self) -> None:
        for owned in (*self.solvers.values(), self.factor):
            owned.destroy()


class _FixedPatternMatrix:
    """A symmetric matrix with a fixed pattern."""

    def __init__(self, size: int, rows: Integers, columns: Integers) -> None:
        self._order = np.lexsort((columns, rows))
        starts = np.searchsorted(rows[self._order], np.arange(size + 1))
        self._values = np.zeros(len(rows))
        csr = *(narrowed(at, PETSc.IntType) for at in (starts, columns[self._order])), self._values
        self._mat = PETSc.Mat().createAIJWithArrays(size, csr, comm=PETSc.COMM_SELF)
        self._mat.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._mat.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)

    def __call__(self, values: Floats) -> PETSc.Mat:
        values.take(self._order, out=self._values)
        self._mat.stateIncrease()
        return self._mat


def _dissection_places(pattern: sparse.csr_array) -> Integers:
    csr = *(narrowed(at, PETSc.IntType) for at in (pattern.indptr, pattern.indices)), pattern.data
    mat = PETSc.Mat().createAIJ(pattern.shape, csr=csr, comm=PETSc.COMM_SELF)
    return np.argsort(mat.getOrdering(PETSc.Mat.OrderingType.ND)[0].getIndices())


class Eigensolver:
    """The solver for all blocks of one layout. The first constraint must rule out the constant."""

    def __init__(self) -> None:
        self._borders: dict[int, _Bordered] = {}
        self._guides = np.empty((0, 0))

    def close(self) -> None:
        """Destroy its PETSc objects, each of which holds a communicator."""
        for border in self._borders.values():
            border.close()

    def lowest(
        self, a: sparse.csr_array, b: sparse.csr_array, against: Floats, count: int, shift: float
    ) -> Modes:
        """The lowest modes. `shift` ≥ 0 is added while solving, to keep the spectrum off 0."""
        found = Modes(np.empty(0), np.empty((a.shape[0], 0)))
        if count == 0:
            return found
        # Balanced, so that no pivot looks like zero in any system of units.
        a_scale, b_scale = a.data.max(), b.data.max()
        shifted, weight = (a.data + shift * b.data) / a_scale, b.data / b_scale
        against = against / np.abs(against).max(axis=0)
        missing = count
        while missing > 0:
            # Lanczos sees one copy of a repeated eigenvalue at a time. Counting shows the rest.
            known = b @ found.vectors
            constraints = np.hstack([against, known / np.abs(known).max(axis=0, initial=0)])
            if a.shape[0] - constraints.shape[1] < 2 * (missing + _KRYLOV_MARGIN):
                found = _all_modes(a, shifted, weight, against)
                break
            more = self._lanczos(a, shifted, weight, constraints, missing)
            values = np.concatenate([found.values, more.values])
            order = np.argsort(values)
            found = Modes(values[order], np.hstack([found.vectors, more.vectors])[:, order])
            bound = found.values[count - 1] * (1 + 10 * _REPEATED)
            below = self._count_below(a, shifted - bound * weight, against)
            missing = below - int(np.sum(found.values < bound))
        vectors = self._canonical(found, b)[:, :count]
        vectors /= np.sqrt(np.sum(vectors * (b @ vectors), axis=0))
        return Modes(found.values[:count] * a_scale / b_scale - shift, vectors)

    def _border(self, pattern: sparse.csr_array, constraints: Floats) -> _Bordered:
        count = constraints.shape[1]
        if count not in self._borders:
            self._borders[count] = _Bordered(pattern, count)
        return self._borders[count]

    def _guide(self, nodes: int, count: int) -> Floats:
        """Fixed vectors in general position: the same for a block on any rank."""
        if len(self._guides) < count:
            self._guides = np.random.default_rng(0).standard_normal((count, nodes))
        return self._guides[:count].T

    def _lanczos(
        self, pattern: sparse.csr_array, a: Floats, b: Floats, constraints: Floats, count: int
    ) -> Modes:
        border = self._border(pattern, constraints)
        left, right = border.saddle(a, constraints), border.weight(b)
        if count not in border.solvers:
            border.solvers[count] = _shift_and_invert(count)
        solver = border.solvers[count]
        vector = left.createVecRight()
        vector.array[border.nodes] = self._guide(len(border.nodes), constraints.shape[1])[:, -1]
        solver.setOperators(left, right)
        solver.setInitialSpace([vector])
        try:
            solver.solve()
        except PETSc.Error:
            converged = 0
        else:
            converged = min(solver.getConverged(), count)
        if converged == 0:
            raise RunError("a block's eigenproblem did not converge; lower the field's contrast")
        values, vectors = np.empty(converged), np.empty((len(border.nodes), converged))
        for i in range(converged):
            values[i] = solver.getEigenpair(i, vector).real
            vectors[:, i] = vector.array_r[border.nodes]
        return Modes(values, vectors)

    def _count_below(self, pattern: sparse.csr_array, shifted: Floats, constraints: Floats) -> int:
        """Sylvester's law: each constraint and each eigenvalue below gives a negative pivot."""
        border = self._border(pattern, constraints)
        factor = border.factor
        factor.setOperators(border.saddle(shifted, constraints))
        factor.setUp()
        negative = 0 if factor.getFailedReason() else factor.getFactorMatrix().getInertia()[0]
        return int(negative) - constraints.shape[1]

    def _canonical(self, modes: Modes, b: sparse.csr_array) -> Floats:
        """One basis, signs included, for each eigenspace, however the solver turned it."""
        apart = modes.values[1:] - modes.values[:-1] > _REPEATED * modes.values[1:]
        if apart.all():
            return modes.vectors * np.copysign(
                1, self._guide(len(modes.vectors), 1).T @ modes.vectors
            )
        edges = np.flatnonzero(apart) + 1
        parts = []
        for copies in np.split(modes.vectors, edges, axis=1):
            seen = copies.T @ self._guide(*copies.shape)
            if len(seen) > 1:
                copies = copies @ linalg.inv(linalg.cholesky(copies.T @ (b @ copies)))
                turn, triangle = np.linalg.qr(copies.T @ self._guide(*copies.shape))
                copies, seen = copies @ turn, triangle
            parts.append(copies * np.copysign(1, np.diag(seen)))
        return np.hstack(parts)


def _shift_and_invert(count: int) -> SLEPc.EPS:
    solver = SLEPc.EPS().create(PETSc.COMM_SELF)
    solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    solver.setDimensions(count, 2 * count + _KRYLOV_MARGIN)
    solver.setTolerances(_TOLERANCE, 200)
    solver.setTarget(0.0)
    solver.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
    transform = solver.getST()
    transform.setType(SLEPc.ST.Type.SINVERT)
    transform.getKSP().setType(PETSc.KSP.Type.PREONLY)
    _plain_cholesky(transform.getKSP().getPC())
    return solver


def _plain_cholesky(factor: PETSc.PC) -> None:
    factor.setType(PETSc.PC.Type.CHOLESKY)
    factor.setFactorSolverType(PETSc.Mat.SolverType.PETSC)
    factor.setFactorOrdering(PETSc.Mat.OrderingType.NATURAL)
    factor.setFactorPivot(1e-300)


def _all_modes(pattern: sparse.csr_array, a: Floats, b: Floats, constraints: Floats) -> Modes:
    """For a block too small for a Krylov space. Inverted, so that the lowest are accurate."""
    left, right = (sparse.csr_array((m, pattern.indices, pattern.indptr)).toarray() for m in (a, b))
    balance = left.diagonal()[:, None] ** -0.5
    free = balance * linalg.qr(balance * constraints)[0][:, constraints.shape[1] :]
    inverses, vectors = linalg.eigh(free.T @ right @ free, free.T @ left @ free)
    return Modes(1 / np.abs(inverses[::-1]), free @ vectors[:, ::-1])
