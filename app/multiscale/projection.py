"""Coarse matrices. Each block adds Z (Eᵀ K E) Zᵀ, with K its own fine matrix."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import linalg, sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator

from app.linalg.matrix import dense_matrix
from app.multiscale.dense import Workspace, add_square, add_up, complete
from app.multiscale.space import HAT, BlockBasis, CoarseSpace
from app.runtime.arrays import Floats, Integers, narrowed, offsets_of, ranges
from meshes.blocks import patches

_TILE = 36  # blocks that are summed densely before a sparse matrix takes them
_PARCEL = 2**17  # entries summed over the ranks at once: MPI's buffer then stays in the cache


@dataclass(frozen=True, eq=False)
class BlockMatrices:
    """One form's fine matrix on each own block."""

    of_blocks: Sequence[sparse.csr_array | LinearOperator]
    definite: bool  # symmetric and positive semi-definite
    of_energy: float | None = None  # its factor, if it is a multiple of the basis's own energy


class Projector:
    """Makes the coarse matrices of one space."""

    def __init__(self, space: CoarseSpace) -> None:
        self.space = space

    def project(
        self, forms: Sequence[BlockMatrices], progress: Callable[[int, int], None]
    ) -> list[PETSc.Mat]:
        """Their coarse matrices, in one pass over the blocks."""
        space, places = self.space, range(len(self.space.bases))
        if space.replicated:
            totals = [np.zeros((space.size, space.size), order="F") for _ in forms]
            self._add(totals, np.arange(space.size), places, forms, progress)
            for entries in (total.ravel(order="F") for total in totals):
                for start in range(0, len(entries), _PARCEL):
                    space.domain.comm.Allreduce(MPI.IN_PLACE, entries[start : start + _PARCEL])
            return [self.from_entries(total.ravel(order="F")) for total in totals]
        mats = [self.from_entries(np.zeros(self.entry_count)) for _ in forms]
        for mat in mats:  # a tile also pairs functions that share no block; those entries are zero
            mat.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATIONS, False)
            mat.setOption(PETSc.Mat.Option.IGNORE_ZERO_ENTRIES, True)
        workspaces = [Workspace() for _ in forms]
        for tile in itertools.batched(places, _TILE):
            functions = np.unique(np.concatenate([space.bases[i].functions for i in tile]))
            numbers = narrowed(functions, PETSc.IntType)
            totals = [workspace.zeros(len(functions)) for workspace in workspaces]
            self._add(totals, functions, tile, forms, progress)
            for mat, form, total in zip(mats, forms, totals, strict=True):
                by_rows = total.T if form.definite else np.ascontiguousarray(total)
                mat.setValues(numbers, numbers, by_rows, PETSc.InsertMode.ADD)
        for mat in mats:
            mat.assemble()
            mat.setOption(PETSc.Mat.Option.IGNORE_ZERO_ENTRIES, False)
        return mats

    def _add(
        self,
        totals: list[Floats],
        functions: Integers,
        places: Sequence[int],
        forms: Sequence[BlockMatrices],
        progress: Callable[[int, int], None],
    ) -> None:
        """Add these own blocks' shares, among these functions, to totals that start at 0."""
        bases, workspace = self.space.bases, Workspace()
        for place in places:
            at = np.searchsorted(functions, bases[place].functions)
            shares = _shares(bases[place], place, forms, workspace)
            for total, share in zip(totals, shares, strict=True):
                add_up(total, [(at, share)])
            progress(place + 1, len(bases))
        for total, form in zip(totals, forms, strict=True):
            if form.definite:
                complete(total)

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
            return dense_matrix(entries.reshape(space.size, space.size).T)
        size = (space.rows.stop - space.rows.start, space.size)
        mat = PETSc.Mat().createAIJ((size, size), csr=(*self._pattern, entries), comm=space.comm)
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


def _shares(
    basis: BlockBasis, place: int, forms: Sequence[BlockMatrices], workspace: Workspace
) -> Iterator[Floats]:
    """A block's matrix among the functions that reach it, for each form; a triangle if definite."""
    coordinates, extension, size = basis.coordinates, basis.extension, len(basis.functions)
    # Large blocks with few layers have fewer functions than skeleton nodes.
    nodal = extension @ coordinates.T if size < 1.2 * extension.shape[1] else None
    for form in forms:
        matrix = form.of_blocks[place]
        if nodal is not None:
            share = np.matmul(nodal.T, matrix @ nodal, out=workspace.square(size))
            yield np.triu(share.T + share).T / 2 if form.definite else share
            continue
        if form.of_energy:
            schur = basis.condensed.schur
            inside = extension[:, len(schur) :]
            condensed = linalg.block_diag(form.of_energy * schur, inside.T @ (matrix @ inside))
        else:
            condensed = extension.T @ (matrix @ extension)
        if form.definite:
            yield add_square(workspace.zeros(size), 1.0, (_root(condensed).T @ coordinates.T).T)
        else:
            yield np.matmul(coordinates @ condensed, coordinates.T, out=workspace.square(size))


def _root(matrix: Floats) -> Floats:
    """F with F Fᵀ equal to a positive semi-definite matrix, each entry to its own precision."""
    scale = np.sqrt(np.abs(matrix.diagonal())) + 1e-150
    lower, order, rank, _ = lapack.dpstrf(matrix / scale / scale[:, None], tol=1e-15, lower=1)
    root = np.empty((len(matrix), rank))
    root[order - 1] = np.tril(lower[:, :rank])
    return root * scale[:, None]
