"""A whole mesh as plain arrays, before it is divided among the ranks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from meshes.arrays import Floats, Integers

# By dimension and number of corners. Corners are in DOLFINx's order: x fastest in a box.
SHAPES = {(2, 3): "triangle", (2, 4): "quadrilateral", (3, 4): "tetrahedron", (3, 8): "hexahedron"}
_FACETS = {
    "triangle": [[0, 1], [0, 2], [1, 2]],
    "quadrilateral": [[0, 1], [0, 2], [1, 3], [2, 3]],
    "tetrahedron": [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]],
    "hexahedron": [
        [0, 1, 2, 3],
        [4, 5, 6, 7],
        [0, 1, 4, 5],
        [2, 3, 6, 7],
        [0, 2, 4, 6],
        [1, 3, 5, 7],
    ],
}


@dataclass(frozen=True, eq=False)
class Cells:
    points: Floats
    corners: Integers  # per cell

    @property
    def dimension(self) -> int:
        return int(self.points.shape[1])

    @property
    def shape(self) -> str:
        return SHAPES[self.dimension, self.corners.shape[1]]

    @cached_property
    def centres(self) -> Floats:
        return np.mean([self.points[corner] for corner in self.corners.T], axis=0)

    @cached_property
    def neighbours(self) -> sparse.csr_array:
        """Which cells share a facet."""
        facets = self.corners[:, _FACETS[self.shape]]
        numbers = row_numbers(facets.reshape(-1, facets.shape[2]))
        order = np.argsort(numbers, kind="stable")
        shared = np.flatnonzero(np.diff(numbers[order]) == 0)
        pairs = order[shared] // facets.shape[1], order[shared + 1] // facets.shape[1]
        graph = sparse.csr_array((np.ones(len(shared)), pairs), (len(self.corners),) * 2)
        return (graph + graph.T).tocsr()


def row_numbers(rows: Integers) -> Integers:
    """One number for rows that hold the same nodes, in any order."""
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T)
    numbers = np.zeros(len(rows), np.int64)
    numbers[order[1:]] = np.diff(rows[order], axis=0).any(axis=1).cumsum()
    return numbers
