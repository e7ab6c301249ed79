"""A coarse space with a few more functions W, which reach over the whole mesh.

They are what the space lacks of some fine fields. Each matrix gains the border ΦᵀKW, WᵀKΦ, WᵀKW.
"""

import numpy as np
from petsc4py import PETSc
from scipy import linalg

from app.fine.operators import Form
from app.fine.problem import FineProblem
from app.linalg.choice import coarse_solver
from app.linalg.matrix import Matrix, bordered, pinned
from app.multiscale.offline import Offline
from app.multiscale.subspace import Subspace
from app.runtime.arrays import Floats, Mask

_NEGLIGIBLE = 1e-6  # of a field: if less of it is new, it adds no function
_ROUNDED = 1e-5  # of what the coarse space lacks of it: less is lost in the Gram matrix


class CorrectedSubspace(Subspace):
    """W is orthonormal in L², and orthogonal to the rest. Its unknowns are the last rank's last."""

    def __init__(
        self, offline: Offline, enriched: bool, problem: FineProblem, fields: Floats
    ) -> None:
        """`fields` has fine functions as its columns."""
        super().__init__(offline, enriched)
        self._plain, self._problem = Subspace(offline, enriched), problem
        self._comm = problem.domain.comm
        self._functions = self._lacking(fields)
        is_last = self.space.comm.rank == self.space.comm.size - 1
        self._own = self._functions.shape[1] * is_last
        self.given = np.pad(self.given, (0, self._own))

    def _lacking(self, fields: Floats) -> Floats:
        plain, nodes, equation = self._plain, self._problem.boundary.given, self._problem.equation
        mass = self._problem.assemble(equation.mass)
        fields = fields.copy(order="F")
        sizes = np.sqrt(self._comm.allreduce(mass.quadratic(fields)))
        if self.traces:
            lifting = np.zeros((len(plain.given), fields.shape[1]))
            lifting[plain.given] = plain.lifted(fields[nodes])
            fields -= plain.to_fine(lifting)
            fields[nodes] = 0
        right = plain.restrict(mass @ fields)
        right[plain.given] = 0
        coarse = Matrix(tuple((factor, plain.matrix(form)) for factor, form in equation.mass))
        fields -= plain.to_fine(coarse_solver(pinned(coarse, plain.given)).solve(right))
        gram = self._comm.allreduce(fields.T @ (mass @ fields))
        least = np.maximum((_NEGLIGIBLE * sizes) ** 2, _ROUNDED**2 * gram.diagonal())
        return np.matmul(fields, self._comm.bcast(_orthonormalising(gram, least)), order="F")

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


def _orthonormalising(gram: Floats, least: Floats) -> Floats:
    """Gram-Schmidt in the columns' order, which drops those with too small a square left."""
    lower, kept = np.zeros_like(gram), list[int]()
    for number in range(len(gram)):
        count = len(kept)
        column = gram[:, number] - lower[:, :count] @ lower[number, :count]
        if column[number] > least[number]:
            lower[:, count] = column / np.sqrt(column[number])
            kept.append(number)
    choice = np.eye(len(gram))[kept]
    return linalg.solve_triangular(lower[kept, : len(kept)], choice, lower=True).T
