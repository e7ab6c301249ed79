"""Coarse matrices. Each block adds Z (Eᵀ K E) Zᵀ, with K its own fine matrix."""

import itertools
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from app.multiscale.space import HAT, BlockBasis, CoarseSpace
from meshes.arrays import Floats, Integers, offsets_of, ranges
from meshes.blocks import patches

_TILE = 16  # blocks that are summed densely before a sparse matrix takes them


class Projector:
    def __init__(self, space: CoarseSpace) -> None:
        self.space = space

    def project(self, block_matrices: list[sparse.csr_array]) -> PETSc.Mat:
        space = self.space
        parts = zip(space.bases, block_matrices, strict=True)
        if space.replicated:
            whole = _summed(np.arange(space.size), parts)
            space.domain.comm.Allreduce(MPI.IN_PLACE, whole)
            return self.from_entries(whole.ravel())
        mat = self.from_entries(np.zeros(self.entry_count))
        # A tile also pairs functions that share no block. Those entries are zero.
        mat.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATIONS, False)
        mat.setOption(PETSc.Mat.Option.IGNORE_ZERO_ENTRIES, True)
        for tile in itertools.batched(parts, _TILE):
            functions = np.unique(np.concatenate([basis.functions for basis, _ in tile]))
            numbers = functions.astype(PETSc.IntType)
            values = np.ascontiguousarray(_summed(functions, iter(tile)).T)
            mat.setValues(numbers, numbers, values, PETSc.InsertMode.ADD)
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
            return np.sort(np.concatenate(parts)).astype(PETSc.IntType)

        rows = []
        for block, far, middle, close in zip(own, *reaches, strict=True):
            rows += [columns(far, middle)] * int(space.counts[block, :HAT].sum())
            if space.counts[block, HAT]:
                rows += [columns(middle, close)] * int(space.counts[block, HAT])
        starts = offsets_of([len(row) for row in rows]).astype(PETSc.IntType)
        return starts, np.concatenate([np.empty(0, PETSc.IntType), *rows])


def _summed(functions: Integers, parts: Iterator[tuple[BlockBasis, sparse.csr_array]]) -> Floats:
    """The transpose of these blocks' share, among these functions."""
    size = len(functions)
    total = np.zeros(size * size)
    for basis, matrix in parts:
        condensed = (matrix @ basis.extension).T @ basis.extension
        share = basis.coordinates @ condensed @ basis.coordinates.T
        at = np.searchsorted(functions, basis.functions)
        np.add.at(total, (at[:, None] * size + at).ravel(), share.ravel())
    return total.reshape(size, size)
