"""A coarse space with a few more functions W, which reach over the whole mesh.

They are what the space lacks of some fine fields. Each matrix gains the border ΦᵀKW, WᵀKΦ, WᵀKW.
"""

import copy

import numpy as np
from petsc4py import PETSc
from scipy import linalg

from app.fine.operators import Form
from app.fine.problem import FineProblem
from app.linalg.choice import coarse_solver
from app.linalg.matrix import Matrix, bordered, dense_matrix, pinned
from app.multiscale.offline import Offline
from app.multiscale.subspace import Subspace
from app.runtime.arrays import Floats, Mask
from app.runtime.messages import unbounded

_NEGLIGIBLE = 1e-8  # of a field's norm: a direction that holds less of them adds no function
_ALIKE = 1e-3  # relative: rounding may turn directions whose shares are this close


class CorrectedSubspace(Subspace):
    """W is orthogonal to the rest in L². Its unknowns are the last ones of the last rank."""

    def __init__(
        self, offline: Offline, enriched: bool, problem: FineProblem, fields: Floats
    ) -> None:
        """`fields` has fine functions as its columns."""
        super().__init__(offline, enriched)
        self._plain, self._problem = Subspace(offline, enriched), problem
        self._comm = problem.domain.comm
        self._fields, self._functions = fields, self._lacking(fields)
        is_last = self.space.comm.rank == self.space.comm.size - 1
        self._own = self._functions.shape[1] * is_last
        self.given = np.pad(self.given, (0, self._own))

    def under_flow(self, offline: Offline, problem: FineProblem) -> "CorrectedSubspace":
        other = copy.copy(self)
        other._plain, other._problem = self._plain.under_flow(offline, problem), problem
        return other

    def _lacking(self, fields: Floats) -> Floats:
        plain, nodes, equation = self._plain, self._problem.boundary.given, self._problem.equation
        mass = self._problem.assemble(equation.mass)
        fields = np.divide(fields, np.sqrt(self._comm.allreduce(mass.quadratic(fields))), order="F")
        if self.traces:
            lifting = np.zeros((len(plain.given), fields.shape[1]))
            lifting[plain.given] = plain.lifted(fields[nodes])
            fields -= plain.to_fine(lifting)
            fields[nodes] = 0
        right = plain.restrict(mass @ fields)
        right[plain.given] = 0
        coarse = Matrix(tuple((factor, plain.matrix(form)) for factor, form in equation.mass))
        fields -= plain.to_fine(coarse_solver(pinned(coarse, plain.given)).solve(right))
        # By QR, since a Gram matrix would lose half of the digits.
        volumes = mass @ np.ones((len(fields), 1))
        own = np.linalg.qr(np.sqrt(volumes) * fields, "r") if len(fields) else fields
        parts = unbounded(self._comm).gather(own)
        mixing = unbounded(self._comm).bcast(_principal(np.vstack(parts)) if parts else None)
        return np.matmul(fields, mixing, order="F")

    def matrix(self, form: Form) -> PETSc.Mat:
        fine, functions = self._problem.assemble(((1.0, form),)), self._functions
        images = fine @ functions
        column = row = self._plain.restrict(images)
        if not form.definite:
            row = self._plain.restrict(fine.transposed() @ functions)
        corner = self._comm.allreduce(functions.T @ images)
        return bordered(self._plain.matrix(form), column, row.T, corner)

    def damping(self, key: str, dimension: int) -> Matrix:
        """It fades as corrections are added, since they bring what it stands in for."""
        ((factor, mat),), count = (
            self._plain.damping(key, dimension).parts,
            self._functions.shape[1],
        )
        zero = np.zeros((len(self._plain.given), count))
        share = factor / (1 + count / self._problem.inputs.initial.shape[1]) ** 2
        return share * Matrix.of(bordered(mat, zero, zero.T, np.zeros((count, count))))

    def fine_damping(self, number: int) -> Matrix:
        """S F (FᵀS F)⁻¹ FᵀS, which damps the fields F as the fine mesh's S does.

        Without it the corrections would near another solution than the fine one. It is dense, so a
        sparse system goes without.
        """
        if not self.space.replicated or not (fine := self._problem.front_damping(number)):
            return Matrix()
        images = fine @ self._fields
        sizes, turn = linalg.eigh(self._comm.allreduce(self._fields.T @ images))
        roots = np.sqrt(np.abs(sizes) + _NEGLIGIBLE * np.abs(sizes).max() + 1e-300)
        factor = self.restrict(images) @ (turn / roots)
        return Matrix.of(dense_matrix(np.matmul(factor, factor.T, order="F")))

    def restrict(self, functionals: Floats) -> Floats:
        more = self._comm.allreduce(self._functions.T @ functionals)
        return np.asfortranarray(np.vstack([self._plain.restrict(functionals), more[: self._own]]))

    def to_fine(self, coefficients: Floats) -> Floats:
        plain, more = np.split(coefficients, [len(self._plain.given)])
        fine = self._plain.to_fine(plain)
        fine += self._functions @ self.space.comm.bcast(more, self.space.comm.size - 1)
        return fine

    def lifted(self, values: Floats) -> Floats:
        return self._plain.lifted(values)

    def held(self, nodes: Mask) -> Mask:
        return np.pad(self._plain.held(nodes), (0, self._own))


def _principal(columns: Floats) -> Floats:
    """The combinations that make these columns orthonormal, the same however they were rounded."""
    _, shares, directions = linalg.svd(columns, full_matrices=False, lapack_driver="gesvd")
    shares = shares[shares > _NEGLIGIBLE]
    guides = np.random.default_rng(0).standard_normal((len(shares), columns.shape[1]))
    edges = np.flatnonzero(shares[1:] < (1 - _ALIKE) * shares[:-1]) + 1
    found = np.empty((columns.shape[1], len(shares)))
    for alike in np.split(np.arange(len(shares)), edges) if len(shares) else ():
        turn, triangle = np.linalg.qr(directions[alike] @ guides[: len(alike)].T)
        found[:, alike] = (
            directions[alike].T / shares[alike] @ (turn * np.sign(triangle.diagonal()))
        )
    return found
