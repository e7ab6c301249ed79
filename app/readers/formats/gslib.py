"""GSLIB (Geo-EAS): a title, the number of variables, their names, then one row per cell."""

import math
import re

from app.readers.formats import points
from app.readers.formats.common import (
    SGEMS_NO_DATA,
    FileArray,
    Reader,
    ReadOptions,
    Shape,
    by,
    choose,
    with_gaps,
)
from app.readers.tables import Sheet, Table
from app.readers.text import ReadError
from app.runtime.arrays import Floats

_COUNT = re.compile(r"""[\s"]*(\d{1,3})(?![^\s,;"])""")
_NAME = re.compile(r"""(?![\s"]*(?:nan|inf|NA)\b)[\s"]*(?:[^\W\d]|[\ufffd(\[%]|\d+[^\W\deEdD])""")
_NOT_ESTIMATED = -999.0
_TRIMMED = (-1e21, 1e21)
_SHAPE_IN_TITLE = re.compile(r"(?:\(|^\s*)(\d{1,9})[\sx×]+(\d{1,9})[\sx×]+(\d{1,9})(?![\d.])")


def recognises(text: str) -> bool:
    """Whether the text starts with a GSLIB header."""
    return _header(text) is not None


def reader(text: str, decimal: str | None) -> Reader:
    """The reader of a GSLIB file's variables."""
    header = _header(text)
    if header is None:
        raise ReadError(
            "it does not start with a title, the number of variables and a line for each name; "
            "correct its first lines, or correct format"
        )
    title, counts, *names = header.values()
    names = [name.strip(' \t,;"') for name in names]
    # Empty lines stand in for the header, so that messages count the lines of the file.
    table = Sheet("\n" * max(header) + text.split("\n", max(header))[-1], decimal).table
    if table.titles:
        raise ReadError(f"line {table.lines[0] - 1} is no row of numbers; correct or remove it")
    for row in (table.widths != len(names)).nonzero()[0][:1]:
        raise ReadError(
            f"line {table.lines[row]} has {table.widths[row]} values, but the header names "
            f"{len(names)} variables; give each line one value of each"
        )
    rows = table.values.reshape(-1, len(names))
    shape, spacing, origin = _grid(title, counts, len(rows))

    axes = points.coordinate_columns(names)

    def variable(place: int) -> Table:
        return Table(rows[:, place], table.widths // len(names), table.lines, ())

    def read(options: ReadOptions) -> FileArray:
        place = options.column - 1 if options.column else None
        if place is None and options.name is None:
            place = points.value_column(names)
        if place is None:
            place = names.index(choose(names, options.name, "variable"))
        if place >= len(names):
            raise ReadError(
                f"it has {len(names)} variables, so no column {place + 1}; correct column"
            )
        own = variable(place)
        stored = FileArray(own.values, table=own)
        if shape:
            values = own.values.reshape(shape[::-1])
            stored = FileArray(values, True, spacing=spacing, origin=origin, table=own)
        elif axes:
            stored = points.by_titles(own, axes, variable, options)
        return with_gaps(stored, _marks(own.values))

    return read


def _marks(values: Floats) -> list[float]:
    """SGeMS's and GSLIB's values for no data. Among other values of its size, -999 is a value."""
    marks = [SGEMS_NO_DATA, *_TRIMMED]
    far = not ((values < _NOT_ESTIMATED / 10) & (values > -1e6) & (values != _NOT_ESTIMATED)).any()
    return [*marks, _NOT_ESTIMATED] if far else marks


def _header(text: str) -> dict[int, str] | None:
    """The title, the counts and the names, by their line numbers."""
    top = text[:50_000].split("\n")
    filled = [(i, row) for i, row in enumerate(top, 1) if row.strip(" \t,;")]
    for lines in (filled, [(0, ""), *filled]):  # the title may be empty
        count = int(found[1]) if lines[1:] and (found := _COUNT.match(lines[1][1])) else 0
        names, rest = lines[2 : 2 + count], lines[2 + count :]
        titled = lines[:1] != [(0, "")] or (lines[1:] and lines[1][0] > 1)
        if count and rest and titled and all(_NAME.match(row) for _, row in names):
            return dict(lines[: 2 + count])
    return None


def _grid(
    title: str, counts: str, rows: int
) -> tuple[Shape | None, tuple[float, ...] | None, tuple[float, ...] | None]:
    """GSLIB's own programs write nx ny nz, the first centre and the cell size after the count."""
    words = re.findall(r"[^\s,;]+", counts)[1:]
    if len(words) < 3 or not all(re.fullmatch(r"[1-9][0-9]{0,8}", word) for word in words[:3]):
        found = _SHAPE_IN_TITLE.search(title)
        shape = tuple(map(int, found.groups())) if found else (0,)
        return shape if math.prod(shape) == rows else None, None, None
    shape = tuple(map(int, words[:3]))
    if rows != math.prod(shape):
        raise ReadError(
            f"it has {rows} rows, but its header gives {by(shape)} cells; "
            "save one whole realisation"
        )
    try:
        x, y, z, *spacing = (float(word) for word in words[3:9])
    except ValueError:
        return shape, None, None
    if len(spacing) < 3 or not (min(spacing) > 0 and math.isfinite(x + y + z + sum(spacing))):
        return shape, None, None
    origin = tuple(centre - width / 2 for centre, width in zip((x, y, z), spacing, strict=True))
    return shape, tuple(spacing), origin
