"""The value of a fine function at a point, as weights on the nodes."""

import math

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
        # Where cells touch at a corner the value has a jump, so the lowest cell id decides.
        chosen = np.flatnonzero(near)[np.argsort(partition.cell_ids[near])]
        cell, nodes, weights = _weights_in(cells, chosen, point)
        own = int(partition.cell_ids[cell]) if len(nodes) else math.inf
        lowest = comm.allreduce(own, MPI.MIN)
        found.append((nodes, weights * (own == lowest)) if lowest < math.inf else None)
    return found


def _weights_in(cells: Cells, chosen: Integers, point: Floats) -> tuple[int, Integers, Floats]:
    element = basix.create_element(basix.ElementFamily.P, basix.CellType[cells.shape], 1)
    mapping = dolfinx.fem.coordinate_element(element)
    for cell, nodes in zip(chosen, cells.corners[chosen], strict=True):
        # Centred and scaled, so that map coordinates such as 5e6 m lose no digits.
        corners = cells.points[nodes] - point
        corners /= np.ptp(corners, axis=0)
        weights = element.tabulate(0, mapping.pull_back(np.zeros((1, len(point))), corners)).ravel()
        if weights.min() >= -_SLACK:
            return cell, nodes, weights
    return -1, np.empty(0, np.int64), np.empty(0)
