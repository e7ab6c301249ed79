"""The geometry and numbering of a box. In every numbering x runs fastest."""

from dataclasses import dataclass

import numpy as np

from app.runtime.arrays import Floats, Integers


@dataclass(frozen=True)
class Grid:
    """A box of equal cells."""

    origin: tuple[float, ...]
    size: tuple[float, ...]
    cells: tuple[int, ...]
    parts: int = 1  # into which the case's own cells were cut, along each axis

    @property
    def uncut(self) -> "Grid":
        """The box with the case's own cells, which its field files have too."""
        return Grid(self.origin, self.size, tuple(count // self.parts for count in self.cells))

    def cut(self, parts: int) -> "Grid":
        """The box with each cell cut into so many parts along each axis."""
        return Grid(self.origin, self.size, tuple(parts * count for count in self.cells), parts)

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
        return np.divide(self.size, self.cells)

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return np.array(self.origin), np.add(self.origin, self.size)

    def points(self, node_ids: Integers) -> Floats:
        """Where these nodes lie."""
        return self.origin + lattice_index(node_ids, self.nodes) * self.spacing

    def centres(self, cell_ids: Integers) -> Floats:
        """Where the centres of these cells lie."""
        return self.origin + (lattice_index(cell_ids, self.cells) + 0.5) * self.spacing


def lattice_index(numbers: Integers, shape: tuple[int, ...]) -> Integers:
    """The rows (i, j[, k]) of the points with these numbers."""
    return np.stack(np.unravel_index(numbers, shape, order="F"), axis=1)


def lattice_number(index: Integers, shape: tuple[int, ...]) -> Integers:
    """The inverse of `lattice_index`."""
    return index @ np.cumprod((1, *shape[:-1]))
