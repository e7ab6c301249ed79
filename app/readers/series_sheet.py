"""Where a series stands among its cells: the titles, the rows, and the columns that are read."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from app.readers.cells import Cells
from app.readers.dates import ISO_CURE, is_clock, is_date, spelled_out
from app.readers.series_values import Column, is_amount, is_number
from app.readers.tables import folded, is_gap
from app.readers.text import UNREADABLE, ReadError

_HEADING_ROWS = 3  # of group names, titles and units
_SEARCHED_ROWS = 500  # for the title of the times
_TIME_TITLE = re.compile(
    r"(?<![^\W_])(?:(?:date|time){1,2}(?:stamp)?s?|t|elapsed|days?|hours?|years?|minutes|seconds"
    r"|datum|zeit|temps|tiempo|fecha|pore.volumes?|pv)(?![^\W_])",
    re.IGNORECASE,
)
_TIME_UNIT = re.compile(r"[(\[]?(?:s|sec|min|h|hrs?|d|y|yrs?|a|-|[ymd]+[-/.][ymd].*)[)\]]?", re.I)
_CLOCK_TITLE = re.compile(r"(?:\w+[ _])?(?:time|hour|(?:uhr)?zeit|heure|hora)(?: ?\(.*)?", re.I)
_ODD_CLOCK = re.compile(r"[012]\d[.h]?[0-5]\d|\d[.h][0-5]\d")
_HALF_DAY = re.compile(r"[ap]\.?m\.?", re.IGNORECASE)
_ZONE_NAME = re.compile(r"[A-Z]{1,2}[SD]T|[CEW]ET|GMT|UTC|MES?Z")

type _Key = str | int | None


@dataclass(frozen=True)
class SeriesColumns:
    """The cells that make a series."""

    times: Column
    clocks: Column | None  # if they stand beside the dates
    values: Column
    time_heading: tuple[str, ...]  # the title of the times, and any unit under it


@dataclass(frozen=True)
class _Table:
    cells: Cells
    rows: dict[int, list[str]]
    heading: list[list[str]]  # the rows of titles, the one that names the columns first
    margin: int  # empty columns at the left, which are not counted

    def texts(self, place: int) -> list[str]:
        return [_at(row, place) for row in self.rows.values()]

    def title(self, place: int) -> str:
        return _at(self.heading[0], place) if self.heading else ""

    @property
    def places(self) -> list[int]:
        """The columns with a title or a cell."""
        width = max(map(len, [*self.rows.values(), *self.heading[:1]]))
        return [place for place in range(width) if self.title(place) or any(self.texts(place))]

    def listed(self, places: list[int]) -> str:
        names = [f'"{t[:60]}"' if (t := self.title(p)) else p - self.margin + 1 for p in places]
        return ", ".join(map(str, names[:20]))


def series_columns(
    cells: Cells, time: _Key, column: _Key, taken: Column | None = None, key: str = "column"
) -> SeriesColumns:
    """The columns that `time` and `column` choose. The latter is the value of this key.

    The values are not in a column that is `taken`.
    """
    if not cells.rows:
        raise ReadError("it is empty; give at least one row with a time and a value")
    full = [row for row in cells.rows.values() if sum(map(bool, row)) > 1] or cells.rows.values()
    margin = min(next(place for place, cell in enumerate(row) if cell) for row in full)
    below, when = _time_place(cells, time, margin)
    rows = _data_rows(cells, below, when)
    table = _Table(cells, rows, _heading(cells, rows, when, margin, (time, column)), margin)
    if time is None:
        _refuse_other_times(table, when)
    own = _time_places(table, when)
    _refuse_uneven_rows(table)
    spent = [taken.place] if taken else []
    what = _value_place(table, column, own + spent, key)
    _refuse_lost_clock(table, own, what)
    # Beside a longer series, this one may end early.
    while len(rows) > 1 and not any(_at(rows[next(reversed(rows))], p) for p in (*own, what)):
        rows.popitem()

    def column_of(places: list[int]) -> Column:
        texts = [" ".join(parts) for parts in zip(*map(table.texts, places), strict=True)]
        return Column(texts, list(rows), table.title(places[0]), cells, places[0])

    clocks = column_of(own[1:]) if own[1:] else None
    heading = tuple(_at(row, own[0]) for row in table.heading)
    return SeriesColumns(column_of(own[:1]), clocks, column_of([what]), heading)


def _at(row: list[str], place: int) -> str:
    return row[place] if 0 <= place < len(row) else ""


def _is_time(cell: str) -> bool:
    return is_number(cell) or is_date(cell) or is_clock(cell) or cell == "="


def _is_datum(cell: str) -> bool:
    return is_amount(cell) or _is_time(cell)


def _matches(name: str, titles: list[str]) -> list[int]:
    """The columns with this title; else those that have it before a unit in brackets."""
    for shown in (titles, [re.sub(r"(?<=.)[(\[].*", "", title) for title in titles]):
        known = [re.sub(f"{UNREADABLE}+", r"[^ -~]+", re.escape(folded(title))) for title in shown]
        if places := [i for i, own in enumerate(known) if own and re.fullmatch(own, folded(name))]:
            return places
    return []


def _time_place(cells: Cells, time: _Key, margin: int) -> tuple[int, int]:
    """The row below which the times start, and their column."""
    if not isinstance(time, str):
        width = max(map(len, cells.rows.values())) - margin
        if time is not None and not 1 <= time <= width:
            raise ReadError(f"it has {width} columns, so no column {time}; correct time")
        return 0, margin + (time or 1) - 1
    rows = [(n, row) for n, row in cells.rows.items() if n <= _SEARCHED_ROWS]
    start, first = next(((n, r) for n, r in rows if sum(map(_is_datum, r)) > 1), rows[-1])
    widths = {len(row) for number, row in rows if number >= start}
    found = [
        (number, titles)
        for number in range(1, min(max(cells.rows), _SEARCHED_ROWS) + 1)
        for titles in cells.as_titles(number)
        if _matches(time, titles) and (cells.separator != " " or len(titles) in widths)
    ]
    if not found:
        above = [row for number, row in rows if number < start and any(row[margin + 1 :])]
        shown = ", ".join(f'"{title[:60]}"' for row in above[-2:] for title in row[:20] if title)
        raise ReadError(
            f'it has no column titled "{time}"; choose with time = '
            + (f"one of {shown}" if shown else f"a number from 1 to {len(first) - margin}")
        )
    # A line of the preamble, such as "Date, 2024-05-01", has fewer words than the titles.
    number, titles = max(found, key=lambda f: sum(bool(t) and not _is_datum(t) for t in f[1]))
    if len(places := _matches(time, titles)) > 1:
        raise ReadError(
            f'{cells.name(number)}: more than one column is titled "{time}"; give time as a number'
        )
    return number, places[0]


def _data_rows(cells: Cells, below: int, when: int) -> dict[int, list[str]]:
    """All rows from the first with a time. A date that stands alone above the titles is none."""
    rows = [(number, row) for number, row in cells.rows.items() if number > below]
    for index, (_, row) in enumerate(rows):
        if _is_time(_at(row, when)):
            following = rows[min(index + 1, len(rows) - 1)][1]
            if sum(map(_is_datum, row)) > 1 or _is_time(_at(following, when)):
                return dict(rows[index:])
    for number, row in rows:
        if any(map(_is_datum, row)) or re.search(r"\d\W\d", _at(row, when)):
            raise ReadError(
                f'{cells.name(number)}: "{_at(row, when)[:40]}" is neither a number nor a whole '
                f"date, nor is any cell below it; choose the times with time, or {ISO_CURE}"
            )
    raise ReadError("it has no rows of numbers; give at least one row with a time and a value")


def _heading(
    cells: Cells, rows: dict[int, list[str]], when: int, margin: int, keys: tuple[_Key, _Key]
) -> list[list[str]]:
    """The rows of titles and units. A first row with a bad time must not pass for one."""
    widths = Counter(map(len, rows.values()))
    usual = next(row for row in rows.values() if len(row) == widths.most_common(1)[0][0])
    needed = max((place + 1 for place, cell in enumerate(usual) if _is_datum(cell)), default=0)

    def fits(titles: list[str]) -> bool:
        if cells.separator == " ":
            return len(titles) >= needed and (len(titles) in widths or len(usual) > needed)
        return len(titles) >= needed and any(titles[margin + 1 :])

    found: dict[int, list[str]] = {}
    first = min(rows)
    for number in range(first - 1, 0, -1):
        if number in cells.rows and not found.keys() & cells.rows.keys():
            _refuse_lost_row(cells, number, usual, when, keys)
        if titles := next(filter(fits, cells.as_titles(number)), None):
            found[number] = titles
    above = max((number for number in cells.rows if number < first), default=0)
    if (
        above
        and not found
        and cells.lines
        and re.search(r"\S *[,;\t|] *\S", cells.lines[above - 1])
    ):
        raise ReadError(
            f"{cells.name(above)}: its titles do not fit the {len(usual)} columns below; give each "
            "column one, write numbers without commas or blanks, and start a note with #"
        )

    def rank(number: int) -> tuple[bool, bool, int]:
        titles = found[number]
        words = sum(bool(title) and not _is_datum(title) for title in titles)
        return number in cells.rows, bool(_TIME_TITLE.search(_at(titles, when))), words

    # Of like rows the upper one has the titles, and the lower one the units.
    nearest = sorted(found, key=lambda number: number not in cells.rows)[:_HEADING_ROWS]
    return [found[number] for number in sorted(sorted(nearest), key=rank, reverse=True)]


def _refuse_lost_row(
    cells: Cells, number: int, usual: list[str], when: int, keys: tuple[_Key, _Key]
) -> None:
    row = cells.rows[number]
    time = _at(row, when)
    is_named = any(isinstance(key, str) and _matches(key, row) for key in keys)
    rest = _TIME_TITLE.sub("", re.sub(r"[(\[].*", "", time))
    is_title = (_TIME_TITLE.search(time) and not re.search(r"[^\W_]", rest)) or (
        _TIME_UNIT.fullmatch(time) and not any(is_number(cell) and cell != "1" for cell in row)
    )
    is_caption = cells.separator == " " and not any(
        _is_datum(cell) and _is_datum(_at(usual, place)) for place, cell in enumerate(row)
    )
    if not (is_named or is_title or is_caption) and any(map(_is_datum, row)):
        fault = f'"{time[:40]}", {"a gap" if is_gap(time) else "no number or date"}, for its time'
        fault = "a time without a value" if _is_time(time) else fault
        raise ReadError(
            f"{cells.name(number)}: it has {fault if time else 'a gap for its time'}; "
            "correct it, or if it is a note, remove it or put a row of titles below it"
        )


def _mostly(texts: list[str], test: Callable[[str], object]) -> bool:
    filled = [text for text in texts if text][:50]
    return 2 * sum(bool(test(text)) for text in filled) > len(filled)


def _refuse_other_times(table: _Table, when: int) -> None:
    """The first column may only count the rows, or hold the values."""
    if not _mostly(table.texts(when), is_number):
        return
    title = table.title(when)
    if title != "T" and _TIME_TITLE.search(title):  # T may be a temperature
        return
    others = [place for place in table.places if place != when]
    likely = [
        place
        for place in others
        if _mostly(table.texts(place), is_date)
        or ((own := _TIME_TITLE.match(table.title(place))) and own[0] != "T")
    ]
    if likely or (table.heading and not title and len(others) > 1):
        raise ReadError(
            "its first column does not seem to hold the times; choose with time = one of "
            + table.listed([*(likely or others), when])
        )


def _time_places(table: _Table, when: int) -> list[int]:
    """The column of times; or those of the date, the clock time, and AM or PM."""

    def beside(test: Callable[[str], object]) -> list[int]:
        return [place for place in (when + 1, when - 1) if _mostly(table.texts(place), test)][:1]

    own, texts = [when], table.texts(when)
    if _mostly(texts, is_clock):
        own = [*beside(is_date), when]
    elif _are_days(texts):
        own += beside(is_clock)
    if own[1:] and _mostly(table.texts(own[1] + 1), _HALF_DAY.fullmatch):
        own.append(own[1] + 1)
    return own


def _are_days(texts: list[str]) -> bool:
    """Whether they are dates without a clock time, or all at midnight."""
    bare = (re.sub(r"[ T]00:00(:00)?$", "", text) for text in texts)
    is_timed = any(re.search(r"\d[:T]\d", text) for text in bare)
    return not is_timed and _mostly(texts, lambda text: is_date(text) or spelled_out(text))


def _refuse_lost_clock(table: _Table, own: list[int], what: int) -> None:
    """Another column may hold a part of the times: the hour, PM, or a zone that changes."""
    lacks_clock = not own[1:] and _are_days(table.texts(own[0]))
    for place in (place for place in table.places if place not in (*own, what)):
        texts, lost = table.texts(place), None
        if lacks_clock and _CLOCK_TITLE.fullmatch(table.title(place)):
            lost = 0 if _mostly(texts, lambda t: is_clock(t) or _ODD_CLOCK.fullmatch(t)) else None
        elif place == max(own) + 1 and _mostly(texts, _HALF_DAY.fullmatch):
            lost = 0
        elif place == max(own) + 1 and _mostly(texts, _ZONE_NAME.fullmatch):
            lost = next((index for index, text in enumerate(texts) if text != texts[0]), None)
        if lost is not None:
            raise ReadError(
                f'{table.cells.name(list(table.rows)[lost])}: the "{texts[lost]}" in column '
                f"{table.listed([place])} seems to be part of the time; write each time whole, "
                "such as 2024-03-01 14:30 or 2024-03-01T14:30-05:00, and remove that column"
            )


def _value_place(table: _Table, column: _Key, own: list[int], key: str) -> int:
    others = [place for place in table.places if place not in own]
    if not others:
        raise ReadError(
            f"{table.cells.name(min(table.rows))}: it has times and no values; "
            "give two columns, with a comma, a semicolon, a tab or blanks between them"
        )
    if column is None:
        places, fault = others, "more than one column beside its times"
    elif isinstance(column, int):
        places, fault = [table.margin + column - 1], f"no column {column} of values"
    else:
        places = next(filter(None, (_matches(column, titles) for titles in table.heading)), [])
        fault = f'{"more than one" if places[1:] else "no"} column of values titled "{column}"'
        if places[1:]:
            cure = "give column as a number" if key == "column" else "rename one"
            raise ReadError(f"it has {fault}; " + cure)
    if len(places) != 1 or places[0] not in others:
        raise ReadError(f"it has {fault}; choose with {key} = one of {table.listed(others)}")
    return places[0]


def _refuse_uneven_rows(table: _Table) -> None:
    """In a row of another length, a number may have slipped into the wrong column."""
    rows, separator = table.rows, table.cells.separator
    widths = Counter(map(len, rows.values()))
    if len(widths) == 1:
        return
    titled = len(table.heading[0]) if table.heading else 0
    width = titled if titled in widths else widths.most_common(1)[0][0]
    usual = [row for row in rows.values() if len(row) == width]
    numeric = [p for p in range(width) if _mostly([row[p] for row in usual], _is_datum)]
    for number, row in rows.items():
        ends_early = separator != " " and len(row) < titled
        if len(row) == width or ends_early or not any(map(_is_time, row)):
            continue
        if [place for place, cell in enumerate(row) if _is_datum(cell)] != numeric:
            cure = "fill its gap" if len(row) < width else "write no commas or blanks in a number"
            if any(cell in ("<", ">") for cell in row):
                cure = "put a number in place of its detection limit"
            raise ReadError(
                f"{table.cells.name(number)}: it has {len(row)} cells where others have {width}; "
                f"{cure}, or remove the row"
            )
