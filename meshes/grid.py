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
    parts: int | tuple[int, ...] = 1  # into which the case's own cells were cut, along each axis
    widths: tuple[tuple[float, ...], ...] | None = None  # of those cells, if they are unequal
    angle: float = 0.0  # in degrees, by which it is turned anticlockwise about its origin

    @property
    def uncut(self) -> "Grid":
        """The box with the case's own cells, which its field files have too."""
        return replace(self, cells=tuple(np.floor_divide(self.cells, self.parts).tolist()), parts=1)

    def cut(self, parts: int | tuple[int, ...]) -> "Grid":
        """The box with each cell cut into so many parts along each axis."""
        return replace(self, cells=tuple(np.multiply(self.cells, parts).tolist()), parts=parts)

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

    @cached_property
    def axes(self) -> Floats:
        """The direction of each of its axes, a row each."""
        found = np.eye(self.dimension)
        if self.angle:
            cosine, sine = np.cos(np.radians(self.angle)), np.sin(np.radians(self.angle))
            found[:2, :2] = [[cosine, sine], [-sine, cosine]]
        return found

    def offsets(self, index: np.ndarray) -> Floats:
        """The distances of so many cells from the origin, along each of its own axes."""
        if not self.widths:
            return index * self.spacing
        pairs = zip((index / self.parts).T, self._edges, strict=True)
        return np.stack([np.interp(i, range(len(e)), e) for i, e in pairs], axis=1)

    def places(self, index: np.ndarray) -> Floats:
        """The points that lie so many cells from the origin."""
        offsets = self.offsets(index)
        return self.origin + (offsets @ self.axes if self.angle else offsets)

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        if not self.angle:
            return np.array(self.origin), np.add(self.origin, self.size)
        corners = self.places(
            lattice_index(np.arange(2**self.dimension), (2,) * self.dimension) * self.cells
        )
        return corners.min(axis=0), corners.max(axis=0)

    def locate(self, points: Floats) -> tuple[Integers, Floats]:
        """The cell of each point in the box, and the weights of that cell's corners there.

        A point beside a box that is turned has the cell −1.
        """
        index, shares = np.empty(points.shape, np.int64), np.empty(points.shape)
        points = (points - self.origin) @ self.axes.T
        beside = np.any((points < 0) | (points > self.size), axis=1) & bool(self.angle)
        for axis, count in enumerate(self.cells):
            edges = self.offsets(np.outer(np.arange(count + 1), np.arange(self.dimension) == axis))
            place = np.interp(points[:, axis], edges[:, axis], np.arange(count + 1))
            index[:, axis] = np.minimum(place, count - 1)
            shares[:, axis] = place - index[:, axis]
        corners = lattice_index(np.arange(2**self.dimension), (2,) * self.dimension)
        weights = np.where(corners, shares[:, None], 1 - shares[:, None]).prod(axis=2)
        return np.where(beside, -1, lattice_number(index, self.cells)), weights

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
