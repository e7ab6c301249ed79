"""Rows of numbers in text, as editors, scripts and spreadsheets save them."""

import csv
import re
from dataclasses import dataclass

import numpy as np

from meshes.arrays import Floats, Integers
from meshes.text import ReadError

_COMMENT = re.compile(r"(?:#(?![A-Z]+[/!?])|%|//).*")  # but not a spreadsheet's #N/A or #REF!
_STARTS_WITH_NUMBER = re.compile(r"""[\s,;"']*(?:[-+]?[.,]?\d|[-+]?(?:nan|inf)\b)""", re.I)
_WORD = re.compile(r"[^\W\d_]{2}")
_SPACED_NUMBERS = re.compile(r"[^\s,]\s+[^\s,]")
_RESPELLED = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " "})


@dataclass(frozen=True)
class Table:
    values: Floats  # row after row
    widths: Integers  # of each row
    lines: Integers  # where each row stands in the file, from 1
    titles: tuple[str, ...]  # the last line above the numbers


def parse_table(text: str, decimal: str | None = None) -> Table:
    """Read numbers under an optional heading. `decimal` settles a mark that could be either."""
    lines = text.translate(_RESPELLED).split("\n")
    first = next((i for i, line in enumerate(lines) if _holds_numbers(line)), None)
    if first is None:
        raise ReadError("it holds no row of numbers; give one number per cell, without row labels")
    rows = {
        number: row
        for number, line in enumerate(lines[first:], first + 1)
        if (row := _COMMENT.sub("", line).rstrip(" \t,;")).strip(" \t,;\"'")
    }
    body = "\n".join(rows.values())
    separator = _separator(body, decimal)
    mark = decimal or _decimal_mark(rows, body, separator)
    cells = [_split(row, separator) for row in rows.values()]
    margin = min(next((i for i, c in enumerate(row) if c.strip()), 0) for row in cells)
    numbers = [
        _numbers(row[margin:], mark, line) for line, row in zip(rows, cells, strict=True)
    ]
    heading = [line.strip("#% ") for line in lines[:first] if line.strip(" \t,;#%")]
    titles = _split(heading[-1].rstrip(" \t,;"), separator)[margin:] if heading else []
    return Table(
        np.array([value for row in numbers for value in row]),
        np.array([len(row) for row in numbers]),
        np.array(list(rows)),
        tuple(title.strip(" \t\"'") for title in titles),
    )


def _holds_numbers(line: str) -> bool:
    """A title may start with a number too ("100 by 100 cells"), but it goes on with words."""
    line = _COMMENT.sub("", line)
    words = _WORD.search(re.sub(r"nan|inf(inity)?", "", line, flags=re.I))
    return bool(_STARTS_WITH_NUMBER.match(line)) and not words


def _separator(body: str, decimal: str | None) -> str | None:
    """The mark between values; None for any run of blanks."""
    for mark in ";|":
        if mark in body:
            return mark
    if '","' in body or '",' in body or ',"' in body:
        return ","
    spaced = any(_SPACED_NUMBERS.search(line) for line in body.split("\n"))
    if "," in body and decimal != "," and not spaced:
        return ","
    # Between tabs an empty cell can be seen, and must not shift the rest.
    return "\t" if "\t" in body and not re.search(r"[^\s,] +[^\s,]", body) else None


def _decimal_mark(rows: dict[int, str], body: str, separator: str | None) -> str:
    """Refuse "10,000" or "10.000" unless some other number shows what the mark means."""
    commas = "," in body and (separator != "," or bool(re.search(r'"[^",]*\d,\d[^",]*"', body)))
    if not commas and separator != ";":
        return "."
    mark = "," if commas else "."
    thousands = re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+")
    doubtful = None
    for line, row in rows.items():
        for cell in _split(row, separator):
            if mark in cell and not thousands.fullmatch(cell.strip()):
                return mark
            if mark in cell and doubtful is None:
                doubtful = f'line {line}: in "{cell.strip()}" the "{mark}"'
    if doubtful:
        raise ReadError(
            f"{doubtful} may mark decimals or thousands; "
            f'add decimal = "{mark}" to the field, or save it without thousands marks'
        )
    return mark


def _split(row: str, separator: str | None) -> list[str]:
    if '"' not in row:
        return row.split(separator)
    try:
        row = row if separator else " ".join(row.split())
        return next(csv.reader([row], delimiter=separator or " ", skipinitialspace=True))
    except csv.Error:
        return [row]


def _numbers(cells: list[str], mark: str, line: int) -> list[float]:
    while cells and not cells[-1].strip():
        cells.pop()
    other = "," if mark == "." else "."
    values = []
    for place, cell in enumerate(cells, 1):
        try:
            if other in cell or "_" in cell:
                raise ValueError
            values.append(float(cell.replace(mark, ".").replace("D", "e").replace("d", "e")))
        except ValueError:
            found = f'"{cell.strip()[:30]}" is not a number' if cell.strip() else "it is empty"
            raise ReadError(
                f"line {line}, value {place}: {found}; write plain numbers such as 1500{mark}25"
            ) from None
    return values
