"""The coarse space V¹ ⊕ V², kept block by block. No fine-by-coarse matrix is ever formed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI
from scipy import sparse

from app.multiscale.condensation import Condensed
from app.runtime.arrays import Floats, Integers, offsets_of
from app.runtime.messages import sum_in_place, unbounded
from meshes.blocks import Block
from meshes.domain import Domain

FIRST, SECOND, LIFTING, HAT, KINDS = range(5)  # V¹, V², and the functions of given nodes
_REPLICATE_UP_TO = 4000  # unknowns; a coarse matrix is then about half full, and best dense


@dataclass(frozen=True, eq=False)
class BlockBasis:
    """The functions that reach one block. On its nodes they are the rows of Z Eᵀ."""

    functions: Integers  # their numbers
    coordinates: Floats  # Z: per function, its skeleton values and its multipliers
    extension: Floats  # E
    spectrum: Floats  # the eigenvalues of the block's ψ, then of its ξ
    condensed: Condensed


@dataclass(frozen=True, eq=False)
class CoarseSpace:
    """The coarse functions, numbered block by block; within a block, kind by kind."""

    domain: Domain
    blocks: list[Block]
    bases: list[BlockBasis]  # of the own blocks
    counts: Integers  # per block of any rank: its functions of each kind
    touching: sparse.csr_array
    layers: int

    @cached_property
    def offsets(self) -> Integers:
        return offsets_of(self.counts.sum(axis=1))

    @cached_property
    def starts(self) -> Integers:
        """Per block: the number of its first function of each kind, then of the next block's."""
        before = np.pad(self.counts, ((0, 0), (1, 0))).cumsum(axis=1, dtype=np.int64)
        return self.offsets[:-1, None] + before

    @property
    def size(self) -> int:
        return int(self.offsets[-1])

    @property
    def replicated(self) -> bool:
        """Whether every rank holds the whole coarse system."""
        return self.size <= _REPLICATE_UP_TO

    @property
    def comm(self) -> MPI.Intracomm:
        return MPI.COMM_SELF if self.replicated else self.domain.comm

    @property
    def rows(self) -> slice:
        """This rank's rows of a coarse matrix or vector."""
        own = self.domain.own_blocks
        return slice(*((0, self.size) if self.replicated else self.offsets[[own.start, own.stop]]))

    @cached_property
    def kinds(self) -> Integers:
        """Of all functions."""
        return np.repeat(np.tile(np.arange(KINDS), len(self.counts)), self.counts.ravel())

    def to_fine(self, coefficients: Floats) -> Floats:
        """Coarse coefficients as values at the owned fine nodes."""
        whole = np.concatenate(unbounded(self.comm).allgather(coefficients))
        fine = np.empty((self.domain.owned_count, whole.shape[1]), order="F")
        for block, basis in zip(self.blocks, self.bases, strict=True):
            values = basis.extension @ (basis.coordinates.T @ whole[basis.functions])
            fine[block.nodes[block.answers_for]] = values[block.answers_for]
        return fine

    def restrict(self, functionals: Floats) -> Floats:
        """The transpose of `to_fine`: what functionals on the fine nodes give each function."""
        whole = np.zeros((self.size, functionals.shape[1]))
        for block, basis in zip(self.blocks, self.bases, strict=True):
            own = np.zeros((len(block.nodes), functionals.shape[1]))
            own[block.answers_for] = functionals[block.nodes[block.answers_for]]
            if own.any():
                whole[basis.functions] += basis.coordinates @ (basis.extension.T @ own)
        sum_in_place(self.domain.comm, whole)
        return np.asfortranarray(whole[self.rows])

    def spectra(self) -> tuple[list[Floats], list[Floats]]:
        """Per block of any rank, the eigenvalues of its ψ but the constant, and those of its ξ."""
        by_rank = unbounded(self.domain.comm).allgather([basis.spectrum for basis in self.bases])
        spectra = [spectrum for own in by_rank for spectrum in own]
        pairs = list(zip(spectra, self.counts[:, FIRST], strict=True))
        return [own[1:count] for own, count in pairs], [own[count:] for own, count in pairs]

    def middle_functions(self) -> dict[str, Floats]:
        """The middle block's first function of each space at the owned nodes, scaled to 1."""
        domain, functions = self.domain, {}
        centres = domain.partition.cells.centres
        away = np.linalg.norm(centres - np.mean(domain.bounds, axis=0), axis=1).round(12)
        pairs = zip(away.tolist(), domain.cell_blocks.tolist(), strict=True)
        block = min(domain.comm.allgather(min(pairs, default=(np.inf, 0))))[1]
        for kind, name in ((FIRST, "V¹"), (SECOND, "V²")):
            if self.counts[block, kind]:
                unit = (np.arange(self.size) == self.starts[block, kind]).astype(float)
                nodal = self.to_fine(unit[self.rows, None])[:, 0]
                largest = domain.comm.allreduce(np.abs(nodal).max(initial=1e-300), MPI.MAX)
                functions[name] = nodal / largest
        return functions
