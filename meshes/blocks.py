"""Coarse blocks as sets of cells, and the patches of blocks around them."""

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from app.runtime.arrays import Floats, Integers, Mask, narrowed
from app.runtime.messages import unbounded
from meshes.domain import Domain


@dataclass(frozen=True, eq=False)
class BlockLayout:
    """How a block's cells join its nodes. Blocks of one shape share one layout."""

    cell_nodes: Integers

    @cached_property
    def _pattern(self) -> tuple[Integers, Integers, Integers]:
        size = int(self.cell_nodes.max()) + 1
        pairs = self.cell_nodes[:, :, None] * size + self.cell_nodes[:, None, :]
        entries, slots = np.unique(pairs.ravel(), return_inverse=True)
        starts = np.searchsorted(entries, np.arange(size + 1) * size)
        return slots, narrowed(entries % size), narrowed(starts)

    @cached_property
    def _template(self) -> sparse.csr_array:
        _, columns, starts = self._pattern
        return sparse.csr_array((np.zeros(len(columns)), columns, starts))

    def add_up(self, cell_matrices: Floats) -> sparse.csr_array:
        """The block's matrix from those of its cells. All such matrices have one pattern."""
        matrix = copy.copy(self._template)  # spares SciPy's checks of the pattern
        matrix.data = np.bincount(self._pattern[0], cell_matrices.ravel())
        return matrix


@dataclass(frozen=True, eq=False)
class Block:
    """A coarse block. Cells and nodes are in the order of their ids, so it is alike on any rank."""

    id: int
    cells: Integers  # local cell numbers
    nodes: Integers  # local node numbers
    sharing: Integers  # how many blocks touch each node
    answers_for: Mask  # each node is answered for by one block of the rank that owns it
    given: Mask  # nodes with given values, where every basis function vanishes
    layout: BlockLayout


def own_blocks(domain: Domain, given: Mask) -> list[Block]:
    """The blocks of this rank. `given` marks owned nodes."""
    layouts: dict[bytes, BlockLayout] = {}
    parts = []
    for cells in domain.block_cells:
        corners = domain.cell_nodes[cells]
        ids, inverse = np.unique(domain.node_ids[corners], return_inverse=True)
        nodes = np.empty(len(ids), np.int64)
        nodes[inverse] = corners
        parts.append((cells, nodes, layouts.setdefault(inverse.tobytes(), BlockLayout(inverse))))

    touched = np.concatenate([np.empty(0, np.int64), *(nodes for _, nodes, _ in parts)])
    sharing = domain.sum_at_nodes(touched, np.ones(len(touched))).astype(np.int64)
    unclaimed = np.arange(len(sharing)) < domain.owned_count
    held = domain.with_ghosts(given) > 0
    blocks = []
    for number, (cells, nodes, layout) in zip(domain.own_blocks, parts, strict=True):
        blocks.append(
            Block(number, cells, nodes, sharing[nodes], unclaimed[nodes], held[nodes], layout)
        )
        unclaimed[nodes] = False
    return blocks


def touching_blocks(domain: Domain, blocks: list[Block]) -> sparse.csr_array:
    """Which blocks share a node, among all blocks; each touches itself."""
    comm, count = unbounded(domain.comm), len(domain.block_positions)
    shared = [domain.node_ids[block.nodes[block.sharing > 1]] for block in blocks]
    nodes = np.concatenate([np.empty(0, np.int64), *shared])
    numbers = np.repeat(domain.own_blocks, np.array([len(ids) for ids in shared], np.int64))
    pairs = np.stack([nodes, numbers.astype(np.int64)])
    # All that is known of one node meets on one rank.
    met = np.hstack(comm.alltoall([pairs[:, nodes % comm.size == r] for r in range(comm.size)]))
    ids, rows = np.unique(met[0], return_inverse=True)
    incidence = sparse.csr_array((np.ones(len(rows), bool), (rows, met[1])), (len(ids), count))
    first, second = np.hstack(comm.allgather(np.stack((incidence.T @ incidence).nonzero())))
    found = sparse.csr_array((np.ones(len(first), bool), (first, second)), (count, count))
    return (found + sparse.eye_array(count, dtype=bool)).tocsr()


def patches(touching: sparse.csr_array, centres: Integers | range, layers: int) -> list[Integers]:
    """For each centre, the blocks within `layers` steps of it, in rising order."""
    reach = touching[np.asarray(centres, np.int64)]
    for _ in range(layers - 1):
        wider = reach @ touching
        if wider.nnz == reach.nnz:
            break
        reach = wider
    reach.sort_indices()
    return np.split(reach.indices.astype(np.int64), reach.indptr[:-1])[1:]
