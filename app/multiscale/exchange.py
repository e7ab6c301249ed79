"""Patch problems across ranks: condensed blocks go out, and skeleton values come back."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from app.multiscale.condensation import Condensed
from app.multiscale.patches import ByPatch, solve_patches
from app.runtime.arrays import Floats, Integers, ranges
from app.runtime.errors import agreed
from app.runtime.messages import unbounded
from meshes.blocks import patches
from meshes.domain import Domain


class PatchExchange:
    """The patches of this rank's blocks. K is in L's patch when L is in K's."""

    def __init__(
        self, domain: Domain, touching: sparse.csr_array, layers: int, own: list[Condensed]
    ) -> None:
        self.domain = domain
        blocks = domain.own_blocks
        self.reach = dict(zip(blocks, patches(touching, blocks, layers), strict=True))
        self.condensed = dict(zip(blocks, own, strict=True))
        parcels: list[dict[int, Condensed]] = [{} for _ in range(domain.comm.size)]
        for block, near in self.reach.items():
            for rank in set(self._owners(near).tolist()) - {domain.comm.rank}:
                parcels[rank][block] = self.condensed[block]
        for parcel in unbounded(domain.comm).alltoall(parcels):
            self.condensed |= parcel

    def _owners(self, blocks: Integers | int) -> Integers:
        return np.searchsorted(self.domain.block_offsets, blocks, side="right") - 1

    def functions(self, block: int, offsets: Integers) -> Integers:
        """The functions that reach a block, if block K's are numbered from offsets[K]."""
        return ranges(offsets[self.reach[block]], offsets[self.reach[block] + 1])

    def solve(self, data: Sequence[ByPatch], offsets: Integers) -> dict[int, Floats]:
        """Per own block, a row for each function that reaches it, with room for the multipliers."""
        domain, condensed = self.domain, self.condensed
        functions = {block: self.functions(block, offsets) for block in self.reach}
        rows = {
            block: np.zeros((len(numbers), sum(condensed[block].coupling.shape)))
            for block, numbers in functions.items()
        }

        def store(block: int, numbers: Integers, values: Floats) -> None:
            rows[block][np.searchsorted(functions[block], numbers), : values.shape[1]] = values

        parcels: list[list[tuple[int, Integers, Floats]]] = [[] for _ in range(domain.comm.size)]
        with agreed(domain.comm):
            for block, found in solve_patches(self.reach, condensed, domain.block_positions, data):
                if block in rows:
                    store(block, *found)
                else:
                    parcels[int(self._owners(block))].append((block, *found))
        for parcel in unbounded(domain.comm).alltoall(parcels):
            for item in parcel:
                store(*item)
        return rows
