"""Tables of two columns, such as the times and values of a kernel."""

import re
from pathlib import Path

import numpy as np

from app.readers.tables import Sheet, Table
from app.readers.text import ReadError, decode, read_bytes
from app.runtime.arrays import Floats
from app.runtime.errors import InputError

_TITLES = {  # words by which a title is known
    "time": {"time", "t", "tau", "lag"},
    "kernel": {"kernel", "g", "value", "shape"},
}
_HEADING_LINES = 30


def read_pair(
    path: Path, names: tuple[str, str], decimal: str | None, key: str
) -> tuple[Floats, Floats]:
    """The columns with these titles, or the only two, which are then taken in this order."""
    try:
        text = decode(read_bytes(path))
        sheet, titles = Sheet(text, decimal), [_title(text, name) for name in names]
        if titles[0] and titles[1] and titles[0] != titles[1]:
            first, second = (finite(sheet.column(title or "")) for title in titles)
            return first.values, second.values
        return _only_two(finite(sheet.table), names)
    except ReadError as error:
        raise InputError(f"{key}: {path}: {error}") from None


def _names(title: str) -> set[str]:
    words = set(re.findall(r"[^\W\d_]+", re.sub(r"[(\[].*", "", title.casefold())))
    return {name for name, known in _TITLES.items() if words & known}


def _title(text: str, name: str) -> str | None:
    """From the last line that has it, since a caption above may use the word too."""
    for line in reversed(text.split("\n", _HEADING_LINES)[:_HEADING_LINES]):
        cells = re.split(r"[,;\t|]", line) if re.search(r"[,;\t|]", line) else line.split()
        if found := [cell.strip(" \"'#%") for cell in cells if _names(cell) == {name}]:
            return found[0]
    return None


def finite(table: Table) -> Table:
    """The table, if all its numbers are finite."""
    if len(bad := np.repeat(table.lines, table.widths)[~np.isfinite(table.values)]):
        raise ReadError(f"line {bad[0]}: a value is not finite; correct it")
    return table


def _only_two(table: Table, names: tuple[str, str]) -> tuple[Floats, Floats]:
    cure = f'give two columns, titled "{names[0]}" and "{names[1]}"'
    if len(odd := np.flatnonzero(table.widths != 2)):
        raise ReadError(f"line {table.lines[odd[0]]} has {table.widths[odd[0]]} values; {cure}")
    for title, name in zip(table.titles, names, strict=False) if len(table.titles) == 2 else ():
        if _names(title) and name not in _names(title):
            raise ReadError(f'the column "{title}" stands where the {name} should; {cure}')
    return table.values[::2], table.values[1::2]
