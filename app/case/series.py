"""A series in time, as the case file writes it."""

from pathlib import Path
from typing import Any

from app.case import schema
from app.case.table import Table, choice, text, whole
from app.readers.file_cache import current_cache
from app.readers.series import SeriesOptions, read_series
from app.readers.text import ReadError
from app.runtime.errors import InputError

KEYS = ("series", "column", "time", "sheet", "between")
_ROUNDING = 1e-9  # of the end


def read_rows(value: Any, key: str, folder: Path, time: schema.Time) -> schema.Series:
    """A series, whatever times it covers."""
    table = Table(value, key, KEYS, folder)
    path, sheet = table.get("series", table.path), table.optional("sheet", text)
    column, times_column = (table.optional(name, title_or_number) for name in ("column", "time"))
    between = table.get("between", choice(schema.LINEAR, schema.HOLD), schema.LINEAR)
    options = SeriesOptions(column, times_column, sheet, time.start, time.unit)
    try:
        times, values = current_cache().get((path, options), lambda: read_series(path, options))
    except ReadError as error:
        raise InputError(f"{key}: {path}: {error}") from None
    rows = tuple(times.tolist()), tuple(values.tolist())
    return schema.Series(path, column, times_column, sheet, between, rows)


def parse_series(value: Any, key: str, folder: Path, time: schema.Time) -> schema.Series:
    """A series that covers the run."""
    found = read_rows(value, key, folder, time)
    path, times = found.series, found.rows[0]
    if times[0] > _ROUNDING * time.end:
        cure = "add a row for t = 0" + ", or give a later time.start" * bool(time.start)
        raise InputError(
            f"{key}: {path}: it starts at t = {times[0]:.9g}, after the run does; {cure}"
        )
    if times[-1] < (1 - _ROUNDING) * time.end:
        raise InputError(
            f"{key}: {path}: it ends at t = {times[-1]:.9g}, before time.end = {time.end:.9g}; "
            "add a row for the end, or end the run sooner"
        )
    return found


def title_or_number(value: Any, key: str) -> str | int:
    """Check the choice of a column."""
    return text(value, key) if isinstance(value, str) else whole(1)(value, key)
