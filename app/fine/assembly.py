"""Matrices from the operators' UFL forms: for the whole mesh, or block by block."""

import functools
from collections.abc import Callable

import dolfinx
import ufl
from dolfinx.fem import petsc
from petsc4py import PETSc
from scipy import sparse

from app.fine.operators import Combination, Equation, Operator
from app.linalg import Matrix
from app.system import Matrices, Term
from meshes.blocks import Block
from meshes.domain import Domain


def matrices_of(equation: Equation, assemble: Callable[[Operator], PETSc.Mat]) -> Matrices:
    """The equation on the space on which `assemble` works. Each operator is assembled once."""
    once = functools.cache(assemble)

    def matrix(combination: Combination) -> Matrix:
        return Matrix(tuple((factor, once(operator)) for factor, operator in combination))

    terms = tuple(Term(matrix(t.stiffness), matrix(t.drift), t.decay) for t in equation.terms)
    return Matrices(
        matrix(equation.mass), matrix(equation.convection), matrix(equation.damping), terms
    )


def fine_matrix(domain: Domain, operator: Operator) -> PETSc.Mat:
    mat = petsc.assemble_matrix(dolfinx.fem.form(operator.form(domain, domain.space)))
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

    def compile(self, forms: list[ufl.Form]) -> None:
        """Fill the form cache, so that no timing includes the C compiler."""
        for form in forms:
            dolfinx.jit.ffcx_jit(self.domain.comm, form)

    def assemble(self, form: ufl.Form) -> list[sparse.csr_array]:
        """Each block's own matrix, with no boundary condition."""
        cell_unknowns = self.space.dofmap.list
        corners = cell_unknowns.shape[1]
        matrix = dolfinx.fem.assemble_matrix(dolfinx.fem.form(form))
        cells = matrix.data.reshape(-1, corners, corners)
        place = cell_unknowns[:, 0] // corners
        return [block.layout.add_up(cells[place[block.cells]]) for block in self.blocks]
