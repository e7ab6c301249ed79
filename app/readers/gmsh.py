"""Gmsh meshes, versions 2.2 and 4.1, with their physical groups."""

import contextlib
import io
import re
import tempfile
import warnings
from collections import defaultdict
from dataclasses import dataclass

import meshio
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from app.readers import limits
from app.readers.text import ReadError, decode
from app.runtime.arrays import Floats, Integers, row_numbers

_CORNERS = {  # meshio's names, with the order that DOLFINx wants
    "triangle": [0, 1, 2],
    "quad": [0, 1, 3, 2],
    "tetra": [0, 1, 2, 3],
    "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6],
}
_FACET = {"triangle": "line", "quad": "line", "tetra": "triangle", "hexahedron": "quad"}
_LONG_INTEGER = re.compile(rf"(?<!\S)[1-9][0-9]{{{len(str(limits.MAX_GMSH_TAG))},}}(?!\S)")
_SAVE_AGAIN = "save it again from Gmsh, in format 4.1 or 2.2"


@dataclass(frozen=True, eq=False)
class GmshMesh:
    """A mesh with its physical groups."""

    points: Floats
    corners: Integers  # per cell
    regions: dict[str, Integers]  # their cells
    sides: dict[str, Integers]  # the nodes of their facets, a row each


def parse_gmsh(content: bytes) -> GmshMesh:
    """The mesh in a file's bytes. A group without a name goes by its number."""
    mesh = _load(content)
    kind = _cell_kind(mesh)
    listed, regions = _elements(mesh, kind)
    if not 0 <= listed.min() <= listed.max() < len(mesh.points):
        raise ReadError(f"a cell has a node that the file does not list; {_SAVE_AGAIN}")
    # Version 2.2 repeats a cell for each group that holds it.
    _, first, cell_of = np.unique(row_numbers(listed), return_index=True, return_inverse=True)
    corners = listed[np.sort(first)][:, _CORNERS[kind]]
    cell_of = np.argsort(np.argsort(first))[cell_of]
    used = _banded_order(corners, len(mesh.points))
    number = np.full(len(mesh.points) + 1, -1)
    number[used] = np.arange(len(used))
    points = _in_its_plane(mesh.points[used], kind in ("triangle", "quad"))
    _check_cells(points[number[corners]])
    facets, sides = _elements(mesh, _FACET[kind])
    facets = number[np.clip(facets, -1, len(mesh.points))]
    return GmshMesh(
        points,
        number[corners],
        {name: np.unique(cell_of[members]) for name, members in regions.items()},
        {name: facets[members] for name, members in sides.items()},
    )


def _load(content: bytes) -> meshio.Mesh:
    if not re.match(rb"\$MeshFormat\s+\S+\s+1\s", content):  # text, saved in any way
        lines = (line.strip() for line in decode(content).split("\n"))
        text = "\n".join(filter(None, lines))
        _check_counts(text)
        content = _all_entities_in_groups(text).encode() + b"\n"
    if b"$MeshFormat" not in content[:4000] or b"$EndElements" not in content:
        raise ReadError(f"it is not a whole Gmsh mesh; {_SAVE_AGAIN}")
    with tempfile.NamedTemporaryFile(suffix=".msh") as plain:
        plain.write(content)
        plain.flush()
        try:
            with (
                contextlib.redirect_stderr(io.StringIO()),
                warnings.catch_warnings(action="ignore"),
            ):
                return meshio.gmsh.read(plain.name)
        except Exception as error:  # meshio's parser raises errors of many kinds
            if "Incompatible cell data" in str(error):
                raise ReadError("some elements are in no group; save the mesh as text") from None
            raise ReadError(f"its nodes or elements cannot be read; {_SAVE_AGAIN}") from None


def _check_counts(text: str) -> None:
    """meshio fills arrays as long as the counts and the tags say, before it reads what follows."""
    old = "$MeshFormat\n2" in text[:4000]
    for name in ("Entities", "Nodes", "Elements"):
        section = text.partition(f"${name}\n")[2].partition("$End")[0]
        if not _LONG_INTEGER.search(section):
            continue
        for number, words in enumerate(map(str.split, section.split("\n"))):
            if name == "Entities" and number:
                words = words[7:]
            elif name == "Nodes" and number:
                words = words[:1] if old else [] if len(words) == 3 else words
            for word in filter(_LONG_INTEGER.fullmatch, words):
                raise ReadError(
                    f"${name} has the count or tag {word[:30]}, over the limit of "
                    f"{limits.MAX_GMSH_TAG:,}; renumber the mesh in Gmsh and save it again"
                )


def _all_entities_in_groups(text: str) -> str:
    """meshio fails on a 4.1 file with elements in no group, so put those in group 0."""
    found = re.search(r"^\$Entities\n(\d{1,9})\s.*\n((?:[^$].*\n)*)", text, re.MULTILINE)
    if not found or not re.search(r"\$MeshFormat\n4\.1", text):
        return text
    rows = [line.split() for line in found[2].splitlines()]
    for number, words in enumerate(rows):
        at = 4 if number < int(found[1]) else 7
        if words[at : at + 1] == ["0"]:
            words[at] = "1 0"
    body = "".join(" ".join(words) + "\n" for words in rows)
    return text[: found.start(2)] + body + text[found.end(2) :]


def _cell_kind(mesh: meshio.Mesh) -> str:
    blocks = [block for block in mesh.cells if len(block.data)]
    dimension = max((block.dim for block in blocks), default=0)
    kinds = sorted({block.type for block in blocks if block.dim == dimension})
    if dimension < 2:
        raise ReadError("it has no cells; put the surfaces or volumes in a physical group")
    if len(kinds) > 1 or kinds[0] not in _CORNERS:
        raise ReadError(
            f"it has cells of the kinds {', '.join(kinds)}; mesh it at order 1 with one of "
            "triangles, quadrilaterals, tetrahedra and hexahedra"
        )
    return kinds[0]


def _elements(mesh: meshio.Mesh, kind: str) -> tuple[Integers, dict[str, Integers]]:
    """The nodes of all elements of one kind, and the elements of each group."""
    names = {(int(tag), int(dimension)): name for name, (tag, dimension) in mesh.field_data.items()}
    parts: list[Integers] = []
    groups: dict[str, list[Integers]] = defaultdict(list)
    start = 0
    for place, block in enumerate(mesh.cells):
        if block.type != kind:
            continue
        if "gmsh:physical" in mesh.cell_data:
            tags = mesh.cell_data["gmsh:physical"][place]
            for tag in np.unique(tags[tags != 0]).tolist():
                groups[names.get((tag, block.dim), str(tag))].append(
                    start + np.flatnonzero(tags == tag)
                )
        for name in set(names.values()) & set(mesh.cell_sets):  # a 4.1 entity's further groups
            if len(members := mesh.cell_sets[name][place]):
                groups[name].append(start + members.astype(np.int64))
        parts.append(block.data.astype(np.int64))
        start += len(block.data)
    listed = np.concatenate(parts) if parts else np.empty((0, 1), np.int64)
    return listed, {name: np.unique(np.concatenate(groups[name])) for name in sorted(groups)}


def _banded_order(corners: Integers, count: int) -> Integers:
    """The nodes in use, in an order that gives every block a narrow band."""
    rows = np.repeat(np.arange(len(corners)), corners.shape[1])
    incidence = sparse.csr_array(
        (np.ones(corners.size), (rows, corners.ravel())), (len(corners), count)
    )
    order = csgraph.reverse_cuthill_mckee((incidence.T @ incidence).tocsr(), symmetric_mode=True)
    return order[np.isin(order, corners)]


def _in_its_plane(points: Floats, planar: bool) -> Floats:
    if not np.isfinite(points).all():
        raise ReadError(f"a node has a coordinate that is not finite; {_SAVE_AGAIN}")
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
