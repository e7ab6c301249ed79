"""A field on a lattice of cells, and where that lies."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from app.readers.formats.coordinates import ROUNDING
from app.readers.on_disk import DiskValues
from app.runtime.arrays import Floats


def is_unit_box(low: Floats, high: Floats) -> bool:
    """Such a mesh has no units, and so no place among a file's coordinates."""
    return not low.any() and bool((high == 1).all())


@dataclass(frozen=True, eq=False)
class Ground:
    """The box that a file says it covers, along the mesh's axes; NaN where it is silent."""

    origin: Floats
    size: Floats
    from_coordinates: bool = False
    in_degrees: bool = False


@dataclass(frozen=True, eq=False)
class Raster:
    """A field on a lattice of cells, with its size and place if the file gives them."""

    values: Floats | DiskValues  # indexed [z,] y, x, with NaN for no data
    size: tuple[float, ...] | None
    origin: tuple[float, ...] | None
    on_map: bool
    notices: tuple[str, ...]  # on how the file's cells differ from those of a box
    cautions: tuple[str, ...] = ()  # on keys of the case that go against the file
    ground: Ground | None = None
    edges: tuple[Floats | None, ...] = ()  # of unequal cells along each axis, from 0 to 1
    factor: float = 1.0  # these three as in `FileArray`
    factor_yields: bool = False
    negative_is_active: bool | None = None
    uneven: frozenset[str] = frozenset()  # the notices that a box with its `widths` does not need
    is_plain: bool = False  # whether its first row is taken as the south, since nothing says

    @property
    def is_even(self) -> bool:
        return all(edges is None for edges in self.edges)

    @property
    def widths(self) -> tuple[tuple[float, ...], ...] | None:
        """Those of its cells along each axis, if they are unequal and it has a size."""
        if self.is_even or not self.size:
            return None
        axes = zip(self.edges, self.size, self.values.shape[::-1], strict=True)
        found = (
            np.full(n, size / n) if own is None else size * np.diff(own) for own, size, n in axes
        )
        return tuple(tuple(float(f"{width:.12g}") for width in own) for own in found)

    @property
    def whole(self) -> Floats:
        """The values of one that was read whole."""
        assert isinstance(self.values, np.ndarray)
        return self.values

    def slabs(self, part: int = 0, parts: int = 1) -> Iterable[Floats]:
        """All values, some at a time. Of those that stay on the disk, one of so many parts."""
        return (
            self.values.slabs(part, parts) if isinstance(self.values, DiskValues) else [self.values]
        )

    def covers(self, low: Floats, high: Floats) -> bool:
        """Whether it has a place on the map, and this box lies in it."""
        if not self.on_map or not self.size or not self.origin or len(self.size) != len(low):
            return False
        from_coordinates = bool(self.ground and self.ground.from_coordinates)
        if from_coordinates and is_unit_box(low, high):
            return False
        share = ROUNDING if from_coordinates else 1e-3
        slack = share * np.divide(self.size, self.values.shape[::-1])  # headers are rounded
        end = np.add(self.origin, self.size)
        return bool((low >= self.origin - slack).all() and (high <= end + slack).all())

    def at(self, points: Floats, low: Floats, high: Floats) -> Floats:
        """The values at points: by position if it covers this box, and else stretched over it."""
        start, size = low, high - low
        if self.covers(low, high):
            start, size = np.array(self.origin), np.array(self.size)
        counts, shares = np.array(self.values.shape[::-1]), (points - start) / size
        # A centre on an edge goes to the upper cell, whatever rounding has done to it.
        index = np.floor(shares * counts + 1e-6).astype(np.int64)
        for axis, edges in enumerate(self.edges):
            if edges is not None:
                index[:, axis] = np.searchsorted(edges, shares[:, axis] + 1e-9) - 1
        return self.values[tuple(np.clip(index, 0, counts - 1).T[::-1])]
