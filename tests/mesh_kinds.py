"""One box as each kind of mesh, so that a test covers them all."""

from tests.gmsh_files import write_box
from tests.tiers import slow

# A kind and a number of ranks.
KINDS = [
    ("box", 1),
    ("triangles", 1),
    slow("box", 3),
    slow("quadrilaterals", 2),
    slow("solid", 1),
    slow("tetrahedra", 2),
]


def mesh_of(kind, folder, size, cells, warp=0.0):
    """A [mesh] table. In 3D it is 1 thick, so that masses are the same as in 2D."""
    if kind in ("solid", "tetrahedra"):
        size, cells = [*size, 1.0], [*cells, 2]
    if kind in ("box", "solid"):
        return {"size": size, "cells": cells}
    path = folder / "mesh.msh"
    return {"file": write_box(path, size, cells, kind != "quadrilaterals", warp=warp)}


def along(kind, *parts):
    """A vector in the plane, with a third part of 0 in 3D."""
    return [*parts, 0.0] if kind in ("solid", "tetrahedra") else list(parts)


def point(kind, x, y):
    return [x, y, 0.5] if kind in ("solid", "tetrahedra") else [x, y]
