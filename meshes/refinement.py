"""A mesh with each cell cut into equal parts along every edge."""

import itertools
from dataclasses import dataclass

import numpy as np

from app.runtime.arrays import Integers
from app.runtime.messages import unbounded
from meshes.cells import Cells
from meshes.grid import lattice_index
from meshes.partition import Partition, divide

_MOST_CELLS = {1: 32_768, 2: 32_768, 3: 16_384}  # of the finer mesh, by dimension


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


def is_cheap_to_refine(partition: Partition, allowance: int = 1) -> bool:
    """Whether the finer mesh is small enough to solve on beside a run, with this allowance."""
    dimension, cells = partition.cells.dimension, partition.comm.allreduce(len(partition.cell_ids))
    return bool(cells * 2**dimension <= allowance * _MOST_CELLS[dimension])


def refine(partition: Partition, parts: int = 2) -> Refinement:
    """Every rank holds the whole mesh while this is done. Blocks stay as they are."""
    comm, cells = partition.comm, partition.cells
    weights, table = _children(cells, parts)

    def whole(own: np.ndarray) -> np.ndarray:
        return np.concatenate(unbounded(comm).allgather(own))

    # A node is known by the corners that it lies between, and their weights.
    base = int(weights.max()) + 1
    keys = (whole(partition.node_ids[cells.corners])[:, None] * base + weights) * (weights > 0)
    keys = np.sort(keys, axis=-1).reshape(-1, weights.shape[1])
    nodes, numbers = np.unique(keys, axis=0, return_inverse=True)
    around, shares = whole(partition.node_run)[nodes // base], nodes % base / (base - 1)
    # From one of them, so that a side's coordinate stays exactly what it was.
    points = around[:, -1] + np.einsum("nc,nck->nk", shares, around - around[:, -1:])
    finer = Cells(points, numbers.reshape(-1, len(weights))[:, table].reshape(-1, table.shape[1]))
    blocks = whole(partition.cell_blocks).repeat(len(table))
    ids = (whole(partition.cell_ids)[:, None] * len(table) + np.arange(len(table))).ravel()
    own = divide(comm, finer, ids, blocks, partition.block_positions)

    count, facets = len(cells.corners), cells.facet_corners
    on_facet = weights[:, facets].sum(axis=2) == base - 1  # by node and the parent's facet
    within = on_facet[table[:, facets]].all(axis=2)
    numbers = np.arange(count)[:, None, None] * len(facets) + within.argmax(axis=2)
    parent_facets = np.where(within.any(axis=2), numbers, -1).ravel()
    kept, by_parent = np.empty(len(cells.points), np.int64), (count, *table.shape)
    for child, corner, parents_corner in np.argwhere(weights[table] == base - 1):
        at = cells.corners[:, parents_corner]
        kept[at] = own.cells.corners.reshape(by_parent)[:, child, corner]
    return Refinement(own, np.arange(count).repeat(len(table)), parent_facets, kept)


def _children(cells: Cells, parts: int) -> tuple[Integers, Integers]:
    """The nodes in a cell, as whole weights of its corners; and the nodes of each child."""
    size = cells.dimension
    lattice = lattice_index(np.arange(parts**size), (parts,) * size)
    offsets = lattice_index(np.arange(2**size), (2,) * size)
    if cells.corners.shape[1] > size + 1:
        places = (lattice[:, None] + offsets)[:, :, None]
        corners = np.where(offsets, places, parts - places).prod(axis=-1)
    else:
        # Freudenthal's cut: of the simplices that fill each cube, those with x₁ ≥ x₂ ≥ x₃.
        orders = np.eye(size, dtype=np.int64)[list(itertools.permutations(range(size)))]
        paths = np.cumsum(np.pad(orders, ((0, 0), (1, 0), (0, 0))), axis=1)
        places = (lattice[:, None, None] + paths).reshape(-1, size + 1, size)
        corners = -np.diff(places, prepend=parts, append=0)
        corners = corners[(corners >= 0).all(axis=(1, 2))]
    weights, table = np.unique(corners.reshape(-1, corners.shape[2]), axis=0, return_inverse=True)
    return weights, table.reshape(corners.shape[:2])
