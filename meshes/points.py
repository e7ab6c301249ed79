"""The value of a fine function at a point, as weights on the nodes."""

import basix
import dolfinx
import numpy as np
from mpi4py import MPI

from app.runtime.arrays import Floats, Integers
from meshes.cells import Cells
from meshes.partition import Partition

_SLACK = 1e-7  # of a cell's width: a point on the boundary is inside despite rounding

type PointWeights = tuple[Integers, Floats]  # nodes of a partition, and their weights


def point_weights(partition: Partition, points: Floats) -> list[PointWeights | None]:
    """Per point, the weights, which one rank alone has; None for a point outside the mesh."""
    comm, cells, found = partition.comm, partition.cells, list[PointWeights | None]()
    reach = np.zeros(cells.dimension)
    for corner in cells.corners.T if len(points) else ():
        offsets = np.abs(cells.points[corner] - cells.centres)
        reach = np.maximum(reach, offsets.max(axis=0, initial=0))
    for point in points:
        near = np.all(np.abs(cells.centres - point) <= reach * (1 + 2 * _SLACK), axis=1)
        nodes, weights = _weights_in(cells, np.flatnonzero(near), point)
        finder = comm.allreduce(comm.rank if len(nodes) else comm.size, MPI.MIN)
        found.append((nodes, weights * (finder == comm.rank)) if finder < comm.size else None)
    return found


def _weights_in(cells: Cells, chosen: Integers, point: Floats) -> PointWeights:
    element = basix.create_element(basix.ElementFamily.P, basix.CellType[cells.shape], 1)
    mapping = dolfinx.fem.coordinate_element(element)
    for nodes in cells.corners[chosen]:
        # Centred and scaled, so that map coordinates such as 5e6 m lose no digits.
        corners = cells.points[nodes] - point
        corners /= np.ptp(corners, axis=0)
        weights = element.tabulate(0, mapping.pull_back(np.zeros((1, len(point))), corners)).ravel()
        if weights.min() >= -_SLACK:
            return nodes, weights
    return np.empty(0, np.int64), np.empty(0)
