"""A box of intervals, quadrilaterals or hexahedra, cut into a lattice of coarse blocks."""

import math
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from app.runtime.arrays import Integers, Mask, even_split, own_run, renumbered
from meshes.cells import Cells
from meshes.coarsening import connected_labels
from meshes.contacts import box_fans, parted
from meshes.grid import Grid, lattice_index, lattice_number
from meshes.partition import Partition, bisection_order, divide
from meshes.sides import box_sides


def partition_box(comm: MPI.Intracomm, grid: Grid, blocks: tuple[int, ...]) -> Partition:
    """Make only the cells of this rank's blocks, which need not divide the cells."""
    positions = lattice_index(np.arange(math.prod(blocks)), blocks).astype(float)
    positions = positions[bisection_order(positions)]
    own = np.r_[own_run(len(positions), comm.rank, comm.size)]
    edges = [even_split(cells, count) for cells, count in zip(grid.cells, blocks, strict=True)]
    cells_of = [_block_cells(edges, positions[block].astype(np.int64)) for block in own]
    index = np.concatenate([np.empty((0, grid.dimension), np.int64), *cells_of])
    node_ids, corners = renumbered(_corners(grid, index))
    cells, cell_ids = Cells(grid.points(node_ids), corners), lattice_number(index, grid.cells)
    planes = zip(lattice_index(node_ids, grid.nodes).T, edges, strict=True)
    return Partition(
        comm,
        cells,
        cell_ids,
        np.repeat(own, np.array([len(part) for part in cells_of], np.int64)),
        node_ids,
        np.sum([np.isin(along, edge[1:-1]) for along, edge in planes], axis=0) > 0,
        np.concatenate(list(box_sides(grid, cells, cell_ids).values())),
        grid.points(np.r_[own_run(math.prod(grid.nodes), comm.rank, comm.size)]),
        positions,
    )


def partition_masked_box(
    comm: MPI.Intracomm, grid: Grid, blocks: tuple[int, ...], active: Mask, leaky: bool = False
) -> Partition:
    """Make the active cells alone. Blocks are split and joined until each is connected.

    Cells that touch without a common facet share no node, unless the mesh is to be `leaky`.
    """
    ids = np.flatnonzero(active)
    index = lattice_index(ids, grid.cells)
    nodes, corners = renumbered(_corners(grid, index))
    cells, fans = Cells(grid.points(nodes), corners), box_fans(grid, active, nodes[corners])
    cells = cells if leaky else parted(cells, fans)
    places = ((index + 1) * np.array(blocks, np.int64) - 1) // np.array(grid.cells, np.int64)
    labels = lattice_number(places, blocks)
    labels = connected_labels(cells, labels, len(ids) / len(np.unique(labels)))
    sizes = np.bincount(labels)
    positions = np.array([np.round(np.bincount(labels, along) / sizes) for along in places.T]).T
    return replace(divide(comm, cells, ids, labels, positions), leaks=leaky and bool(fans.any()))


def _corners(grid: Grid, cells: Integers) -> Integers:
    offsets = lattice_index(np.arange(2**grid.dimension), (2,) * grid.dimension)
    return lattice_number(cells, grid.nodes)[:, None] + lattice_number(offsets, grid.nodes)


def _block_cells(edges: list[Integers], position: Integers) -> Integers:
    low, high = np.array([edge[i : i + 2] for edge, i in zip(edges, position, strict=True)]).T
    return low + lattice_index(np.arange(np.prod(high - low)), tuple(high - low))
