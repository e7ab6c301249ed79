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
from meshes.compiling import compile_form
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
        mat = petsc.assemble_matrix(compile_form(domain.comm, operator.form(domain.space)))
    mat.assemble()
    return mat


class BlockAssembler:
    """Assembles on the discontinuous space, whose matrix is the list of the cells' matrices."""

    def __init__(self, domain: Domain, blocks: list[Block]) -> None:
        self.domain, self.blocks = domain, blocks
        self.space = dolfinx.fem.functionspace(domain.mesh, ("DG", 1))
        one = domain.cell_function(np.ones(len(domain.cell_ids)))
        mass = transport.mass(one, ufl.TrialFunction(self.space), ufl.TestFunction(self.space))
        # With room for every cell, whichever cells a form covers.
        self._cell_matrices = dolfinx.fem.create_matrix(compile_form(domain.comm, mass))

    def compiled(self, operator: Operator | Diagonal) -> dolfinx.fem.Form | Diagonal:
        if isinstance(operator, Diagonal):
            return operator
        return compile_form(self.domain.comm, operator.form(self.space))

    def assemble(self, form: dolfinx.fem.Form | Diagonal) -> list[sparse.csr_array]:
        """Each block's own matrix, with no boundary condition."""
        if isinstance(form, Diagonal):
            weights = self.domain.with_ghosts(form.weights)
            shares = (weights[block.nodes] / block.sharing for block in self.blocks)
            return [sparse.diags_array(share, format="csr") for share in shares]
        cell_unknowns, matrix = self.space.dofmap.list, self._cell_matrices
        corners = cell_unknowns.shape[1]
        matrix.data[:] = 0
        dolfinx.fem.assemble_matrix(matrix, form)
        cells = matrix.data.reshape(-1, corners, corners)
        place = cell_unknowns[:, 0] // corners
        return [block.layout.add_up(cells[place[block.cells]]) for block in self.blocks]
