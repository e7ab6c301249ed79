"""The table [mesh]: a box, or a Gmsh file."""

import functools
import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from app.case import schema
from app.case.fields import FieldParser, file_fields, load_raster
from app.case.table import Table, list_of, or_auto, positive, refuse, whole
from app.readers.fields import FieldFile
from app.readers.file_cache import current_cache
from app.readers.raster import Raster
from app.readers.text import NoShape, ReadError
from app.runtime.errors import InputError

if TYPE_CHECKING:
    from app.readers.gmsh import GmshMesh

KEYS = ("size", "cells", "origin", "widths", "active", "file", "refine", "thickness")
_OF_ANY_MESH = ("file", "refine", "thickness")
MAX_NODES = 2**31 - 1  # PETSc's usual indices have 32 bits

_NO_SIZE = (
    "mesh.size: this key is required unless a field file gives the size of its cells; "
    "add size = [width, height]"
)
_PER_AXIS = re.compile(
    r"transport\.(velocity|diffusion|darcy_flux)|(memory\.\d+|upscale)\.(kappa|drift|mean)"
    r"|darcy\.conductivity|multiscale\.blocks|output\.probes\..*"
)
_FIELD = re.compile(
    r"(transport|memory|darcy|immobile)\..*|upscale\.(kappa|velocity\.\d)|mesh\.(active|thickness)"
)


def load_gmsh(path: Path, first_rules: bool = False) -> "GmshMesh":
    """The mesh in a Gmsh file, parsed once per run."""
    from app.readers.gmsh import parse_gmsh  # SciPy's graphs take a while to load

    cache = current_cache()
    try:
        key = path, first_rules
        return cache.get(key, lambda: parse_gmsh(cache.load(path), first_rules), is_shared=True)
    except ReadError as error:
        raise InputError(f"mesh.file: {path}: {error}") from None


def parse_mesh_file(table: Table) -> schema.MeshFile | None:
    """The Gmsh file that the table names, or None for a box."""
    path = table.optional("file", table.path)
    if path is None:
        return None
    if other := next((key for key in table.content if key not in _OF_ANY_MESH), None):
        raise InputError(f"mesh.{other}: this key is for a box; remove it, or remove mesh.file")
    mesh = load_gmsh(path)
    dimension, nodes = mesh.points.shape[1], len(mesh.points)
    refine = _refine(table, lambda parts: nodes * parts**dimension)
    return schema.MeshFile(path, dimension, len(mesh.corners), nodes, refine)


def _refine(table: Table, nodes: Callable[[int], int]) -> int | str:
    parts = table.get("refine", or_auto(whole(1)), 1)
    if isinstance(parts, int) and nodes(parts) > MAX_NODES:
        refuse("mesh.refine", parts, f"use fewer than {MAX_NODES} nodes")
    return parts


def box_dimension(table: Table, document: dict[str, Any]) -> int:
    """A box's axes: from its keys, or a vector of the case, or else its first field file."""
    stated = [table.content[key] for key in ("size", "cells") if key in table.content]
    if len(stated) == 2 and not any(isinstance(own, list) for own in stated):
        return 1
    for key in ("size", "cells", "origin"):
        if key in table.content:
            return len(table.get(key, list_of(lambda value, _: value, 1, 2, 3)))
    if "widths" in table.content:
        return len(table.get("widths", _widths))
    entries = list(_entries(document, ""))
    for key, value in entries:
        if _PER_AXIS.fullmatch(key) and isinstance(value, list) and len(value) in (2, 3):
            return len(value)
    for key, value in entries:
        if _FIELD.fullmatch(key) and isinstance(value, dict) and "file" in value:
            source = FieldParser(3, table.folder).steady(value, key).value
            if isinstance(source, FieldFile) and (raster := _own_raster(source, key, 2)):
                return raster.values.ndim
    raise InputError(_NO_SIZE)


def _entries(part: Any, key: str) -> Iterator[tuple[str, Any]]:
    yield key, part
    if isinstance(part, dict | list) and key.count(".") < 4:
        for name, item in part.items() if isinstance(part, dict) else enumerate(part[:100]):
            yield from _entries(item, f"{key}.{name}" if key else str(name))


def parse_box(table: Table, fields: FieldParser, parts: tuple[object, ...]) -> schema.Box:
    """The box. What the table leaves out comes from the first file in `parts` that gives it."""
    dimension, active = fields.dimension, table.optional("active", fields.steady)
    cells = table.optional("cells", fields.per_axis(whole(1)))
    size = table.optional("size", fields.per_axis(positive))
    origin = table.optional("origin", fields.point)
    if widths := table.optional("widths", _widths):
        cells, size = _of_widths(widths, dimension, cells, size)
    graded_by_file = False
    # A file that is resampled says least about the mesh.
    sources = sorted(file_fields((*parts, active)), key=lambda entry: entry[1].resample)
    for key, source in sources:
        if cells and size:
            break
        if (raster := _own_raster(source, key, dimension)) is None:
            continue
        if raster.values.ndim != dimension:
            raise InputError(
                f"mesh: it has {dimension} axes but {key} has {raster.values.ndim}; "
                "correct mesh.size, or choose a layer of the field with layer = 1"
            )
        cells = cells or raster.values.shape[::-1]
        if size is None and raster.size:
            size, origin = raster.size, origin or raster.origin
            if raster.widths and cells == raster.values.shape[::-1] and not source.resample:
                widths, graded_by_file = raster.widths, True
    if cells is None:
        for key, source in sources:
            load_raster(source, key, None, dimension)  # it says why it has no shape
        raise InputError("mesh.cells: no field file gives the mesh's shape; add cells = [nx, ny]")
    if size is None:
        raise InputError(_NO_SIZE)
    if math.prod(count + 1 for count in cells) > MAX_NODES:
        refuse("mesh.cells", cells, f"use fewer than {MAX_NODES} nodes")
    refine = _refine(table, lambda parts: math.prod(parts * count + 1 for count in cells))
    origin = origin or (0.0,) * dimension
    return schema.Box(origin, size, cells, active, refine, None, widths, graded_by_file)


def _widths(value: Any, key: str) -> tuple[tuple[float, ...], ...]:
    is_flat = isinstance(value, list) and not any(isinstance(own, list) for own in value)
    return list_of(list_of(positive), 1, 2, 3)([value] if is_flat else value, key)


def _of_widths(
    widths: tuple[tuple[float, ...], ...],
    dimension: int,
    cells: tuple[int, ...] | None,
    size: tuple[float, ...] | None,
) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """The cells and the size of a graded box. Those that the case gives too must agree."""
    counts, sums = tuple(map(len, widths)), tuple(map(math.fsum, widths))
    if len(widths) != dimension:
        raise InputError(f"mesh.widths: the mesh has {dimension} axes; give a list for each")
    if cells and cells != counts:
        refuse("mesh.cells", cells, f"mesh.widths has {list(counts)} of them, so remove this key")
    if size and not all(map(functools.partial(math.isclose, rel_tol=1e-6), size, sums)):
        refuse("mesh.size", size, f"mesh.widths add up to {list(sums)}, so remove this key")
    return counts, sums


def _own_raster(source: FieldFile, key: str, dimension: int) -> Raster | None:
    """None if the file needs the mesh to tell its shape."""
    try:
        return load_raster(source, key, None, dimension)
    except InputError as error:
        if isinstance(error.__context__, NoShape):
            return None
        raise
