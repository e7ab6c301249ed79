"""The numbers in a column of a series. A gap or a detection limit is never one."""

import re
from dataclasses import dataclass

import numpy as np

from app.readers.cells import Cells
from app.readers.tables import is_gap, may_mark_thousands
from app.readers.text import ReadError
from app.runtime.arrays import Floats

_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[ed][-+]?\d+)?", re.IGNORECASE)
# Thousands marks that cannot be decimal marks: blanks, several, or one before the other mark.
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}(?=([ '\u2019]|[.,](?=\d{3}[.,])))(?:\1\d{3})+(?:(?!\1)[.,]\d+)?"
)
_LIMIT = re.compile(
    r"[<>\u2264\u2265].*|n\.?[dn]\.?|b\.?[dq]\.?l\.?|lo[dqr]|.*detect.*|[\d.,]+ ?U", re.IGNORECASE
)
_DASH = re.compile(r"[-\u2013\u2014.?*]+")
_GAP = re.compile(r"[-+]?nan|n\.?a\.?|missing|no ?data", re.IGNORECASE)
_NO_DATA = re.compile(r"-9{3,}\.(?:0|9+|25)")
# These could be true values, so they count only where they stand far from the others.
_RARER_NO_DATA = re.compile(r"-?(?:9{3,}|8{4,}|7{4,}|3276[78])\.(?:0|9+)|-99\.(?:0|9+)")
_FAR = 10
_HUGE = 1e30


@dataclass(frozen=True)
class Column:
    """The texts of one column, with the rows that they stand in."""

    texts: list[str]
    rows: list[int]
    title: str
    cells: Cells
    place: int  # among the cells of a row

    def error(self, index: int, message: str) -> ReadError:
        """A refusal of one cell."""
        return ReadError(f"{self.cells.name(self.rows[index])}: {message}")


def is_number(cell: str) -> bool:
    """Whether a cell holds a number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(cell) or _GROUPED.fullmatch(cell))


def is_amount(cell: str) -> bool:
    """Whether a cell holds a number, a bound such as <0.01, or a sign such as NA."""
    return bool(cell) and (is_number(cell) or is_gap(cell) or bool(re.match(r"[<>] ?[\d.]", cell)))


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or says so."""
    return is_gap(cell) or bool(_DASH.fullmatch(cell) or _GAP.fullmatch(cell))


def is_censored(cell: str) -> bool:
    """Whether a cell says that its value is beyond what could be measured."""
    return bool(_LIMIT.fullmatch(cell))


def refuse_gaps(column: Column, noun: str) -> None:
    """Refuse a cell that is empty, or that says so."""
    for index, cell in enumerate(column.texts):
        if cell == "=":
            raise column.error(
                index,
                f"its {noun} is a formula without a saved result; "
                "open the workbook in Excel or LibreOffice, and save it",
            )
        if is_blank(cell):
            shown = f'"{cell[:30]}"' if cell else "empty"
            raise column.error(index, f"its {noun} is {shown}, a gap; fill it, or remove the row")


def numbers(column: Column, noun: str, beside: Column | None = None) -> Floats:
    """The column as finite numbers. The one `beside` it may show what a comma means."""
    refuse_gaps(column, noun)
    plain = [_ungrouped(cell) for cell in column.texts]
    for index, cell in enumerate(plain):
        if not _NUMBER.fullmatch(cell):
            raise column.error(index, _not_a_number(cell, noun))
    _check_marks(column, plain, [_ungrouped(cell) for cell in beside.texts] if beside else [])
    values = np.array([float(cell.lower().replace(",", ".").replace("d", "e")) for cell in plain])
    for index in _no_data(values, with_rarer=noun == "value")[:1]:
        raise column.error(
            index,
            f'its {noun} "{column.texts[index]}" is a mark for no data, a gap; fill it, '
            "or remove the row. If it is a true number, change its last digit",
        )
    return values


def _ungrouped(cell: str) -> str:
    grouped = _GROUPED.fullmatch(cell)
    return cell.replace(grouped[1], "") if grouped else cell


def _not_a_number(cell: str, noun: str) -> str:
    if noun == "value" and is_censored(cell):
        return (
            f'"{cell[:30]}" is a detection limit, not a measured value; '
            "write the number to use, such as 0 or half the limit, or remove the row"
        )
    if re.fullmatch(r"[-+]?inf(?:inity)?", cell, re.IGNORECASE):
        return f'its {noun} "{cell}" is not finite; correct it, or remove the row'
    return (
        f'its {noun} "{cell[:30]}" is not a number; write one such as 1500.25, without a unit, '
        "and remove a row that holds a total or a note"
    )


def _check_marks(column: Column, plain: list[str], beside: list[str]) -> None:
    """Refuse 1,250 and 1.250 unless another number shows that the mark is the decimal one."""

    def shown(cells: list[str]) -> set[str]:
        clear = (c for c in cells if _NUMBER.fullmatch(c) and not may_mark_thousands(c))
        return {mark for cell in clear for mark in ".," if mark in cell}

    marks = shown(plain) or shown(beside)
    has_commas = any("," in cell for cell in plain)
    if not marks and not has_commas and column.cells.separator != ";":
        return
    for index, cell in enumerate(plain):
        mark = "," if "," in cell else "."
        if may_mark_thousands(cell) and marks != {mark}:
            raise column.error(
                index,
                f'in "{cell}" the "{mark}" may mark decimals or thousands; save the file without '
                f"thousands marks, or write {cell}0 if they are decimals",
            )


def _no_data(values: Floats, with_rarer: bool) -> list[int]:
    sizes = np.abs(values)
    large = {int(i): repr(float(values[i])) for i in np.flatnonzero(sizes >= 99)}
    rarer = [i for i, text in large.items() if with_rarer and _RARER_NO_DATA.fullmatch(text)]
    rest = np.delete(sizes, rarer).max(initial=0) or np.inf
    sure = [i for i, text in large.items() if _NO_DATA.fullmatch(text) or sizes[i] >= _HUGE]
    return sorted([*sure, *(i for i in rarer if sizes[i] > _FAR * rest)])
