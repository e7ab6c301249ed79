"""Named groups of facets on the boundary of a mesh."""

import numpy as np

from app.runtime.arrays import Integers, row_numbers
from meshes.cells import Cells
from meshes.grid import Grid, lattice_index
from meshes.partition import Partition

BOX_SIDES = ("left", "right", "bottom", "top", "front", "back")


def box_sides(grid: Grid, cells: Cells, cell_ids: Integers) -> dict[str, Integers]:
    """The facets of these cells in each face of the box."""
    index, facets, sides = lattice_index(cell_ids, grid.cells), cells.facet_corners, {}
    for number, name in enumerate(BOX_SIDES[: 2 * grid.dimension]):
        axis, upper = divmod(number, 2)
        place = np.argmax((facets >> axis & 1 == upper).all(axis=1))
        outermost = np.flatnonzero(index[:, axis] == upper * (grid.cells[axis] - 1))
        sides[name] = outermost * len(facets) + place
    return sides


def matching_facets(partition: Partition, groups: dict[str, Integers]) -> dict[str, Integers]:
    """The exterior facets of each group, which is given by the node ids of its facets."""
    facets, found = partition.exterior, {}
    ids = partition.node_ids[partition.cells.facet_nodes(facets)]
    for name, rows in groups.items():
        numbers = row_numbers(np.vstack([ids, rows]))
        found[name] = facets[np.isin(numbers[: len(facets)], numbers[len(facets) :])]
    return found
