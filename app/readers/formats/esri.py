"""ESRI ASCII grids: a header of keys and values, then the rows from the north."""

import math
import re

from app.readers.formats.common import FileArray, Reader, ReadOptions, equal_to, refuse_choice
from app.readers.tables import Sheet
from app.readers.text import ReadError

_KEYS = "ncols|nrows|[xy]llcorner|[xy]llcenter|cellsize|dx|dy|nodata_value|nodata"
_ENTRY = re.compile(rf'[\s"]*({_KEYS})[\s"=:,;]+([^\s";]*?)[\s",;]*', re.IGNORECASE)
USUAL_NO_DATA = -9999.0


def recognises(text: str) -> bool:
    """Whether the text starts with an ESRI header."""
    top = text[:2000]
    return all(re.search(rf'^[ \t"]*{key}\W+\d', top, re.I | re.M) for key in ("ncols", "nrows"))


def reader(text: str, decimal: str | None) -> Reader:
    """The reader of an ESRI grid."""
    header, length = _header(text)
    width, height = (_positive(header, key) for key in ("ncols", "nrows"))
    if width % 1 or height % 1:
        raise ReadError("ncols or nrows is not a whole number; correct the header")
    spacing = tuple(_positive(header, key if key in header else "cellsize") for key in ("dx", "dy"))
    origin = tuple(_corner(header, axis, size) for axis, size in zip("xy", spacing, strict=True))
    # Empty lines stand in for the header, so that messages count the lines of the file.
    table = Sheet("\n" * length + text.split("\n", length)[-1], decimal).table
    if table.titles:
        raise ReadError(
            f'"{" ".join(table.titles)[:40]}", above line {table.lines[0]}, is neither a known '
            "key of the header nor a row of numbers; correct or remove it"
        )
    if len(table.values) != width * height:
        raise ReadError(
            f"it has {len(table.values)} values, but ncols × nrows is {width * height:.0f}; "
            "correct the header, or export the grid again"
        )
    if width != height and height > 1 and (table.widths == height).all() and width % height:
        raise ReadError(f"its rows have {height:.0f} values; swap ncols and nrows in the header")
    values = table.values.reshape(int(height), int(width))
    mark = header.get("nodata_value", header.get("nodata", USUAL_NO_DATA))
    stored = FileArray(
        values,
        has_shape=True,
        missing=equal_to(values, mark),
        north_first=True,
        spacing=spacing,
        origin=origin,
        on_map=True,
        table=table,
    )

    def read(options: ReadOptions) -> FileArray:
        refuse_choice(options, "an ESRI grid")
        return stored

    return read


def _header(text: str) -> tuple[dict[str, float], int]:
    """Its entries, and its last line."""
    header: dict[str, float] = {}
    length = 0
    for line, row in enumerate(text[:4000].split("\n")[:50], 1):
        if len(row) > 200 or not (entry := _ENTRY.fullmatch(row)):
            if header and row.strip(" \t,;") and not row.lstrip().startswith("#"):
                break
            continue
        key, word = entry[1].lower(), entry[2].replace("\u2212", "-")
        try:
            # A comma before three last digits could as well mark thousands.
            if key in header or "_" in word or re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", word):
                raise ValueError
            header[key], length = float(word.replace(",", ".")), line
        except ValueError:
            raise ReadError(
                f'line {line}: {key} cannot be "{word[:30]}"; give it once, as a number like 250.5'
            ) from None
    return header, length


def _finite(header: dict[str, float], key: str) -> float:
    if not abs(header.get(key, math.nan)) < 1e100:
        raise ReadError(f"its header has no number for {key}; add that line")
    return header[key]


def _positive(header: dict[str, float], key: str) -> float:
    if _finite(header, key) <= 0:
        raise ReadError(f"its header gives {key} as {header[key]:g}; give a number above 0")
    return header[key]


def _corner(header: dict[str, float], axis: str, spacing: float) -> float:
    if f"{axis}llcenter" in header:
        return _finite(header, f"{axis}llcenter") - spacing / 2
    return _finite(header, f"{axis}llcorner")
