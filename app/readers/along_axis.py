"""A field file on a box with one axis. Its values may stand in a row or in a column."""

from dataclasses import replace

from app.readers.fields import FieldFile, HeldArray, read_raster
from app.readers.file_cache import FileCache
from app.readers.formats.common import Shape
from app.readers.raster import Raster
from app.readers.text import NoShape, ReadError


def read_column(source: FieldFile, cells: Shape | None, cache: FileCache) -> Raster:
    """Read it as a map that is one cell wide. Without `cells`, only an array tells its own."""
    if cells is None and isinstance(source.file, HeldArray):
        cells = (source.file.values.size,)
    try:
        raster = read_raster(replace(source, resample=True), None, cache, 2)
    except NoShape:
        if cells is None:
            raise
        raster = read_raster(source, (cells[0], 1), cache)
    values = raster.whole
    if values.size != max(values.shape):
        raise ReadError(
            f"it has {values.shape[-1]} columns and {values.size // values.shape[-1]} rows, "
            "but the mesh has one axis; choose one with column = 1"
        )
    if cells and values.size != cells[0] and not source.resample:
        raise ReadError(
            f"it has {values.size} values, but the mesh has {cells[0]} cells; "
            "correct mesh.cells, or add resample = true"
        )
    axis = values.shape[::-1].index(values.size)
    size, origin = (own and (own[axis],) for own in (raster.size, raster.origin))
    raster = replace(raster, size=size, origin=origin, ground=None)
    return replace(raster, values=values.ravel(), edges=raster.edges[axis : axis + 1])
