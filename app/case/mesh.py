"""The table [mesh]: a box, or a Gmsh file."""

import math
from pathlib import Path

from app.case import model
from app.case.fields import FieldParser, fields_in, load_file
from app.case.table import Table, list_of, number, positive, refuse, whole
from app.errors import InputError
from meshes.fields import FieldFile
from meshes.gmsh import GmshMesh, read_gmsh
from meshes.text import ReadError

KEYS = ("size", "cells", "origin", "active", "file")
MAX_NODES = 2**31 - 1  # PETSc's usual indices have 32 bits


def load_gmsh(path: Path) -> GmshMesh:
    try:
        return read_gmsh(path)
    except ReadError as error:
        raise InputError(f"mesh.file: {path}: {error}") from None


def parse_mesh_file(table: Table) -> model.MeshFile | None:
    path = table.optional("file", table.path)
    if path is None:
        return None
    if other := next((key for key in table.content if key != "file"), None):
        raise InputError(f"mesh.{other}: this key is for a box; remove it, or remove mesh.file")
    cells = load_gmsh(path).cells
    return model.MeshFile(path, cells.dimension, len(cells.corners), len(cells.points))


def box_dimension(table: Table) -> int:
    return len(table.get("size", list_of(positive, 2, 3)))


def parse_box(table: Table, fields: FieldParser, parts: tuple[object, ...]) -> model.Box:
    """`parts` of the case may hold a field file that gives the cells."""
    dimension, active = fields.dimension, table.optional("active", fields.steady)
    cells = table.optional("cells", list_of(whole(1), dimension)) or _cells_of_file(
        (*parts, active)
    )
    if len(cells) != dimension:
        raise InputError(
            f"mesh.size: it has {dimension} axes but the field file has {len(cells)}; "
            "correct size, or choose a layer of the field with layer = 1"
        )
    box = model.Box(
        table.get("origin", list_of(number, dimension), [0] * dimension),
        table.get("size", list_of(positive, dimension)),
        cells,
        active,
    )
    if math.prod(box.nodes) > MAX_NODES:
        refuse("mesh.cells", cells, f"use fewer than {MAX_NODES} nodes")
    return box


def _cells_of_file(parts: tuple[object, ...]) -> tuple[int, ...]:
    for field in fields_in(parts):
        if isinstance(field.value, FieldFile):
            return load_file(field.value, field.key, None).shape[::-1]
    raise InputError("mesh.cells: no field file gives the mesh's shape; add cells = [nx, ny]")
