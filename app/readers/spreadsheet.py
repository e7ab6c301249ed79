"""The cells of an .xlsx workbook, as texts. No formula is calculated."""

import datetime
import io
import warnings
import zipfile
from typing import Any

from app.readers.cells import Cells
from app.readers.dates import is_date
from app.readers.tables import folded, is_value, respelled
from app.readers.text import ReadError, check_size

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"

type _Rows = dict[int, list[str]]


def recognises(content: bytes) -> bool:
    """Whether it starts as a workbook does, old or new."""
    return content.startswith((b"PK\x03\x04", _OLD_EXCEL))


def sheet_cells(content: bytes, wanted: str | None) -> Cells:
    """The sheet of this name, or the only visible one that has rows of numbers."""
    if content.startswith(_OLD_EXCEL):
        raise ReadError(
            "it is an old .xls workbook, or one with a password; save it as .xlsx, without one"
        )
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and drawings, which are unused
            _check_archive(content)
            name, rows = _chosen(content, wanted)
    except ReadError:
        raise
    except Exception:  # the library raises errors of many kinds
        raise ReadError("the workbook is damaged or cut short; save it again as .xlsx") from None
    width = max(map(len, rows.values()), default=0)
    return Cells({n: row + [""] * (width - len(row)) for n, row in rows.items()}, sheet=name)


def _check_archive(content: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()))
        names = archive.namelist()
    if "[Content_Types].xml" not in names or "xl/workbook.bin" in names:
        raise ReadError(
            "it is a zip archive, or a workbook such as .ods or .xlsb; "
            "unpack it, or save it as .xlsx"
        )


def _open(content: bytes, results: bool) -> Any:
    import openpyxl  # slow to load, and few runs need it

    return openpyxl.load_workbook(
        io.BytesIO(content), read_only=True, data_only=results, keep_links=False
    )


def _chosen(content: bytes, wanted: str | None) -> tuple[str, _Rows]:
    sheets = _open(content, results=False).worksheets
    if wanted is None:
        fit = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    else:
        fit = [sheet for sheet in sheets if folded(sheet.title) == folded(wanted)]
    if wanted is None and len(fit) > 1:
        fit = [sheet for sheet in fit if _has_numbers(sheet)] or fit[:1]
    if len(fit) != 1:
        fault = "more than one sheet with numbers" if wanted is None else f'no sheet "{wanted}"'
        shown = ", ".join(f'"{sheet.title}"' for sheet in (fit or sheets)[:20])
        raise ReadError(f"it has {fault}; choose with sheet = one of {shown}")
    return fit[0].title, _rows(content, fit[0])


def _all_rows(sheet: Any) -> Any:
    sheet.reset_dimensions()  # some programs state too few, which would cut the sheet short
    return sheet.iter_rows()


def _has_numbers(sheet: Any) -> bool:
    texts = ([_text(cell.value) for cell in row] for row in _all_rows(sheet))
    return any(sum(is_value(t) or is_date(t) or t[:1] == "=" for t in row) > 1 for row in texts)


def _rows(content: bytes, sheet: Any) -> _Rows:
    """A formula gives its saved result, or "=" if it has none."""
    rows, formulas = {}, set()
    for number, row in enumerate(_all_rows(sheet), 1):
        rows[number] = [_text(cell.value) for cell in row]
        formulas |= {(number, place) for place, cell in enumerate(row) if cell.data_type == "f"}
    results = _all_rows(_open(content, results=True)[sheet.title]) if formulas else ()
    for number, row in enumerate(results, 1):
        for place, cell in enumerate(row):
            if (number, place) in formulas:
                is_unsaved = cell.value is None and cell.data_type == "n"
                rows[number][place] = "=" if is_unsaved else _text(cell.value)
    for row in rows.values():
        while row and not row[-1]:
            row.pop()
    return {number: row for number, row in rows.items() if row and not row[0].startswith("# ")}


def _text(value: object) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
    return "" if value is None else " ".join(respelled(str(value)).split())
