"""The nodes, sides and blocks of a box, found from its active cells with NumPy alone."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from meshes.arrays import Floats, Integers, Mask
from meshes.grid import Grid, lattice_index, lattice_number

_SLACK = 1e-7  # of a cell's width: a point on the boundary is inside despite rounding


@dataclass(frozen=True, eq=False)
class Lattice:
    """Its arrays are indexed x, y[, z]."""

    grid: Grid
    active: Mask

    @cached_property
    def nodes(self) -> Mask:
        return np.any(self._around_nodes(self.active, False), axis=0)

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        axes = range(self.grid.dimension)
        used = [np.flatnonzero(self.nodes.any(axis=tuple(set(axes) - {axis}))) for axis in axes]
        low, high = np.array([along[[0, -1]] for along in used]).T * self.grid.spacing
        return self.grid.origin + low, self.grid.origin + high

    def points(self, nodes: Mask) -> Floats:
        return self.grid.origin + np.argwhere(nodes.T)[:, ::-1] * self.grid.spacing

    def holds(self, point: tuple[float, ...]) -> bool:
        with np.errstate(all="ignore"):
            place = np.clip((np.array(point) - self.grid.origin) / self.grid.spacing, -2, 2**31)
        near = (
            slice(max(0, math.floor(x - _SLACK)), max(0, math.floor(x + _SLACK) + 1)) for x in place
        )
        return bool(self.active[tuple(near)].any())

    def side(self, axis: int, upper: bool) -> Mask:
        """The nodes of the facets in one face of the box."""
        nodes = np.zeros_like(self.nodes)
        np.moveaxis(nodes, axis, 0)[-upper] = np.moveaxis(self.nodes, axis, 0)[-upper]
        return nodes

    def rim(self) -> Mask:
        """The nodes of the facets between active and inactive cells."""
        return self.nodes & np.any(self._around_nodes(~self.active, False), axis=0)

    def block_labels(self, blocks: tuple[int, ...]) -> Integers:
        """Of each cell, or −1. Around inactive cells, blocks are split and joined as in a run."""
        grid = self.grid
        places = [
            (np.arange(1, n + 1) * b - 1) // n for n, b in zip(grid.cells, blocks, strict=True)
        ]
        labels = np.ravel_multi_index(np.ix_(*places), blocks, order="F")
        if self.active.all():
            return labels
        from meshes.cells import Cells
        from meshes.partition import connected_labels

        index = np.argwhere(self.active.T)[:, ::-1]
        offsets = lattice_index(np.arange(2**grid.dimension), (2,) * grid.dimension)
        corners = lattice_number(index, grid.nodes)[:, None] + lattice_number(offsets, grid.nodes)
        own = labels.T[self.active.T]
        cells = Cells(np.empty((0, grid.dimension)), corners)
        labels[...] = -1
        labels.T[self.active.T] = connected_labels(cells, own, len(own) / len(np.unique(own)))
        return labels

    def block_rooms(self, labels: Integers, given: Mask) -> Integers:
        """The nodes of each block that are neither shared nor given."""
        count, around = int(labels.max()) + 1, self._around_nodes(labels, -1)
        owner = np.maximum.reduce(around)
        shared = np.any([(other >= 0) & (other != owner) for other in around], axis=0)
        skeleton = shared | given
        rooms = np.bincount(owner[self.nodes & ~skeleton], minlength=count)
        held = np.isin(np.arange(count), np.concatenate([other[skeleton] for other in around]))
        return rooms - ~held  # a block that touches nothing keeps one node

    def _around_nodes(self, values: np.ndarray, outside: int) -> list[np.ndarray]:
        """For each corner, the values of the cells that have the nodes there."""
        padded = np.pad(values, 1, constant_values=outside)
        shifts = itertools.product((slice(-1), slice(1, None)), repeat=self.grid.dimension)
        return [padded[shift] for shift in shifts]
