"""Gmsh's elements of any shape, cut into triangles or tetrahedra that fit each other."""

import numpy as np

from app.readers import msh
from app.runtime.arrays import Floats, Integers

_FACES = {  # the corners around each
    msh.HEXAHEDRON: ["0123", "4567", "0154", "1265", "2376", "3047"],
    msh.PRISM: ["012", "345", "0143", "1254", "2035"],
    msh.PYRAMID: ["0123", "014", "124", "234", "304"],
}
_HALVES = np.array([[[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]])  # by diagonal


def plane_triangles(quadrilaterals: Integers, points: Floats) -> Integers:
    """Two triangles each, by the diagonal that leaves the smaller one larger."""
    halves = quadrilaterals[:, _HALVES]
    corners = points[halves]
    areas = np.linalg.det(corners[..., 1:, :2] - corners[..., :1, :2])
    areas *= np.sign(areas.sum(axis=2, keepdims=True))
    return halves[np.arange(len(halves)), areas.min(axis=2).argmax(axis=1)]


def seniority(points: Floats) -> Integers:
    """A rank per node. It goes by position, so that stacked layers are all cut alike."""
    return np.argsort(np.lexsort(points.T[::-1]))


def face_triangles(faces: Integers, ranks: Integers) -> Integers:
    """The triangles of each face. Both cells beside it cut it from its most senior node."""
    if faces.shape[1] == 3:
        return faces[:, None]
    diagonals = ranks[faces].argmin(axis=1) % 2
    return faces[np.arange(len(faces))[:, None, None], _HALVES[diagonals]]


def tetrahedra(kind: int, cells: Integers, ranks: Integers) -> tuple[Integers, Integers]:
    """Join each cell's most senior node to the faces that lack it. Gives each part's cell too."""
    apexes = cells[np.arange(len(cells)), ranks[cells].argmin(axis=1)]
    parts, parents = [], []
    for face in _FACES[kind]:
        nodes = cells[:, list(map(int, face))]
        away = np.flatnonzero((nodes != apexes[:, None]).all(axis=1))
        for triangles in face_triangles(nodes[away], ranks).transpose(1, 0, 2):
            parts.append(np.column_stack([apexes[away], triangles]))
            parents.append(away)
    return np.vstack(parts), np.concatenate(parents)
