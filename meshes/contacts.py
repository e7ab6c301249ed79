"""Cells that touch only at a corner or along an edge. Nothing may pass there.

A fan is a set of cells around a node that are joined by facets. Each fan gets a node of its own.
The copies of a node follow it directly, which keeps the band of a block narrow.
"""

import functools

import numpy as np

from app.runtime.arrays import Integers, Mask, offsets_of
from meshes.cells import Cells, components
from meshes.grid import Grid, lattice_index


def parted(cells: Cells, fans: Integers) -> Cells:
    """The cells with a node per fan. `fans` counts from 0 at each node, and has one per corner."""
    later = fans > 0
    if not later.any():
        return cells
    copies = np.ones(len(cells.points), np.int64)
    np.maximum.at(copies, cells.corners[later], fans[later].astype(np.int64) + 1)
    return Cells(cells.points.repeat(copies, axis=0), offsets_of(copies)[cells.corners] + fans)


def fans_of(cells: Cells) -> Integers:
    """The fan of each corner of each cell. Those of a node are in the order of their cells."""
    on_rim = np.zeros(len(cells.points), bool)  # only there can a node have several
    on_rim[cells.facet_nodes(cells.exterior)] = True
    at_rim = on_rim[cells.corners]
    nodes, slots = cells.corners[at_rim], np.cumsum(at_rim).reshape(at_rim.shape) - 1
    pairs = cells.facet_pairs // len(cells.facet_corners)
    first, second = pairs[:, at_rim.any(axis=1)[pairs].all(axis=0)]
    alike = cells.corners[first, :, None] == cells.corners[second, None, :]
    pair, here, there = np.nonzero(alike & at_rim[first, :, None])
    fan = components(len(nodes), slots[first[pair], here], slots[second[pair], there])
    leaders = np.unique(fan, return_index=True)[1]
    order = np.lexsort((leaders, nodes[leaders]))
    ordered, places = nodes[leaders[order]], np.empty(len(order), np.int64)
    places[order] = np.arange(len(order)) - np.searchsorted(ordered, ordered)
    fans = np.zeros(cells.corners.shape, np.int64)
    fans[at_rim] = places[fan]
    return fans


def box_fans(grid: Grid, active: Mask, corners: Integers) -> Integers:
    """`fans_of` for the active cells of a box, from a table. `corners` are the grid's nodes."""
    count = 2**grid.dimension
    patterns, mask = np.zeros(grid.nodes[::-1], np.uint8), active.reshape(grid.cells[::-1])
    for corner, offset in enumerate(lattice_index(np.arange(count), (2,) * grid.dimension)):
        part = tuple(map(slice, offset, offset + grid.cells))[::-1]
        patterns[part] |= mask * np.uint8(1 << corner)
    return _fan_table(grid.dimension)[patterns.ravel()[corners], np.arange(count)]


@functools.cache
def _fan_table(dimension: int) -> np.ndarray:
    """Bit k of a row's number says that the cell which has the node as its corner k is active."""
    count = 2**dimension
    table = np.zeros((2**count, count), np.int8)
    for pattern, row in enumerate(table):
        left, fan = {corner for corner in range(count) if pattern >> corner & 1}, 0
        while left:
            reached = {max(left)}  # the cell with the lowest id
            while reached:
                row[list(reached)] = fan
                left -= reached
                reached = left & {k ^ 1 << axis for k in reached for axis in range(dimension)}
            fan += 1
    return table
