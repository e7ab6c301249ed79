"""Dates and clock times as people write them. The order of day and month is never guessed."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone

from app.readers.text import ReadError

ISO_CURE = "write ISO dates, such as 2024-03-01 or 2024-03-01 14:30"

# English, German, French and Spanish. U+FFFD is an accented letter of a legacy code page.
_MONTHS = (
    "jan|january|januar|janv|janvier|ene|enero",
    "feb|february|februar|f[eé\ufffd]vr?|f[eé\ufffd]vrier|febrero",
    "mar|march|m[ä\ufffd]rz?|mrz|mars|marzo",
    "apr|april|avr|avril|abr|abril",
    "may|mai|mayo",
    "jun|june|juni|juin|junio",
    "jul|july|juli|juil|juillet|julio",
    "aug|august|ao[uû\ufffd]t|ago|agosto",
    "sept?|september|septembre|septiembre",
    "o[ck]t|o[ck]tober|octobre|octubre",
    "nov|november|novembre|noviembre",
    "de[cz]|de[cz]ember|d[é\ufffd]c|d[eé\ufffd]cembre|dic|diciembre",
)
_MONTH = rf"(?:{'|'.join(_MONTHS)})\.?"
_WEEKDAY = r"(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\.?,? +)?"
_DAY = r"\d\d?(?:st|nd|rd|th)?"
_DATE = (
    rf"{_WEEKDAY}(?:\d{{4}}(?:-\d\d?-|/\d\d?/|\.\d\d?\.|[-/ ]{_MONTH}[-/ ])\d\d?"
    r"|\d\d?(?:-\d\d?-|/\d\d?/|\.\d\d?\.|\. \d\d?\. )(?:\d{4}|\d\d)"
    rf"|{_DAY}(?:[-/]|\.? *){_MONTH}(?:[-/]|, +| *)(?:\d{{4}}|\d\d)"
    rf"|{_MONTH}(?: +{_DAY}(?:, *| +)\d{{4}}|[-/]\d\d?[-/](?:\d{{4}}|\d\d))"
    r"|\d{8}(?=T\d| \d\d?:))(?!\d|\.\d)"
)
# After a blank, -1000 is more likely the next value than an offset.
_ZONE = r" ?(?:UTC|GMT|Z)(?:[-+]\d\d?(?::?\d\d)?)?|[-+]\d\d(?::?\d\d)?| [-+](?:\d\d:\d\d|0\d{3})"
_CLOCK = (
    r"(?:\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]\.?m\b\.?)?|\d\d? ?[ap]\.?m\b\.?"
    rf"|(?<=\dT)\d\d(?:\d\d){{0,2}})(?:{_ZONE})?"
)
_STAMP = re.compile(rf"({_DATE})(?:(?:T|_|:|,? +(?:at )?)({_CLOCK}))?", re.I)
_BARE_CLOCK = re.compile(_CLOCK, re.I)
_CLOCK_PARTS = re.compile(
    r"(\d\d?):?(\d\d)?:?(\d\d(?:\.\d+)?)? ?(?:([ap])\.?m\.?)? ?(UTC|GMT|Z)?"
    r"(?:([-+])(\d\d?):?(\d\d)?)?",
    re.I,
)
_COMPACT = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)(\d\d(?:\d\d){0,2})?")

# Where they stand in a line: a date, with the gap to its clock time and that; or a clock time.
IN_LINE = re.compile(
    rf"(?<![\w.:/+-])(?:({_DATE})(?:(T|_|:| +)({_CLOCK}))?|{_CLOCK})(?![\w:])", re.I
)


class DateError(ReadError):
    """A fault of one date among several."""

    def __init__(self, message: str, index: int = 0) -> None:
        super().__init__(message)
        self.index = index


@dataclass(frozen=True)
class _Written:
    """A date's three numbers. Unless they are `ordered` as day and month, either may be first."""

    first: int
    second: int
    year: int
    ordered: bool
    short_year: bool
    clock: str


def is_date(text: str) -> bool:
    """Whether a text has the form of a date, with or without a clock time."""
    return bool(_STAMP.fullmatch(text))


def is_clock(text: str) -> bool:
    """Whether a text has the form of a clock time alone."""
    return bool(_BARE_CLOCK.fullmatch(text))


def spelled_out(text: str) -> str | None:
    """A number such as 20240301 or 202403011430 as an ISO date, if it has that form."""
    found = _COMPACT.fullmatch(text)
    if not found or not ("01" <= found[2] <= "12" and "01" <= found[3] <= "31"):
        return None
    return "-".join(found.groups()[:3]) + (f"T{found[4]}" if found[4] else "")


def parse_date(text: str) -> datetime:
    """One date, which must leave no doubt of its day, its month and its century."""
    text = " ".join(text.split())
    text = spelled_out(text) or text
    if _written(text, 0).short_year:
        raise ReadError(f'"{text}" does not tell its century; {ISO_CURE}')
    return parse_dates([text], 2000)[0]


def parse_dates(texts: list[str], near_year: int) -> list[datetime]:
    """A column of dates. A year of two digits is the nearest to `near_year`, or to the last one."""
    written = [_written(text, index) for index, text in enumerate(texts)]
    day_first, dates = _is_day_first(written, texts), []
    for index, own in enumerate(written):
        day, month = (own.first, own.second)[:: 1 if own.ordered or day_first else -1]
        near_year += (own.year - near_year + 50) % 100 - 50
        near_year = near_year if own.short_year else own.year
        try:
            dates.append(at_clock(datetime(near_year, month, day), own.clock))
        except (ValueError, OverflowError):
            raise DateError(
                f'"{texts[index]}" is no day and time of the calendar; correct it', index
            ) from None
    return dates


def at_clock(midnight: datetime, clock: str) -> datetime:
    """The moment of a day that a clock time gives. 24:00 is its end."""
    if not clock:
        return midnight
    parts = _CLOCK_PARTS.fullmatch(clock)
    if parts is None:
        raise ValueError(clock)
    hours, minutes, seconds = (float(part or 0) for part in parts.groups()[:3])
    half, utc, sign, zone_hours, zone_minutes = parts.groups()[3:]
    if (
        max(minutes, seconds) >= 60
        or (half and hours > 12)
        or (hours, minutes, seconds) > (24, 0, 0)
    ):
        raise ValueError(clock)
    if half:
        hours = hours % 12 + 12 * (half.lower() == "p")
    zone = UTC if utc else midnight.tzinfo
    if sign:
        offset = timedelta(hours=int(zone_hours), minutes=int(zone_minutes or 0))
        zone = timezone(-offset if sign == "-" else offset)
    return midnight.replace(tzinfo=zone) + timedelta(hours=hours, minutes=minutes, seconds=seconds)


def _written(text: str, index: int) -> _Written:
    stamp = _STAMP.fullmatch(text)
    if stamp is None:
        raise DateError(
            f'"{text[:40]}" is not a date with a day, a month and a year; {ISO_CURE}', index
        )
    date, clock = stamp[1], stamp[2] or ""
    numbers = re.findall(r"\d+", date)
    if len(numbers) == 1:
        numbers = [date[-8:-4], date[-4:-2], date[-2:]]
    year_first, named = len(numbers[0]) == 4, len(numbers) == 2
    numbers = numbers[::-1] if year_first else numbers
    second = _month(date) if named else int(numbers[1])
    year = numbers[-1]
    return _Written(int(numbers[0]), second, int(year), year_first or named, len(year) == 2, clock)


def _month(date: str) -> int:
    words = re.sub(r"(?i)(?<=\d)(?:st|nd|rd|th)", "", date)
    name = re.findall(r"[^-/.,\s\d]+", words)[-1]  # a weekday comes before it
    return next(n for n, names in enumerate(_MONTHS, 1) if re.fullmatch(names, name, re.I))


def _is_day_first(written: list[_Written], texts: list[str]) -> bool:
    open_ones = {index: own for index, own in enumerate(written) if not own.ordered}
    days = [index for index, own in open_ones.items() if 31 >= own.first > 12 >= own.second]
    months = [index for index, own in open_ones.items() if 31 >= own.second > 12 >= own.first]
    if days and months:
        earlier, later = sorted((days[0], months[0]))
        raise DateError(
            f'"{texts[later]}" and "{texts[earlier]}" above it have day and month in opposite '
            f"orders; {ISO_CURE}",
            later,
        )
    if open_ones and not months and _may_be_year_first(list(open_ones.values())):
        index = min(open_ones)
        raise DateError(f'in "{texts[index]}" the year may be first or last; {ISO_CURE}', index)
    for index, own in open_ones.items():
        if not (days or months) and own.first != own.second and max(own.first, own.second) <= 12:
            raise DateError(
                f'in "{texts[index]}" the day or the month may be first; {ISO_CURE}', index
            )
    return not months


def _may_be_year_first(written: list[_Written]) -> bool:
    """As in 24/03/01, where a first part over 12 proves nothing."""
    if not all(own.short_year and 1 <= own.year <= 31 for own in written):
        return False
    parts = [((own.first - written[0].first) % 100, own.second, own.year) for own in written]
    return parts == sorted(parts) and parts[-1][0] < 60
