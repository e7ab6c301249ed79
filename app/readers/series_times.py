"""The times of a series in the model's unit, from numbers or from dates."""

import re
from dataclasses import replace
from datetime import datetime, time

import numpy as np

from app.readers.dates import (
    ISO_CURE,
    DateError,
    at_clock,
    is_clock,
    is_date,
    parse_dates,
    spelled_out,
)
from app.readers.series_sheet import SeriesColumns
from app.readers.series_values import Column, numbers, refuse_gaps
from app.runtime.arrays import Floats

SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "y": 365.25 * 86400}

# Numbers by which programs write dates, each with its range for the years in use.
_DATE_NUMBERS = {
    "a year of the calendar": (1850, 2200),
    "a spreadsheet's serial number of a date": (10_000, 80_000),
    "a year and a month": (190_001, 210_012),
    "a Unix time": (5e8, 4e9),
    "a Unix time in milliseconds": (5e11, 4e12),
}
_UNIT_NAMES = {
    "s": r"s|secs?|seconds?",
    "min": r"mins?|minutes?",
    "h": r"h|hrs?|hours?",
    "d": r"d|days?",
    "y": r"y|yrs?|years?",
}
_DATE_TITLE = re.compile(r"date|datum|fecha", re.IGNORECASE)


def model_times(columns: SeriesColumns, start: datetime | None, unit: str | None) -> Floats:
    """The time of each row. Dates count from `start`."""
    column = columns.times
    refuse_gaps(column, "time")
    compact = [spelled_out(text) for text in column.texts]
    is_compact = 2 * sum(map(bool, compact)) > len(compact) and all(
        re.fullmatch(r"(?:19|20)\d{6,12}", text) for text in column.texts
    )
    if is_compact:
        column = replace(column, texts=[c or t for c, t in zip(compact, column.texts, strict=True)])
    if is_clock(column.texts[0]):
        raise column.error(
            0,
            f'"{column.texts[0]}" is a clock time without a date; put the dates in the column '
            "beside it, or write the times as numbers in the model's unit",
        )
    if is_compact or any(map(is_date, column.texts)):
        if start is None or unit not in SECONDS:
            index = next(i for i, text in enumerate(column.texts) if is_date(text))
            raise column.error(
                index,
                f'its time "{columns.times.texts[index]}" is a date; give time.start, the date of '
                f"t = 0, and time.unit, one of {', '.join(SECONDS)}",
            )
        times = _since(start, _dates(column, columns.clocks, start), column) / SECONDS[unit]
    else:
        times = numbers(column, "time", columns.values)
        _refuse_date_numbers(column, times, start)
        if unit and (own := _stated_unit(columns.time_heading)):
            times = times * (SECONDS[own] / SECONDS[unit])
    return times


def _stated_unit(heading: tuple[str, ...]) -> str | None:
    """That of a title such as "time (h)", "t_min" or "hours", or of a row of units."""
    for place, title in enumerate(heading):
        words = re.findall(r"[^\W_]+", title.lower())
        is_alone = len(words) == 1 and len(words[0]) == 1 and not place  # "y" may be a name
        for unit, names in _UNIT_NAMES.items() if words and not is_alone else ():
            if re.fullmatch(names, words[-1]):
                return unit
    return None


def _dates(column: Column, clocks: Column | None, start: datetime) -> list[datetime]:
    try:
        dates = parse_dates(column.texts, start.year)
    except DateError as error:
        is_note = not re.search(r"\d", column.texts[error.index])
        cure = ", and remove a row that holds a total or a note" * is_note
        raise column.error(error.index, f"{error}{cure}") from None
    if clocks is None:
        return dates
    refuse_gaps(clocks, "clock time")
    for index, clock in enumerate(clocks.texts):
        try:
            if not is_clock(clock) or dates[index].time() != time():
                raise ValueError(clock)
            dates[index] = at_clock(dates[index], clock)
        except (ValueError, OverflowError):
            raise clocks.error(
                index, f'"{clock[:30]}" is no time of the day; write one such as 14:30'
            ) from None
    return dates


def _since(start: datetime, dates: list[datetime], column: Column) -> Floats:
    """In seconds. Where only one side has an offset from UTC, both are on that clock."""
    first = dates[0].utcoffset()
    for index, date in enumerate(dates):
        if (date.tzinfo is None) != (first is None):
            raise column.error(index, "only some times have an offset from UTC; give all one")
        if start.tzinfo is None and date.utcoffset() != first:
            raise column.error(
                index,
                "the offset from UTC changes here, and time.start has none; give it one, "
                "as in 2024-03-01T00:00:00+01:00",
            )
    if start.tzinfo is None or first is None:
        start = start.replace(tzinfo=dates[0].tzinfo)
    return np.array([(date - start).total_seconds() for date in dates])


def _refuse_date_numbers(column: Column, times: Floats, start: datetime | None) -> None:
    """Such numbers could as well be the model's times, so neither meaning is assumed."""
    if "elapsed" in column.title.lower() or not (start or _DATE_TITLE.search(column.title)):
        return
    for what, (low, high) in _DATE_NUMBERS.items():
        if low <= times.min() and times.max() <= high:
            keys = "" if start else ", with time.start and time.unit"
            raise column.error(
                0,
                f'its time "{column.texts[0]}" may be {what}; {ISO_CURE}{keys}, or title the '
                'column "elapsed" if it has the model\'s own times',
            )


def check_order(columns: SeriesColumns, times: Floats) -> None:
    """Refuse times that do not strictly increase."""

    def shown(index: int) -> str:
        parts = (own.texts[index] for own in (columns.times, columns.clocks) if own)
        return f'"{" ".join(parts)}"'

    for index in np.flatnonzero(np.diff(times) <= 0)[:1] + 1:
        if times[index] == times[index - 1]:
            raise columns.times.error(
                index,
                f"the time {shown(index)} is repeated; keep one row for each time, "
                'and for a jump use between = "hold"',
            )
        raise columns.times.error(
            index,
            f"the time {shown(index)} comes before the {shown(index - 1)} above it; "
            "sort the rows by time, the earliest first",
        )
