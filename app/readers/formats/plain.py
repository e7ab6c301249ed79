"""CSV and text: a matrix, a flat list, or one column of a table."""

import contextlib
import csv
import math
import re

import numpy as np

from app.readers.formats import points, spe10
from app.readers.formats.common import SGEMS_NO_DATA, FileArray, Reader, ReadOptions, with_gaps
from app.readers.tables import Sheet, Table
from app.readers.text import NoShape, ReadError
from app.runtime.arrays import Floats

_HEADING_LINES = 50
_BLANK_TITLE = re.compile(r""""[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])?""")


def reader(text: str, decimal: str | None) -> Reader:
    """The reader of a matrix, a list or a table in text."""
    sheet, titles = Sheet(text, decimal), _titles_with_coordinates(text)

    def read(options: ReadOptions) -> FileArray:
        if spe10.recognises(sheet, options):
            return spe10.pick(sheet.table, options)
        stored = _titled_points(sheet, titles, options) if titles else None
        stored = stored or _untitled_points(sheet, options) or _as_listed(sheet, options)
        return with_gaps(stored, [SGEMS_NO_DATA])

    return read


def _as_listed(sheet: Sheet, options: ReadOptions) -> FileArray:
    if wanted := options.name or options.column:
        table = sheet.column(wanted)
        return FileArray(table.values, table=table)
    array = _rows(sheet.table, options)
    if options.shape is None and options.cells is None:
        return FileArray(array, table=sheet.table, doubt=_doubt(array, sheet.table))
    return FileArray(array, table=sheet.table)


def _titles_with_coordinates(text: str) -> list[str]:
    """The cells of the last line near the top that names two coordinates, if there is one."""
    for line in reversed(text[:20_000].split("\n")[:_HEADING_LINES]):
        line = line.lstrip("#%/ ").rstrip()
        if mark := next((mark for mark in ";|\t," if mark in line), None):
            cells = next(csv.reader([line], delimiter=mark, skipinitialspace=True))
        else:
            cells = _BLANK_TITLE.findall(line)
        titles = [cell.strip().strip("\"'") for cell in cells]
        if points.coordinate_columns(titles):
            return titles
    return []


def _titled_points(sheet: Sheet, titles: list[str], options: ReadOptions) -> FileArray | None:
    """None if the titles are those of no columns, as in a caption above a matrix."""
    filled = [place for place, title in enumerate(titles) if title]

    def column(place: int, gaps: bool = False) -> Table:
        try:
            return sheet.column(titles[place], gaps)
        except ReadError:
            if sheet.width != len(filled):
                raise
            # Between blanks, "x (m)" is two words.
            return sheet.column(filled.index(place) + 1, gaps)

    if not len(filled) <= sheet.width <= len(titles) + 1 and not _has_column(sheet, titles):
        return None
    if options.column:
        table = sheet.column(options.column, gaps=True)
    elif options.name:
        table = (
            column(titles.index(options.name), gaps=True)
            if options.name in titles
            else sheet.column(options.name, gaps=True)
        )
    elif (place := points.value_column(titles)) is not None:
        table = column(place, gaps=True)
    else:
        raise ReadError(
            f"it is a table of points, with the columns {titles[:24]}; choose one with name"
        )
    return points.by_titles(table, points.coordinate_columns(titles), column, options)


def _has_column(sheet: Sheet, titles: list[str]) -> bool:
    try:
        sheet.column(titles[next(iter(points.coordinate_columns(titles)))])
    except ReadError:
        return False
    return True


def _untitled_points(sheet: Sheet, options: ReadOptions) -> FileArray | None:
    """Rows of x, y[, z] and values, which may start with a label."""
    wanted, known = options.name or options.column, options.shape or options.cells
    if not (wanted or 3 <= sheet.width <= 4) or (options.column or 3) < 3:
        return None
    leading: list[Floats] = []
    try:
        table = sheet.column(wanted or sheet.width)
        if not wanted and known and math.prod(known) != len(table.values):
            return None
    except ReadError:
        return None
    for number in range(1, min(options.column or sheet.width, 5)):
        with contextlib.suppress(ReadError):  # a column of words
            values = sheet.column(number).values
            if len(values) != len(table.values) or np.array_equal(values, table.values):
                break
            if leading or len(np.unique(values)) < len(values):
                leading.append(values)
    tries = (leading[:count] for count in (3, 2) if count <= len(leading))
    return next(filter(None, (points.by_position(table, own, options) for own in tries)), None)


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
