"""A Gmsh mesh as cells of one shape, with its physical groups."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from app.readers import msh, simplices
from app.readers.text import ReadError
from app.runtime.arrays import Floats, Integers, contains, row_numbers

_CORNERS = {  # in the order that DOLFINx wants
    msh.TRIANGLE: [0, 1, 2],
    msh.QUADRILATERAL: [0, 1, 3, 2],
    msh.TETRAHEDRON: [0, 1, 2, 3],
    msh.HEXAHEDRON: [0, 1, 3, 2, 4, 5, 7, 6],
}

type _Groups = dict[str, Integers]
type _Listed = tuple[Integers, _Groups]  # the nodes of elements, and the elements of each group


@dataclass(frozen=True, eq=False)
class GmshMesh:
    """A mesh with its physical groups."""

    points: Floats
    corners: Integers  # per cell
    regions: _Groups  # their cells
    sides: _Groups  # the nodes of their facets, a row each, with -1 for a node of no cell


def parse_gmsh(content: bytes, first_rules: bool = False) -> GmshMesh:
    """The mesh in a file's bytes. A group without a name goes by its number.

    `first_rules` gives the groups as the first release read them, for its checkpoints.
    """
    file = msh.read_msh(content)
    points = np.vstack([points for _, points in file.nodes])
    kinds = {block.type for block in file.elements if len(block.nodes)}
    dimension = max((msh.DIMENSIONS[kind] for kind in kinds), default=0)
    if dimension < 2:
        raise ReadError("it has no cells; put the surfaces or volumes in a physical group")
    solids, faces = (
        {
            kind: _listed(file, kind, first_rules)
            for kind in sorted(kinds)
            if msh.DIMENSIONS[kind] == d
        }
        for d in (dimension, dimension - 1)
    )
    solids = {kind: _distinct(*listed) for kind, listed in solids.items()}
    for nodes, _ in solids.values():
        if nodes.min() < 0:
            raise ReadError(f"a cell has a node that the file does not list; {msh.SAVE_AGAIN}")
        if not np.isfinite(points).all(axis=1)[nodes].all():
            raise ReadError(f"a node has a coordinate that is not finite; {msh.SAVE_AGAIN}")
    (corners, regions), (facets, sides) = _of_one_shape(solids, faces, points)
    used = _banded_order(corners, len(points))
    number = np.full(len(points) + 1, -1)
    number[used] = np.arange(len(used))
    points = _in_its_plane(points[used], dimension == 2)
    _check_cells(points[number[corners]])
    sides = {name: number[facets[members]] for name, members in sides.items()}
    return GmshMesh(points, number[corners], regions, sides)


def _listed(file: msh.MshFile, kind: int, first_rules: bool) -> _Listed:
    """All elements of one type. A node is its place in the file, or -1 if it has none."""
    names = file.names
    if first_rules:  # a name stood for its last group only
        names = {key: name for name, key in {name: key for key, name in names.items()}.items()}
    blocks = [block for block in file.elements if block.type == kind]
    groups, start = defaultdict(list), 0
    for block in blocks:
        for place, tags in enumerate((block.groups if first_rules else np.abs(block.groups)).T):
            for tag in np.unique(tags[tags != 0]).tolist():
                name = names.get((msh.DIMENSIONS[kind], tag))
                if name or not (first_rules and place):
                    groups[name or str(tag)].append(start + np.flatnonzero(tags == tag))
        start += len(block.nodes)
    tags = np.concatenate([tags for tags, _ in file.nodes])
    order, wanted = np.argsort(tags), np.vstack([block.nodes for block in blocks])
    known, nodes = contains(tags[order], wanted.ravel()), np.full(wanted.size, -1)
    nodes[known] = order[np.searchsorted(tags[order], wanted.ravel()[known])]
    return nodes.reshape(wanted.shape), _united(groups)


def _united(groups: dict[str, list[Integers]]) -> _Groups:
    return {name: np.unique(np.concatenate(groups[name])) for name in sorted(groups)}


def _distinct(nodes: Integers, groups: _Groups) -> _Listed:
    """Version 2.2 repeats a cell for each group that holds it."""
    _, first, cell_of = np.unique(row_numbers(nodes), return_index=True, return_inverse=True)
    cell_of = np.argsort(np.argsort(first))[cell_of]
    return nodes[np.sort(first)], {name: np.unique(cell_of[own]) for name, own in groups.items()}


def _of_one_shape(
    solids: dict[int, _Listed], faces: dict[int, _Listed], points: Floats
) -> tuple[_Listed, _Listed]:
    """The cells and the facets. DOLFINx takes one shape, so a mixture is cut into simplices."""
    kind = min(solids)
    if len(solids) == 1 and kind in _CORNERS:
        facet = {msh.TETRAHEDRON: msh.TRIANGLE, msh.HEXAHEDRON: msh.QUADRILATERAL}
        nodes, regions = solids[kind]
        own = faces.get(facet.get(kind, msh.LINE), (nodes[:0], {}))
        return (nodes[:, _CORNERS[kind]], regions), own
    ranks, planar = simplices.seniority(points), msh.DIMENSIONS[kind] == 2

    def cut(listed: dict[int, _Listed]) -> Iterator[tuple[Integers, Integers, _Groups]]:
        for kind, (nodes, groups) in listed.items():
            if kind in (msh.HEXAHEDRON, msh.PRISM, msh.PYRAMID):
                yield *simplices.tetrahedra(kind, nodes, ranks), groups
            elif kind != msh.QUADRILATERAL:
                yield nodes, np.arange(len(nodes)), groups
            else:
                halves = (
                    simplices.plane_triangles(nodes, points)
                    if planar
                    else simplices.face_triangles(nodes, ranks)
                )
                yield halves.reshape(-1, 3), np.arange(len(nodes)).repeat(2), groups

    return _joined(cut(solids)), _joined(cut(faces))


def _joined(parts: Iterator[tuple[Integers, Integers, _Groups]]) -> _Listed:
    """Each part has simplices, the element that each was cut from, and those elements' groups."""
    rows, groups = list[Integers](), defaultdict(list)
    for nodes, parents, own in parts:
        for name, members in own.items():
            groups[name].append(sum(map(len, rows)) + np.flatnonzero(contains(members, parents)))
        rows.append(nodes)
    return np.vstack(rows or [np.empty((0, 1), np.int64)]), _united(groups)


def _banded_order(corners: Integers, count: int) -> Integers:
    """The nodes in use, in an order that gives every block a narrow band."""
    rows = np.repeat(np.arange(len(corners)), corners.shape[1])
    incidence = sparse.csr_array(
        (np.ones(corners.size), (rows, corners.ravel())), (len(corners), count)
    )
    order = csgraph.reverse_cuthill_mckee((incidence.T @ incidence).tocsr(), symmetric_mode=True)
    return order[np.isin(order, corners)].astype(np.int64)


def _in_its_plane(points: Floats, planar: bool) -> Floats:
    extent = np.ptp(points, axis=0)
    if planar and extent[2] > 1e-9 * extent.max():
        raise ReadError(
            "its cells are surfaces that do not lie in one x-y plane; put a 2D mesh in that plane, "
            "or put the volumes of a 3D mesh in a physical group"
        )
    return points[:, :2] if planar else points


def _check_cells(corners: Floats) -> None:
    """The Jacobian must not vanish, nor change its sign from corner to corner."""
    size = corners.shape[2]
    if corners.shape[1] == size + 1:
        frames = (corners[:, 1:] - corners[:, :1])[:, None]
    else:
        at, bits = np.arange(2**size)[:, None], 1 << np.arange(size)
        frames = corners[:, at | bits] - corners[:, at & ~bits]
    with np.errstate(all="ignore"):
        volumes = np.linalg.det(frames) / np.linalg.norm(frames, axis=3).prod(axis=2)
        total = volumes.sum(axis=1, keepdims=True)
        sound = (np.abs(total[:, 0]) > 1e-12) & (volumes * np.sign(total) > -1e-9).all(axis=1)
    if not sound.all():
        place = ", ".join(f"{x:.6g}" for x in corners[np.argmin(sound)].mean(axis=0))
        raise ReadError(f"the cell at ({place}) is flat or folded; mesh that part again")
