"""The value of a fine function at a point, as weights on the nodes."""

import functools
import math
from collections.abc import Iterator

import basix
import dolfinx
import numpy as np
from mpi4py import MPI

from app.runtime.arrays import Floats, Integers
from meshes.cells import Cells
from meshes.partition import Partition

_SLACK = 1e-7  # of a cell's width: a point on the boundary is inside despite rounding

type PointWeights = tuple[Integers, Floats]  # nodes of a partition, and their weights
type _Holder = tuple[int, Integers, Floats]  # a cell, its nodes, and their weights


def point_weights(partition: Partition, points: Floats) -> list[PointWeights | None]:
    """Per point, the weights, which one rank alone has; None for a point outside the mesh."""
    comm, found = partition.comm, list[PointWeights | None]()
    none = -1, np.empty(0, np.int64), np.empty(0)
    for holders in _holders(partition, points):
        # Where cells touch at a corner the value has a jump, so the lowest cell id decides.
        cell, nodes, weights = next(holders, none)
        own = int(partition.cell_ids[cell]) if len(nodes) else math.inf
        lowest = comm.allreduce(own, MPI.MIN)
        found.append((nodes, weights * (own == lowest)) if lowest < math.inf else None)
    return found


def summed_weights(
    partition: Partition, points: Floats, sizes: Floats, density: Floats
) -> PointWeights:
    """Those of Σ size × density × u over the points. Cells that share a point count equally."""
    holders = [list(own) for own in _holders(partition, points)]
    counts = partition.comm.allreduce(np.array([len(own) for own in holders]))
    nodes, weights = [np.empty(0, np.int64)], [np.empty(0)]
    for own, share in zip(holders, sizes / np.maximum(counts, 1), strict=True):
        nodes += [corners for _, corners, _ in own]
        weights += [share * density[cell] * hats for cell, _, hats in own]
    return np.concatenate(nodes), np.concatenate(weights)


def levels_above(partition: Partition, point: Floats) -> Floats:
    """The z of the corners of the cells that lie over or under this point of a map. Collective."""
    cells = partition.cells
    corners = cells.points[cells.corners[_near(cells, point, point)]]
    return np.unique(np.concatenate(partition.comm.allgather(np.unique(corners[..., 2]))))


def _near(cells: Cells, low: Floats, high: Floats, among: Integers | None = None) -> Integers:
    """The cells whose boxes meet this one, along as many axes as it has."""
    chosen = np.arange(len(cells.corners)) if among is None else among
    for axis, (start, stop) in enumerate(zip(low, high, strict=True)):
        places = [cells.points[:, axis].take(corner) for corner in cells.corners[chosen].T]
        least, most = (functools.reduce(pick, places) for pick in (np.minimum, np.maximum))
        slack = _SLACK * (most - least)
        chosen = chosen[(least - slack <= stop) & (most + slack >= start)]
    return chosen


def _holders(partition: Partition, points: Floats) -> Iterator[Iterator[_Holder]]:
    """Per point, the own cells that hold it, in the order of their ids."""
    cells = partition.cells
    among = _near(cells, points.min(axis=0), points.max(axis=0)) if len(points) else None
    for point in points:
        near = _near(cells, point, point, among)
        yield _weights_in(cells, near[np.argsort(partition.cell_ids[near])], point)


def _weights_in(cells: Cells, chosen: Integers, point: Floats) -> Iterator[_Holder]:
    element = basix.create_element(basix.ElementFamily.P, basix.CellType[cells.shape], 1)
    mapping = dolfinx.fem.coordinate_element(element)
    for cell, nodes in zip(chosen, cells.corners[chosen], strict=True):
        # Centred and scaled, so that map coordinates such as 5e6 m lose no digits.
        corners = cells.points[nodes] - point
        corners /= np.ptp(corners, axis=0)
        weights = element.tabulate(0, mapping.pull_back(np.zeros((1, len(point))), corners)).ravel()
        if weights.min() >= -_SLACK:
            yield cell, nodes, weights
