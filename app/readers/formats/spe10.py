"""The original SPE10 files: all kx, then all ky, then all kz, six to a line, top layer first."""

import math
from dataclasses import replace

import numpy as np

from app.readers.formats.common import FileArray, Reader, ReadOptions, Shape, by, choose
from app.readers.tables import Sheet, Table
from app.readers.text import ReadError

SHAPE = (60, 220, 85)
_PARTS = ("kx", "ky", "kz")
_PER_LINE = 6


def reader(text: str, decimal: str | None) -> Reader:
    """The reader of SPE10's files."""
    table = Sheet(text, decimal).table
    return lambda options: pick(table, options)


def recognises(sheet: Sheet, options: ReadOptions) -> bool:
    """Whether it has three values per cell, six to a line, unlike a table with a row per cell."""
    if sheet.width != _PER_LINE:
        return False
    try:
        table = sheet.table
    except ReadError:
        return False
    if len(table.titles) == _PER_LINE:
        return False
    if options.name is None and options.column is None:
        return len(table.values) in (math.prod(SHAPE), 3 * math.prod(SHAPE)) and (
            (options.shape or SHAPE) == SHAPE and options.cells != (_PER_LINE, len(table.lines))
        )
    return len(table.values) == 3 * math.prod(_shape(table, options))


def pick(table: Table, options: ReadOptions) -> FileArray:
    """One of SPE10's permeabilities, or its porosity."""
    shape = _shape(table, options)
    count = math.prod(shape)
    if len(table.values) == count and options.name is None and options.column is None:
        part = 0  # the porosities
    elif len(table.values) != 3 * count:
        raise ReadError(
            f"it has {len(table.values)} values, but kx, ky and kz on {by(shape)} cells are "
            f"{3 * count}; give its shape = [nx, ny, nz]"
        )
    elif options.column is None:
        part = _PARTS.index(choose(_PARTS, options.name, "array"))
    elif (part := options.column - 1) >= len(_PARTS):
        raise ReadError(f"it holds kx, ky and kz, so no column {options.column}; correct column")
    own = slice(part * count, (part + 1) * count)
    lines = np.repeat(table.lines, table.widths)[own]
    return FileArray(
        table.values[own].reshape(shape[::-1]),
        has_shape=True,
        top_first=True,
        table=replace(table, lines=lines, widths=np.broadcast_to(1, count)),
    )


def _shape(table: Table, options: ReadOptions) -> Shape:
    whole = len(table.values) in (math.prod(SHAPE), 3 * math.prod(SHAPE))
    return options.shape or (SHAPE if whole else options.cells or SHAPE)
