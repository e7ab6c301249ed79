"""Coarse matrices. Each block adds Z (Eᵀ K E) Zᵀ, with K its own fine matrix."""

import itertools
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator

from app.multiscale.dense import Workspace, add_square, add_up
from app.multiscale.space import HAT, BlockBasis, CoarseSpace
from app.runtime.arrays import Floats, Integers, narrowed, offsets_of, ranges
from meshes.blocks import patches

_TILE = 36  # blocks that are summed densely before a sparse matrix takes them
_PARCEL = 2**17  # entries summed over the ranks at once: MPI's buffer then stays in the cache
_STRIP = 128

type _BlockMatrix = sparse.csr_array | LinearOperator
type _Parts = Iterable[tuple[BlockBasis, _BlockMatrix]]


class Projector:
    """Makes the coarse matrices of one space."""

    def __init__(self, space: CoarseSpace) -> None:
        self.space = space

    def project(self, block_matrices: Sequence[_BlockMatrix], definite: bool) -> PETSc.Mat:
        """The coarse matrix. `definite` promises symmetric positive semi-definite blocks."""
        space, workspace = self.space, Workspace()
        parts = zip(space.bases, block_matrices, strict=True)
        if space.replicated:
            whole = np.zeros((space.size, space.size), order="F")
            entries = _summed(whole, np.arange(space.size), parts, definite).ravel(order="F")
            for start in range(0, len(entries), _PARCEL):
                space.domain.comm.Allreduce(MPI.IN_PLACE, entries[start : start + _PARCEL])
            return self.from_entries(entries)
        mat = self.from_entries(np.zeros(self.entry_count))
        # A tile also pairs functions that share no block. Those entries are zero.
        mat.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATIONS, False)
        mat.setOption(PETSc.Mat.Option.IGNORE_ZERO_ENTRIES, True)
        for tile in itertools.batched(parts, _TILE):
            functions = np.unique(np.concatenate([basis.functions for basis, _ in tile]))
            numbers = narrowed(functions, PETSc.IntType)
            flipped = tile if definite else [(basis, matrix.T) for basis, matrix in tile]
            values = _summed(workspace.zeros(len(functions)), functions, flipped, definite)
            mat.setValues(numbers, numbers, values.T, PETSc.InsertMode.ADD)
        mat.assemble()
        mat.setOption(PETSc.Mat.Option.IGNORE_ZERO_ENTRIES, False)
        return mat

    @property
    def entry_count(self) -> int:
        return self.space.size**2 if self.space.replicated else len(self._pattern[1])

    def entries_of(self, mat: PETSc.Mat) -> Floats:
        """This rank's stored entries, as `from_entries` takes them."""
        if self.space.replicated:
            return mat.getDenseArray(readonly=True).ravel(order="F")
        return mat.getValuesCSR()[2]

    def split_by_block(self, entries: Floats) -> list[Floats]:
        """The part of `entries_of` that belongs to each own block."""
        space, own = self.space, self.space.domain.own_blocks
        rows = space.offsets[own.start : own.stop + 1]
        starts = rows * space.size if space.replicated else self._pattern[0][rows - rows[0]]
        return [entries[start:stop] for start, stop in itertools.pairwise(starts)]

    def from_entries(self, entries: Floats) -> PETSc.Mat:
        """The coarse matrix with these stored entries."""
        space = self.space
        if space.replicated:
            array = entries.reshape(space.size, space.size).T
            mat = PETSc.Mat().createDense(space.size, array=array, comm=space.comm)
        else:
            size = (space.rows.stop - space.rows.start, space.size)
            mat = PETSc.Mat().createAIJ(
                (size, size), csr=(*self._pattern, entries), comm=space.comm
            )
        mat.assemble()
        return mat

    @cached_property
    def _pattern(self) -> tuple[Integers, Integers]:
        """Two functions meet if they share a block. A hat reaches one layer at most."""
        space = self.space
        own, starts, layers = space.domain.own_blocks, space.starts, space.layers
        reaches = [patches(space.touching, own, n) for n in (2 * layers, layers + 1, 2)]

        def columns(wide: Integers, hats: Integers) -> Integers:
            parts = ranges(starts[wide, 0], starts[wide, HAT]), ranges(*starts[hats, HAT:].T)
            return narrowed(np.sort(np.concatenate(parts)), PETSc.IntType)

        rows = []
        for block, far, middle, close in zip(own, *reaches, strict=True):
            rows += [columns(far, middle)] * int(space.counts[block, :HAT].sum())
            if space.counts[block, HAT]:
                rows += [columns(middle, close)] * int(space.counts[block, HAT])
        starts = narrowed(offsets_of([len(row) for row in rows]), PETSc.IntType)
        return starts, np.concatenate([np.empty(0, PETSc.IntType), *rows])


def _summed(total: Floats, functions: Integers, parts: _Parts, definite: bool) -> Floats:
    """Add these blocks' shares, among these functions, to a total that starts at 0."""
    workspace = Workspace()

    def share(basis: BlockBasis, matrix: _BlockMatrix) -> tuple[Integers, Floats]:
        at, coordinates = np.searchsorted(functions, basis.functions), basis.coordinates
        condensed, square = basis.extension.T @ (matrix @ basis.extension), workspace.zeros(len(at))
        if definite:
            return at, add_square(square, 1.0, (_root(condensed).T @ coordinates.T).T)
        return at, np.matmul(coordinates @ condensed, coordinates.T, out=square)

    add_up(total, itertools.starmap(share, parts))
    if definite:
        _complete(total)
    return total


def _root(matrix: Floats) -> Floats:
    """F with F Fᵀ equal to a positive semi-definite matrix, each entry to its own precision."""
    scale = np.sqrt(np.abs(matrix.diagonal())) + 1e-150
    lower, order, rank, _ = lapack.dpstrf(matrix / scale / scale[:, None], tol=1e-15, lower=1)
    root = np.empty((len(matrix), rank))
    root[order - 1] = np.tril(lower[:, :rank])
    return root * scale[:, None]


def _complete(half: Floats) -> None:
    """H ← H + Hᵀ, in strips, so that no second matrix is needed."""
    for start in range(0, len(half), _STRIP):
        strip = slice(start, start + _STRIP)
        half[start:, strip] += half[strip, start:].T.copy()
        half[strip, strip.stop :] = half[strip.stop :, strip].T
