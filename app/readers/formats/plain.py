"""CSV and text: a matrix, a flat list, or one column of a table."""

import math

import numpy as np

from app.readers.formats import spe10
from app.readers.formats.common import FileArray, Reader, ReadOptions
from app.readers.tables import Sheet, Table
from app.readers.text import NoShape, ReadError
from app.runtime.arrays import Floats


def reader(text: str, decimal: str | None) -> Reader:
    """The reader of a matrix, a list or a table in text."""
    sheet = Sheet(text, decimal)

    def read(options: ReadOptions) -> FileArray:
        if spe10.recognises(sheet, options):
            return spe10.pick(sheet.table, options)
        if wanted := options.name or options.column:
            table = sheet.column(wanted)
            return FileArray(table.values, table=table)
        array = _rows(sheet.table, options)
        if options.shape is None and options.cells is None:
            return FileArray(array, table=sheet.table, doubt=_doubt(array, sheet.table))
        return FileArray(array, table=sheet.table)

    return read


def _rows(table: Table, options: ReadOptions) -> Floats:
    """A matrix if all rows are alike; a flat list if they are one list wrapped over lines."""
    width, cells = int(np.bincount(table.widths).argmax()), options.cells
    odd = np.flatnonzero(table.widths != width)
    if not len(odd):
        return table.values.reshape(-1, width)
    wrapped = (table.widths[:-1] == table.widths[0]).all() and table.widths[-1] < table.widths[0]
    complete = cells is not None and len(table.values) == math.prod(cells)
    if options.shape or (wrapped and complete):
        return table.values
    hint = ""
    if table.widths.max() == 2:
        hint = ', or add decimal = "," if commas mark decimals'
    elif cells and complete:
        hint = f", or add shape = {list(cells)} if it is a flat list wrapped over lines"
    raise (NoShape if wrapped and cells is None else ReadError)(
        f"line {table.lines[odd[0]]} has {table.widths[odd[0]]} values where most have {width}, "
        f"{len(table.values)} in all; give one value per cell in rows of one length{hint}"
    )


def _doubt(array: Floats, table: Table) -> str | None:
    """Where the mesh cannot confirm the shape, labels or a list of columns would pass for cells."""
    if array.ndim != 2 or min(array.shape) == 1:
        return None
    height, width = array.shape
    confirm = f"or add shape = [{width}, {height}] if all are cells"
    for labels, kind in ((array[0], "columns"), (array[:, 0], "rows")):
        if len(labels) > 2 and np.array_equal(labels, np.arange(len(labels))):
            return (
                f"line {table.lines[0]}: the values 0, 1, 2, ... seem to number the {kind}; "
                f"remove them, {confirm}"
            )
    if width < 10 and height > 5 * width:
        return (
            f"its {height} rows of {width} values look like one row per cell; choose a column with "
            f'column = 1, or add decimal = "," if commas mark decimals, {confirm}'
        )
    return None
