"""The original SPE10 files: all kx, then all ky, then all kz, six to a line, top layer first."""

import math
from dataclasses import replace

import numpy as np

from meshes.formats.stored import Reader, Request, Shape, Stored, by, choose
from meshes.tables import Sheet, Table
from meshes.text import ReadError

SHAPE = (60, 220, 85)
_PARTS = ("kx", "ky", "kz")
_PER_LINE = 6


def reader(text: str, decimal: str | None) -> Reader:
    table = Sheet(text, decimal).table
    return lambda request: pick(table, request)


def recognises(sheet: Sheet, request: Request) -> bool:
    """Three values per cell, six to a line, cannot be a table with one row per cell."""
    if sheet.width != _PER_LINE:
        return False
    try:
        table = sheet.table
    except ReadError:
        return False
    if len(table.titles) == _PER_LINE:
        return False
    if request.name is None and request.column is None:
        return len(table.values) in (math.prod(SHAPE), 3 * math.prod(SHAPE)) and (
            (request.shape or SHAPE) == SHAPE and request.cells != (_PER_LINE, len(table.lines))
        )
    return len(table.values) == 3 * math.prod(_shape(table, request))


def pick(table: Table, request: Request) -> Stored:
    shape = _shape(table, request)
    count = math.prod(shape)
    if len(table.values) == count and request.name is None and request.column is None:
        part = 0  # the porosities
    elif len(table.values) != 3 * count:
        raise ReadError(
            f"it has {len(table.values)} values, but kx, ky and kz on {by(shape)} cells are "
            f"{3 * count}; give its shape = [nx, ny, nz]"
        )
    elif request.column is None:
        part = _PARTS.index(choose(_PARTS, request.name, "array"))
    elif (part := request.column - 1) >= len(_PARTS):
        raise ReadError(f"it holds kx, ky and kz, so no column {request.column}; correct column")
    own = slice(part * count, (part + 1) * count)
    lines = np.repeat(table.lines, table.widths)[own]
    return Stored(
        table.values[own].reshape(shape[::-1]),
        has_shape=True,
        top_first=True,
        table=replace(table, lines=lines, widths=np.broadcast_to(1, count)),
    )


def _shape(table: Table, request: Request) -> Shape:
    whole = len(table.values) in (math.prod(SHAPE), 3 * math.prod(SHAPE))
    return request.shape or (SHAPE if whole else request.cells or SHAPE)
