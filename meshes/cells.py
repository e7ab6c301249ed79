"""A mesh as plain arrays. Facet k of cell c has the number  c × (facets per cell) + k."""

import functools
from dataclasses import dataclass

import basix
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from app.runtime.arrays import Floats, Integers, row_numbers

# By dimension and number of corners. Corners are in DOLFINx's order: x fastest in a box.
_SHAPES = {
    (1, 2): "interval",
    (2, 3): "triangle",
    (2, 4): "quadrilateral",
    (3, 4): "tetrahedron",
    (3, 8): "hexahedron",
}


@dataclass(frozen=True, eq=False)
class Cells:
    """Cells of one shape, by the points at their corners."""

    points: Floats
    corners: Integers  # per cell

    @property
    def dimension(self) -> int:
        return int(self.points.shape[1])

    @property
    def shape(self) -> str:
        return _SHAPES[self.dimension, self.corners.shape[1]]

    @functools.cached_property
    def centres(self) -> Floats:
        corners = (self.points.take(corner, axis=0) for corner in self.corners.T)
        return functools.reduce(np.add, corners) / self.corners.shape[1]

    @functools.cached_property
    def facet_corners(self) -> Integers:
        """The corners of each facet of a cell."""
        return np.array(basix.topology(basix.CellType[self.shape])[-2])

    def facet_nodes(self, facets: Integers) -> Integers:
        """The nodes of these facets, a row each."""
        cells, places = np.divmod(facets, len(self.facet_corners))
        return self.corners[cells[:, None], self.facet_corners[places]]

    @functools.cached_property
    def facet_ids(self) -> Integers:
        """Per facet, a number that it shares with the facet of the cell across it."""
        facets = self.corners[:, self.facet_corners]
        return row_numbers(facets.reshape(-1, facets.shape[2]))

    @functools.cached_property
    def exterior(self) -> Integers:
        """The facets with no cell across them."""
        return np.flatnonzero((np.bincount(self.facet_ids) == 1)[self.facet_ids])

    @functools.cached_property
    def facet_pairs(self) -> Integers:
        """The two faces of each interior facet, as two rows. The first has the lower number."""
        order = np.argsort(self.facet_ids, kind="stable")
        shared = np.flatnonzero(np.diff(self.facet_ids[order]) == 0)
        return np.stack([order[shared], order[shared + 1]])

    @functools.cached_property
    def neighbours(self) -> sparse.csr_array:
        """Which cells share a facet."""
        first, second = self.facet_pairs // len(self.facet_corners)
        graph = sparse.csr_array((np.ones(len(first)), (first, second)), (len(self.corners),) * 2)
        return (graph + graph.T).tocsr()

    @functools.cached_property
    def pieces(self) -> Integers:
        """Per cell, a number that it shares with all that can be reached through facets."""
        return csgraph.connected_components(self.neighbours, directed=False)[1]


def components(count: int, left: Integers, right: Integers) -> Integers:
    """The connected part of each of `count` items, of which these pairs are linked."""
    links = sparse.csr_array((np.ones(len(left)), (left, right)), (count, count))
    return csgraph.connected_components(links, directed=False)[1].astype(np.int64)
