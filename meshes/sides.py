"""Named groups of facets, on the boundary of a mesh or inside it."""

from dataclasses import dataclass

import numpy as np

from app.runtime.arrays import Integers, contains, row_numbers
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


@dataclass(frozen=True, eq=False)
class InnerFacets:
    """The facets of a group that have a cell on either side, as faces of this rank's cells."""

    first: Integers  # one face of each
    second: Integers  # the other face, which may be on another rank


def matching_facets(cells: Cells, groups: list[Integers]) -> list[tuple[Integers, int]]:
    """Per group, the facets that have the nodes of one of its rows, and how many rows have none."""
    if not groups:
        return []
    rows = np.vstack(groups)
    listed = np.zeros(len(cells.points) + 1, bool)  # a row has -1 for a node of no cell
    listed[rows] = True
    facets = np.flatnonzero(listed[cells.corners][:, cells.facet_corners].all(axis=2))
    numbers = row_numbers(np.vstack([cells.facet_nodes(facets), rows]))
    own, *wanted = np.split(numbers, np.cumsum([len(facets), *map(len, groups[:-1])]))
    is_facet = np.bincount(own, minlength=len(numbers)) > 0
    return [(facets[np.isin(own, part)], int(np.sum(~is_facet[part]))) for part in wanted]


def own_facets(
    partition: Partition, whole: Cells, facets: Integers
) -> tuple[Integers, InnerFacets]:
    """This rank's share of some facets of the whole mesh: the exterior ones, and the others."""

    def own(chosen: Integers) -> Integers:
        cells, places = np.divmod(np.sort(chosen), len(whole.facet_corners))
        here = contains(partition.cell_ids, cells)
        local = np.searchsorted(partition.cell_ids, cells[here])
        return local * len(whole.facet_corners) + places[here]

    outer = contains(whole.exterior, facets)
    inner = whole.facet_pairs[:, :0]
    if not outer.all():
        inner = whole.facet_pairs[:, np.isin(whole.facet_pairs, facets[~outer]).any(axis=0)]
    return own(facets[outer]), InnerFacets(*map(own, inner))
