"""The geometry and numbering of a box. In every numbering x runs fastest."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from app.runtime.arrays import Floats, Integers


@dataclass(frozen=True)
class Grid:
    """A box of equal cells, or a graded one."""

    origin: tuple[float, ...]
    size: tuple[float, ...]
    cells: tuple[int, ...]
    parts: int = 1  # into which the case's own cells were cut, along each axis
    widths: tuple[tuple[float, ...], ...] | None = None  # of those cells, if they are unequal

    @property
    def uncut(self) -> "Grid":
        """The box with the case's own cells, which its field files have too."""
        return replace(self, cells=tuple(count // self.parts for count in self.cells), parts=1)

    def cut(self, parts: int) -> "Grid":
        """The box with each cell cut into so many parts along each axis."""
        return replace(self, cells=tuple(parts * count for count in self.cells), parts=parts)

    def parents(self, cell_ids: Integers) -> Integers:
        """The cells of `uncut` in which these lie."""
        return lattice_number(lattice_index(cell_ids, self.cells) // self.parts, self.uncut.cells)

    @property
    def dimension(self) -> int:
        return len(self.cells)

    @property
    def nodes(self) -> tuple[int, ...]:
        return tuple(count + 1 for count in self.cells)

    @property
    def spacing(self) -> Floats:
        """The mean width of the cells along each axis."""
        return np.divide(self.size, self.cells)

    @cached_property
    def _edges(self) -> list[Floats]:
        return [np.append(0, np.cumsum(own)) for own in self.widths or ()]

    def places(self, index: np.ndarray) -> Floats:
        """The points that lie so many cells from the origin, along each axis."""
        if not self.widths:
            return self.origin + index * self.spacing
        pairs = zip(index.T / self.parts, self._edges, strict=True)
        return self.origin + np.stack([np.interp(i, range(len(e)), e) for i, e in pairs], axis=1)

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return np.array(self.origin), np.add(self.origin, self.size)

    def locate(self, points: Floats) -> tuple[Integers, Floats]:
        """The cell of each point in the box, and the weights of that cell's corners there."""
        index, shares = np.empty(points.shape, np.int64), np.empty(points.shape)
        for axis, count in enumerate(self.cells):
            edges = self.places(np.outer(np.arange(count + 1), np.arange(self.dimension) == axis))
            place = np.interp(points[:, axis], edges[:, axis], np.arange(count + 1))
            index[:, axis] = np.minimum(place, count - 1)
            shares[:, axis] = place - index[:, axis]
        corners = lattice_index(np.arange(2**self.dimension), (2,) * self.dimension)
        weights = np.where(corners, shares[:, None], 1 - shares[:, None]).prod(axis=2)
        return lattice_number(index, self.cells), weights

    def points(self, node_ids: Integers) -> Floats:
        """Where these nodes lie."""
        return self.places(lattice_index(node_ids, self.nodes))

    def centres(self, cell_ids: Integers) -> Floats:
        """Where the centres of these cells lie."""
        return self.places(lattice_index(cell_ids, self.cells) + 0.5)


def lattice_index(numbers: Integers, shape: tuple[int, ...]) -> Integers:
    """The rows (i, j[, k]) of the points with these numbers."""
    return np.stack(np.unravel_index(numbers, shape, order="F"), axis=1)


def lattice_number(index: Integers, shape: tuple[int, ...]) -> Integers:
    """The inverse of `lattice_index`."""
    return index @ np.cumprod((1, *shape[:-1]))
