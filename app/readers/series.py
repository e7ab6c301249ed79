"""Time series, from text or from an .xlsx workbook."""

import datetime
from dataclasses import dataclass
from pathlib import Path

from app.readers import spreadsheet
from app.readers.cells import Cells, text_cells
from app.readers.dates import parse_date
from app.readers.series_sheet import series_columns
from app.readers.series_times import SECONDS, check_order, model_times
from app.readers.series_values import numbers
from app.readers.text import ReadError, decode, read_bytes
from app.runtime.arrays import Floats

__all__ = ["SECONDS", "SeriesOptions", "parse_date", "read_series", "series_cells"]


@dataclass(frozen=True)
class SeriesOptions:
    """The keys of a case that say where a series stands in its file, and what its dates mean."""

    column: str | int | None = None  # a title, or a number from 1; by default the only other one
    time: str | int | None = None  # by default the first column
    sheet: str | None = None
    start: datetime.datetime | None = None  # the date of t = 0
    unit: str | None = None  # of the model's time, a key of SECONDS


def read_series(path: Path, options: SeriesOptions) -> tuple[Floats, Floats]:
    """Strictly increasing times in the model's unit, and the finite value at each."""
    columns = series_columns(series_cells(path, options.sheet), options.time, options.column)
    times = model_times(columns, options.start, options.unit)
    check_order(columns, times)
    return times, numbers(columns.values, "value", columns.times)


def series_cells(path: Path, sheet: str | None) -> Cells:
    """The cells of a text, or of one sheet of a workbook."""
    content = read_bytes(path)
    if spreadsheet.recognises(content):
        return spreadsheet.sheet_cells(content, sheet)
    text = decode(content)
    if text.lstrip()[:14].lower().startswith(("<?xml", "<html", "<!doctype", "<table")):
        raise ReadError("it is a web page or XML; open it in a spreadsheet, and save it as .xlsx")
    if sheet is not None:
        raise ReadError("it is text, which has no sheets; remove sheet")
    return text_cells(text)
