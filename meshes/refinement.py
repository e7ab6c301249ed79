"""A small mesh with each cell halved along every edge."""

import itertools
from dataclasses import dataclass

import numpy as np

from app.runtime.arrays import Integers
from app.runtime.messages import unbounded
from meshes.cells import Cells
from meshes.partition import Partition, divide

_MOST_CELLS = {2: 32_768, 3: 16_384}  # of the finer mesh, by dimension
# By dimension: each child's corners, as the pairs of the parent's corners that they lie between.
_SIMPLICES = {
    2: ["00 01 02", "01 11 12", "02 12 22", "01 12 02"],
    3: [
        *("00 01 02 03", "01 11 12 13", "02 12 22 23", "03 13 23 33"),
        *("01 02 03 13", "01 02 12 13", "02 03 13 23", "02 12 13 23"),
    ],
}


@dataclass(frozen=True, eq=False)
class Refinement:
    """The finer mesh. A rank holds the children of its own cells, in their order."""

    partition: Partition
    parents: Integers  # of each cell
    parent_facets: Integers  # of each facet: the one that it is part of, or -1
    kept_nodes: Integers  # the node that stands at each node of the coarser partition

    def facets(self, coarser: Integers) -> Integers:
        """The facets that these facets of the coarser partition are cut into."""
        return np.flatnonzero(np.isin(self.parent_facets, coarser))


def is_cheap_to_refine(partition: Partition) -> bool:
    """Whether the finer mesh is small enough to solve on beside every run."""
    dimension, cells = partition.cells.dimension, partition.comm.allreduce(len(partition.cell_ids))
    return bool(cells * 2**dimension <= _MOST_CELLS[dimension])


def refine(partition: Partition) -> Refinement:
    """Every rank holds the whole mesh while this is done. Blocks stay as they are."""
    comm, cells, table = partition.comm, partition.cells, _children(partition.cells)

    def whole(own: np.ndarray) -> np.ndarray:
        return np.concatenate(unbounded(comm).allgather(own))

    between = np.sort(whole(partition.node_ids[cells.corners])[:, table], axis=-1)
    nodes, corners = np.unique(between.reshape(-1, table.shape[2]), axis=0, return_inverse=True)
    around = whole(partition.node_run)[nodes]
    # From the first of them, so that a side's coordinate stays exactly what it was.
    points = around[:, 0] + (around - around[:, :1]).mean(axis=1)
    finer = Cells(points, corners.reshape(-1, table.shape[1]))
    blocks = whole(partition.cell_blocks).repeat(len(table))
    ids = (whole(partition.cell_ids)[:, None] * len(table) + np.arange(len(table))).ravel()
    own = divide(comm, finer, ids, blocks, partition.block_positions)

    count, facets = len(cells.corners), cells.facet_corners
    within = np.array([np.isin(table[:, facets], one).all(axis=(2, 3)) for one in facets])
    numbers = np.arange(count)[:, None, None] * len(facets) + within.argmax(axis=0)
    parent_facets = np.where(within.any(axis=0), numbers, -1).ravel()
    kept, by_parent = np.empty(len(cells.points), np.int64), (count, *table.shape[:2])
    for child, corner in np.argwhere(np.ptp(table, axis=2) == 0):
        at = cells.corners[:, table[child, corner, 0]]
        kept[at] = own.cells.corners.reshape(by_parent)[:, child, corner]
    return Refinement(own, np.arange(count).repeat(len(table)), parent_facets, kept)


def _children(cells: Cells) -> Integers:
    """By child and corner, the parent's corners of which it is the mean."""
    count = cells.corners.shape[1]
    if count == cells.dimension + 1:
        rows = _SIMPLICES[cells.dimension]
        return np.array([[[*map(int, pair)] for pair in row.split()] for row in rows])
    # A corner's bits are its coordinates. Each axis takes its bit from the child or the corner.
    triples = itertools.product(range(count), repeat=3)
    means = [child & axes | corner & ~axes for child, corner, axes in triples]
    return np.reshape(means, (count,) * 3)
