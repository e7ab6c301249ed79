"""A box of equal quadrilaterals or hexahedra, cut into a lattice of coarse blocks."""

import math

import numpy as np
from mpi4py import MPI

from meshes.arrays import Integers, Mask, even_split
from meshes.cells import Cells
from meshes.domain import Domain, bisection_order, create_mesh_in_place, input_order
from meshes.grid import Grid, lattice_index, lattice_number
from meshes.partition import connected_labels, divide


def create_box_domain(comm: MPI.Intracomm, grid: Grid, blocks: tuple[int, ...]) -> Domain:
    """Each rank makes only the cells of its own blocks, which need not divide the cells."""
    positions = lattice_index(np.arange(math.prod(blocks)), blocks).astype(float)
    positions = positions[bisection_order(positions)]
    block_offsets = even_split(len(positions), comm.size)
    own = np.arange(block_offsets[comm.rank], block_offsets[comm.rank + 1])
    edges = [even_split(cells, count) for cells, count in zip(grid.cells, blocks, strict=True)]
    cells_of = [_block_cells(edges, positions[block].astype(np.int64)) for block in own]
    cells = np.concatenate([np.empty((0, grid.dimension), np.int64), *cells_of])

    node_run = even_split(math.prod(grid.nodes), comm.size)[comm.rank : comm.rank + 2]
    points = grid.origin + lattice_index(np.arange(*node_run), grid.nodes) * grid.spacing
    shape = "quadrilateral" if grid.dimension == 2 else "hexahedron"
    mesh = create_mesh_in_place(comm, shape, _corners(grid, cells), points)

    order = input_order(comm, mesh)
    cell_blocks = np.repeat(own, np.array([len(part) for part in cells_of], np.int64))
    cell_ids = lattice_number(cells, grid.cells)
    return Domain(comm, mesh, cell_ids[order], cell_blocks[order], positions, block_offsets)


def create_masked_domain(
    comm: MPI.Intracomm, grid: Grid, blocks: tuple[int, ...], active: Mask
) -> Domain:
    """The active cells alone. The lattice's blocks are split and joined until each is connected."""
    ids = np.flatnonzero(active)
    index = lattice_index(ids, grid.cells)
    nodes, corners = np.unique(_corners(grid, index), return_inverse=True)
    cells = Cells(grid.origin + lattice_index(nodes, grid.nodes) * grid.spacing, corners)
    places = ((index + 1) * np.array(blocks, np.int64) - 1) // np.array(grid.cells, np.int64)
    labels = lattice_number(places, blocks)
    labels = connected_labels(cells, labels, len(ids) / len(np.unique(labels)))
    sizes = np.bincount(labels)
    positions = np.array([np.round(np.bincount(labels, along) / sizes) for along in places.T]).T
    return divide(comm, cells, ids, labels, positions)


def _corners(grid: Grid, cells: Integers) -> Integers:
    offsets = lattice_index(np.arange(2**grid.dimension), (2,) * grid.dimension)
    return lattice_number(cells, grid.nodes)[:, None] + lattice_number(offsets, grid.nodes)


def _block_cells(edges: list[Integers], position: Integers) -> Integers:
    low, high = np.array([edge[i : i + 2] for edge, i in zip(edges, position, strict=True)]).T
    return low + lattice_index(np.arange(np.prod(high - low)), tuple(high - low))
