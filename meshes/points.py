"""The value of a fine function at a point, as weights on the nodes."""

import dolfinx
import numpy as np
from mpi4py import MPI
from scipy import sparse

from meshes.arrays import Floats, Integers, Mask
from meshes.domain import Domain

_SLACK = 1e-7  # of a cell's width: a point on the boundary is inside despite rounding


def point_weights(domain: Domain, points: Floats) -> tuple[sparse.csr_array, Mask]:
    """One row per point over the owned nodes, and whether each point lies in the domain."""
    comm = domain.comm
    rows, inside = [sparse.csr_array((0, domain.owned_count))], []
    reach = np.zeros(domain.dimension)
    for corner in domain.cell_nodes.T if len(points) else ():
        offsets = np.abs(domain.node_points[corner] - domain.cell_centres)
        reach = np.maximum(reach, offsets.max(axis=0, initial=0))
    for point in points:
        near = np.all(np.abs(domain.cell_centres - point) <= reach * (1 + 2 * _SLACK), axis=1)
        nodes, weights = _weights_in(domain, np.flatnonzero(near), point)
        finder = comm.allreduce(comm.rank if len(nodes) else comm.size, MPI.MIN)
        summed = domain.sum_at_nodes(nodes, weights * (finder == comm.rank))
        rows.append(sparse.csr_array(summed[None, : domain.owned_count]))
        inside.append(finder < comm.size)
    return sparse.vstack(rows, format="csr"), np.array(inside, bool)


def _weights_in(domain: Domain, cells: Integers, point: Floats) -> tuple[Integers, Floats]:
    element: dolfinx.fem.FiniteElement = domain.space.element
    for nodes in domain.cell_nodes[cells]:
        # Centred and scaled, so that map coordinates such as 5e6 m lose no digits.
        corners = domain.node_points[nodes] - point
        corners /= np.ptp(corners, axis=0)
        reference = domain.mesh.geometry.cmaps[0].pull_back(np.zeros((1, len(point))), corners)
        weights = element.basix_element.tabulate(0, reference).ravel()
        if weights.min() >= -_SLACK:
            return nodes, weights
    return np.empty(0, np.int64), np.empty(0)
