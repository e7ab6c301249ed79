"""Matrices from the operators' UFL forms: for the whole mesh, or block by block."""

import functools
from collections.abc import Callable

import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc
from scipy import sparse

from app.fine.operators import Combination, Form, LumpedMass
from app.linalg.matrix import Matrix, as_vector
from app.runtime.form_cache import compile_form
from forms import transport
from meshes.blocks import Block
from meshes.domain import Domain


def assembler(assemble: Callable[[Form], PETSc.Mat]) -> Callable[[Combination], Matrix]:
    """The map from sums of forms to matrices that assembles each form only once."""
    once = functools.cache(assemble)
    return lambda combination: Matrix(tuple((factor, once(form)) for factor, form in combination))


def fine_matrix(domain: Domain, form: Form) -> PETSc.Mat:
    """A form's matrix on the fine space."""
    if not isinstance(form, LumpedMass):
        return domain.matrix(form.on(domain.space))
    sizes = (domain.owned_count, PETSc.DECIDE)
    mat = PETSc.Mat().createAIJ((sizes, sizes), nnz=(1, 0), comm=domain.comm)
    mat.setDiagonal(as_vector(mat, form.weights))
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

    def compiled(self, form: Form) -> dolfinx.fem.Form | LumpedMass:
        """A form, made ready for `assemble`."""
        if isinstance(form, LumpedMass):
            return form
        return compile_form(self.domain.comm, form.on(self.space))

    def assemble(self, form: dolfinx.fem.Form | LumpedMass) -> list[sparse.csr_array]:
        """Each block's own matrix, with no boundary condition."""
        if isinstance(form, LumpedMass):
            weights = self.domain.with_ghosts(form.weights)
            shares = (weights[block.nodes] / block.sharing for block in self.blocks)
            return [sparse.diags_array(share, format="csr") for share in shares]
        cell_unknowns, matrix = self.space.dofmap.list, self._cell_matrices
        corners = cell_unknowns.shape[1]
        matrix.data[:] = 0
        dolfinx.fem.assemble_matrix(matrix, form)
        cells = matrix.data.reshape(-1, corners, corners)
        place = cell_unknowns[self.domain.mesh_cells, 0] // corners
        return [block.layout.add_up(cells[place[block.cells]]) for block in self.blocks]
