"""Matrices from the operators' UFL forms: for the whole mesh, or block by block."""

import functools
from collections.abc import Callable

import dolfinx
import numpy as np
import ufl
from dolfinx.fem import petsc
from petsc4py import PETSc
from scipy import sparse

from app.fine.operators import Combination, Diagonal, Equation, Operator
from app.linalg import Matrix, as_vector
from app.system import Matrices, Term
from forms import transport
from meshes.blocks import Block
from meshes.domain import Domain


def matrices_of(
    equation: Equation, assemble: Callable[[Operator | Diagonal], PETSc.Mat]
) -> Matrices:
    """The equation on the space on which `assemble` works. Each operator is assembled once."""
    once = functools.cache(assemble)

    def matrix(combination: Combination) -> Matrix:
        return Matrix(tuple((factor, once(operator)) for factor, operator in combination))

    terms = [
        Term(matrix(t.stiffness), matrix(t.outlet), matrix(t.drift), t.decay)
        for t in equation.terms
    ]
    return Matrices(
        matrix(equation.mass), matrix(equation.convection), matrix(equation.damping), tuple(terms)
    )


def fine_matrix(domain: Domain, operator: Operator | Diagonal) -> PETSc.Mat:
    if isinstance(operator, Diagonal):
        sizes = (domain.owned_count, PETSc.DECIDE)
        mat = PETSc.Mat().createAIJ((sizes, sizes), nnz=(1, 0), comm=domain.comm)
        mat.setDiagonal(as_vector(mat, operator.weights))
    else:
        mat = petsc.assemble_matrix(dolfinx.fem.form(operator.form(domain.space)))
    mat.assemble()
    return mat


class BlockAssembler:
    """Assembles on the discontinuous space, whose matrix is the list of the cells' matrices."""

    def __init__(self, domain: Domain, blocks: list[Block]) -> None:
        self.domain = domain
        self.blocks = blocks

    @functools.cached_property
    def space(self) -> dolfinx.fem.FunctionSpace:
        return dolfinx.fem.functionspace(self.domain.mesh, ("DG", 1))

    @functools.cached_property
    def _cell_matrices(self) -> dolfinx.la.MatrixCSR:
        """With room for every cell, whichever cells a form covers."""
        return dolfinx.fem.create_matrix(dolfinx.fem.form(self._every_cell))

    @property
    def _every_cell(self) -> ufl.Form:
        one = self.domain.cell_function(np.ones(len(self.domain.cell_ids)))
        return transport.mass(one, ufl.TrialFunction(self.space), ufl.TestFunction(self.space))

    def compile(self, forms: list[ufl.Form]) -> None:
        """Fill the form cache, so that no timing includes the C compiler."""
        for form in forms:
            dolfinx.jit.ffcx_jit(self.domain.comm, form)

    def matrices(self, operator: Operator | Diagonal) -> list[sparse.csr_array]:
        if isinstance(operator, Operator):
            return self.assemble(operator.form(self.space))
        weights = self.domain.with_ghosts(operator.weights)
        return [sparse.diags_array(weights[b.nodes] / b.sharing, format="csr") for b in self.blocks]

    def assemble(self, form: ufl.Form) -> list[sparse.csr_array]:
        """Each block's own matrix, with no boundary condition."""
        cell_unknowns, matrix = self.space.dofmap.list, self._cell_matrices
        corners = cell_unknowns.shape[1]
        matrix.data[:] = 0
        dolfinx.fem.assemble_matrix(matrix, dolfinx.fem.form(form))
        cells = matrix.data.reshape(-1, corners, corners)
        place = cell_unknowns[:, 0] // corners
        return [block.layout.add_up(cells[place[block.cells]]) for block in self.blocks]
