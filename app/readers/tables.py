"""Rows of numbers in text, as editors, scripts and spreadsheets save them."""

import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from app.readers.text import UNREADABLE, ReadError
from app.runtime.arrays import Floats, Integers

# What a spreadsheet writes for a failed cell: #N/A, #REF!, their translations, or ####.
_FAILED = r"\#[¡¿]?[A-ZА-Я]+[/!?]|\#NV\b|\#+(?=[,;\t]-?\d)"
# A comment follows a blank or a separator, unlike the marks in 1.#INF and 12%.
_COMMENT = re.compile(rf"(?:(?<![^\s,;])(?:(?!{_FAILED})#|//)|^\s*%|\s%(?=[^%]*[A-Za-z]{{2}})).*")
_MISSING = re.compile(rf"(?:{_FAILED}).*|NA|(?i:n/a|null|none)")
_NUMBER = re.compile(r"[-+]?(?:[.,]?\d[\d.,]*(?:[ed][-+]?\d+)?|nan|inf|infinity)", re.I)
_TOKEN = re.compile(r"""[^\s,;|"']+""")
_QUOTED = re.compile(r'(?<![^\s,;|])"[^"\n]*"')
_BETWEEN_WORDS = re.compile(r"(?<=[^\W\d])[;|](?= *[^\W\d])")
_SET_APART = re.compile(r"\d[,\t] *[^\W\d]|[^\W\d][,\t] *[-+.]?\d")  # a number and a word
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(?:[.,]\d{3})+")
_THOUSANDS_BLANK = re.compile(r"(?<=\d)[\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_RESPELLED = str.maketrans("\u2212\u00a0\u202f\uff0e\uff0d\uff0c", "-  .-,", "\u200b")

_BULK_FROM = 20_000  # characters
_SAMPLE_ROWS = 5
_MARKS_IN_LABELS = 4  # of one row
_PLAIN_ROW = re.compile(r"^ *[-+]?\.?\d[-+.,\deE \t]*$", re.MULTILINE)
# Signs of thousands marks and of empty cells. A fixed first character is quick to find.
_NEEDS_A_LOOK = [
    (mark, re.compile(pattern))
    for mark, pattern in (
        (",", r",0\d\d"),
        (" ", r" 0\d\d"),
        ("\t", r"\t *\t"),
        ("\t", r"\n *\t"),
        ("\t", r" (?<=\d )\d{3}\b"),
    )
]

type _Rows = dict[int, list[str]]  # the cells of each line, counted from 1
type _Cut = tuple[list[list[str]], _Rows, str]


@dataclass(frozen=True)
class Table:
    """The numbers of a text, with the lines that they stand on."""

    values: Floats  # row after row
    widths: Integers  # of each row
    lines: Integers  # where each row stands in the file, from 1
    titles: tuple[str, ...]  # the last line above the numbers


class Sheet:
    """A text that is taken apart once, however many of its columns are read.

    `decimal` settles a mark that could be either.
    """

    def __init__(self, text: str, decimal: str | None = None) -> None:
        self._decimal = decimal
        self._cuts: dict[str | None, _Cut] = {}
        self._text, self._bulk = text, None
        if len(text) > _BULK_FROM and decimal != "," and (found := _read_in_bulk(text)):
            self._text, self._bulk = found

    @cached_property
    def table(self) -> Table:
        """All numbers under an optional heading."""
        heading, rows, separator = self._cut(None)
        margin = min(map(_margin, rows.values()))
        rows = {line: _trimmed(row[margin:]) for line, row in rows.items()}
        titles = _trimmed(heading[-1][margin:]) if heading else []
        found = _table(rows, titles, self._decimal or _decimal_mark(rows, separator), 1)
        return replace(self._bulk, titles=found.titles) if self._bulk else found

    @property
    def width(self) -> int:
        """Of the first row of numbers."""
        return len(_trimmed(next(iter(self._cut(None)[1].values()))))

    def column(self, wanted: int | str, gaps: bool = False) -> Table:
        """The column with this title, or this number from 1. The others may hold anything.

        With `gaps`, a cell that is empty or holds a sign such as NA is NaN.
        """
        heading, rows, separator = self._cut(wanted if isinstance(wanted, str) else None)
        width = _common_width(rows)
        filled = max(len(_trimmed(row)) for row in rows.values())
        title_rows = [row for row in heading if filled <= len(_trimmed(row)) <= width]
        if isinstance(wanted, str):
            place = _place_of(wanted, title_rows, filled)
        else:
            margin = min(map(_margin, [*rows.values(), *title_rows]))
            place = margin + wanted - 1
            if place >= filled:
                raise ReadError(
                    f"it has {filled - margin} columns, so no column {wanted}; correct column"
                )
        if self._bulk:
            return _bulk_column(self._bulk, place, min(rows))
        mark = self._decimal or _decimal_mark(rows, separator)
        cells = {
            line: ["nan" if gaps and is_gap(row[place]) else row[place]]
            for line, row in rows.items()
        }
        return _table(cells, [], mark, place + 1)

    def _cut(self, title: str | None) -> _Cut:
        if title is not None and not re.search(r"\d", title):
            heading = self._cut(None)[0]
            if any(folded(title) in map(folded, row) for row in heading):
                title = None  # it is above the numbers already, so the cut is the same
        if title not in self._cuts:
            self._cuts[title] = _cut(self._text, self._decimal, title)
        return self._cuts[title]


@dataclass(frozen=True)
class Records:
    """Rows whose cells may hold anything, by their lines."""

    rows: _Rows
    separator: str
    decimal: str | None

    @classmethod
    def of(cls, text: str, decimal: str | None) -> "Records":
        """All rows of a text, with or without numbers."""
        return cls.split_at(_cut(text, decimal, None)[2], text, decimal)

    @classmethod
    def split_at(cls, separator: str, text: str, decimal: str | None = None) -> "Records":
        """All rows of a text whose separator is known."""
        lines = respelled(text).split("\n")
        rows = {number: _split(row, separator) for number, row in _content(lines).items()}
        return cls(rows, separator, decimal)

    @cached_property
    def width(self) -> int:
        """The number of columns, on which the rows must agree."""
        _common_width(self.rows)
        return max(len(_trimmed(row)) for row in self.rows.values())

    def texts(self, place: int) -> list[str]:
        """The cells of one column, counted from 0."""
        return [row[place].strip(" \t\"'") for row in self.rows.values()]

    def numbers(self, place: int) -> Table:
        """The numbers of one column, counted from 0."""
        mark = self.decimal or _decimal_mark(self.rows, self.separator)
        cells = {line: [row[place]] for line, row in self.rows.items()}
        return _table(cells, [], mark, place + 1, of_records=True)


def is_value(cell: str) -> bool:
    """Whether a cell holds a number, or a spreadsheet's sign for a missing one."""
    return bool(_NUMBER.fullmatch(cell := cell.strip(" \t\"'")) or _MISSING.fullmatch(cell))


def split_line(line: str, separator: str) -> list[str]:
    """The cells of a line of titles, which may be a comment."""
    return _trimmed(_split(respelled(line).lstrip("#%/ "), separator))


def uncommented_lines(text: str) -> list[str]:
    """The lines that hold more than a comment, without it."""
    return list(_content(respelled(text).split("\n")).values())


def title_words(line: str) -> list[str]:
    """The words of a line of titles between blanks, each with its unit in brackets."""
    return re.findall(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]]\S*)?', line.strip("#%/ "))


def aligned_titles(line: str) -> list[str]:
    """The titles of a line that sets them apart by two blanks or more."""
    return re.split(r" {2,}(?![ (\[])", line.strip("#%/ "))


def may_mark_thousands(cell: str) -> bool:
    """Whether a number is written as 10,000 and 10.000 are."""
    return bool(_THOUSANDS.fullmatch(cell))


def is_gap(cell: str) -> bool:
    """Whether a cell is empty, or holds a sign such as NA."""
    return not (cell := cell.strip()) or bool(_MISSING.fullmatch(cell))


def respelled(text: str) -> str:
    """With plain signs in place of typographic ones, and ' for a blank between thousands."""
    return text if text.isascii() else _THOUSANDS_BLANK.sub("'", text).translate(_RESPELLED)


def _read_in_bulk(text: str) -> tuple[str, Table] | None:
    """The top of a text whose numbers need no second look, and all its numbers."""
    start = _PLAIN_ROW.search(text, 0, _BULK_FROM)
    body = text[start.start() :] if start else ""
    if not start or not body.isascii() or body.encode().translate(None, b"0123456789eE+-., \t\n"):
        return None
    if any(mark in body and doubtful.search(body) for mark, doubtful in _NEEDS_A_LOOK):
        return None
    rows, above = body.split("\n"), text.count("\n", 0, start.start())
    filled = np.flatnonzero([bool(row) and not row.isspace() for row in rows])
    top = text[: start.start()] + "\n".join(rows[: filled[:_SAMPLE_ROWS][-1] + 1])
    try:
        sample = _row_by_row(top)
        values, widths = _bulk_numbers(rows, "," if "," in body else None)
    except ValueError:
        return None
    lines, count = above + 1 + filled, len(sample.lines)
    agrees = (
        len(widths) == len(lines)
        and np.array_equal(sample.lines, lines[:_SAMPLE_ROWS])
        and np.array_equal(sample.widths, widths[:count])
        and np.array_equal(sample.values, values[: len(sample.values)])
    )
    return (top, Table(values, widths, lines, ())) if agrees else None


def _row_by_row(text: str) -> Table:
    _, rows, separator = _cut(text, None, None)
    rows = {line: _trimmed(row) for line, row in rows.items()}
    return _table(rows, [], _decimal_mark(rows, separator), 1)


def _bulk_numbers(rows: list[str], separator: str | None) -> tuple[Floats, Integers]:
    try:
        matrix = np.loadtxt(rows, delimiter=separator, comments=None, ndmin=2)
    except ValueError:
        if separator:
            raise
        widths = np.array([len(row.split()) for row in rows])
        return np.array(" ".join(rows).split(), float), widths[widths > 0]
    return matrix.ravel(), np.broadcast_to(matrix.shape[1], len(matrix))


def _bulk_column(bulk: Table, place: int, first_line: int) -> Table:
    width = int(bulk.widths[0])
    for row in np.flatnonzero(bulk.widths != width)[:1]:
        raise _uneven_row(bulk.lines[row], bulk.widths[row], width)
    skipped = int(np.searchsorted(bulk.lines, first_line))  # titles that are numbers
    values = bulk.values[skipped * width + place :: width]
    return Table(values, np.broadcast_to(1, len(values)), bulk.lines[skipped:], ())


def _cut(text: str, decimal: str | None, title: str | None) -> _Cut:
    """The cells of the heading, those of the data, and what separates them."""
    lines = respelled(text).split("\n")
    content = _content(lines)
    # The first row of bare numbers, or else the last row with any, shows what the data look like.
    model = next((i for i, row in content.items() if all(_numeric(_TOKEN.findall(row)))), None)
    model = model or next(
        (i for i, row in reversed(content.items()) if any(_numeric(_TOKEN.findall(row)))), None
    )
    if model is None:
        raise ReadError("it holds no row of numbers; give one number per cell")
    if title is not None and title.strip() in _TOKEN.findall(content[model]):  # such as a year
        above = (line.lstrip("#% ") for line in lines[: model - 1])
        if not any(title.strip() in _TOKEN.findall(line) for line in above):
            content = {i: row for i, row in content.items() if i > model} or content
            model = min(content)
    body = "\n".join(row.rstrip(" \t,;") for i, row in content.items() if i >= model)
    separator = separator_of(body, decimal)
    if not re.search(r"[ \t,;|]", body) and (end := content[model].rstrip()[-1]) in ",;":
        separator = end  # the other columns are empty, but their titles are still apart
    rows = {i: _split(row, separator) for i, row in content.items()}
    first = next(i for i, row in rows.items() if i == model or _is_data(row, rows[model], title))
    heading = [_split(line.lstrip("#% "), separator) for line in lines[: first - 1]]
    rows = {i: row for i, row in rows.items() if i >= first}
    _refuse_split_thousands(rows, separator)
    return [row for row in heading if _trimmed(row)], rows, separator


def _content(lines: list[str]) -> dict[int, str]:
    """The lines that hold more than a comment, without it, by their numbers from 1."""
    content, above, comment = {}, "", ""  # either may hold the titles
    for number, line in enumerate(lines, 1):
        # Looking for the marks first makes a large file twice as fast to read.
        is_marked = "#" in line or "%" in line or "//" in line
        row = _uncommented(line, (above, comment)) if is_marked else line
        if _TOKEN.search(row):
            content[number] = above = row
        elif is_marked:
            comment = line
    return content


def _uncommented(line: str, above: tuple[str, ...]) -> str:
    """A mark in quotes is text. So is that of "Sand #1", if the row needs the cells after it."""
    bare = _masked(line)
    first = _COMMENT.search(bare)
    if first is None:
        return line
    start = end = first.start()
    label = bare[max(bare.rfind(mark, 0, start) for mark in ",;\t|") + 1 : start]
    if any(map(str.isalpha, label)) and not all(_numeric(label.split())):
        counts = [(mark, row.count(mark)) for row in map(_masked, above) for mark in ",;\t|"]
        for _ in range(_MARKS_IN_LABELS):
            later = _COMMENT.search(bare, end + 2)
            end = later.start() if later else len(line)
            if any(bare.count(m, 0, start) < n == bare.count(m, 0, end) for m, n in counts):
                return line[:end]
    return line[:start]


def _masked(line: str) -> str:
    """With letters in place of all that stands in quotes."""
    return _QUOTED.sub(lambda quoted: "q" * len(quoted[0]), line)


def _numeric(cells: list[str]) -> list[bool]:
    return [bool(_NUMBER.fullmatch(cell.strip())) for cell in cells]


def _is_data(cells: list[str], model: list[str], title: str | None) -> bool:
    """A first row with a bad value must not pass for a title, since the rest would move up."""
    if title is not None and folded(title) in map(folded, cells):
        return False
    filled = [cell.strip() for cell in cells if cell.strip()]
    count = sum(_numeric(filled)) + sum(bool(_MISSING.fullmatch(cell)) for cell in filled)
    wordless = any(re.search(r"\d", cell) and not re.search(r"[^\W\d]", cell) for cell in filled)
    return 2 * count > len(filled) or ((count > 0 or wordless) and len(cells) == len(model))


def separator_of(body: str, decimal: str | None) -> str:
    """The mark between values; a space stands for any run of blanks."""
    unquoted = re.sub(r'"[^"\n]*"', "0", body)
    # A remark such as "sand; silty" needs no quotes between commas or tabs.
    if (";" in unquoted or "|" in unquoted) and _SET_APART.search(unquoted):
        unquoted = _BETWEEN_WORDS.sub("", unquoted)
    for mark in ";|":
        if mark in unquoted:
            return mark
    spaced = re.search(r"[^\s,]\t+[^\s,]|\d +[-+.]?\d", unquoted)
    # In "1,5, 2,5" a comma plays both parts.
    paired = re.fullmatch(r"(?: *-?\d+,\d+(?: ?, +-?\d+,\d+)+(?:\n|\Z))+", unquoted)
    if "," in unquoted and not (spaced or paired) and (decimal != "," or '"' in body):
        return ","
    # Between tabs an empty cell can be seen, and a blank may mark thousands.
    return "\t" if "\t" in body and not re.search(r"\d(?! \d{3}\b) +[-+.]?\d", body) else " "


def _split(row: str, separator: str) -> list[str]:
    row = row.rstrip(" " + "\t,;".replace(separator, ""))
    if '"' not in row:
        return row.split(None if separator == " " else separator)
    try:
        row = " ".join(row.split()) if separator == " " else row
        return next(csv.reader([row], delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return [row]


def _margin(cells: list[str]) -> int:
    return next((i for i, cell in enumerate(cells) if cell.strip()), 0)


def _trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return cells[:end]


def _refuse_split_thousands(rows: _Rows, separator: str) -> None:
    """A value such as 000 is the tail of 10,000, unless the file pads its numbers with zeros."""
    padded = re.compile(r"0\d\d(?:\.\d*)?").fullmatch
    if separator not in ", " or any(row and padded(row[0]) for row in rows.values()):
        return
    for line, row in rows.items():
        for cell in filter(padded, row):
            raise ReadError(
                f'line {line}: "{cell}" looks like the end of the number before it; save the file '
                'without thousands marks, or add decimal = "," if commas mark decimals'
            )


def _common_width(rows: _Rows) -> int:
    """In a row of another length, nothing tells which value belongs to which column."""
    widths = Counter(map(len, rows.values()))
    if len(widths) == 1 or len({len(_trimmed(row)) for row in rows.values()}) == 1:
        return min(widths)
    width = widths.most_common(1)[0][0]
    line = next(line for line, row in rows.items() if len(row) != width)
    raise _uneven_row(line, len(rows[line]), width)


def _uneven_row(line: int, count: int, width: int) -> ReadError:
    return ReadError(
        f"line {line} has {count} values where most have {width}; "
        "give every row all its columns, and start a note with #"
    )


def folded(title: str) -> str:
    """A title without its capitals, quotes and spare blanks."""
    return " ".join(unicodedata.normalize("NFC", title).casefold().strip(" \t\"'").split())


def _place_of(name: str, title_rows: list[list[str]], width: int) -> int:
    for titles in reversed(title_rows):  # a row of units may follow the titles
        places = [i for i, title in enumerate(titles) if folded(title) == folded(name)]
        if len(places) == 1:
            return places[0]
    shown = [title.strip() for titles in title_rows for title in titles[:12]]
    cure = "save the file as UTF-8" if UNREADABLE in "".join(shown) else "correct name"
    raise ReadError(
        f'it has no single column titled "{name}" (its {width} columns have '
        f"{f'the titles {shown[:24]}' if shown else 'no row of as many titles'}); "
        f"{cure}, or give column instead"
    )


def _decimal_mark(rows: _Rows, separator: str) -> str:
    """Refuse "10,000" or "10.000" unless some other number shows what the mark means."""
    if separator != ";" and not any("," in cell for row in rows.values() for cell in row):
        return "."
    doubtful = None
    for line, row in rows.items():
        for cell in filter(_NUMBER.fullmatch, map(str.strip, row)):
            mark = max(".,", key=cell.rfind)
            if mark in cell and not _THOUSANDS.fullmatch(cell):
                return mark
            if mark in cell and doubtful is None:
                doubtful = (
                    f'line {line}: in "{cell}" the "{mark}" may mark decimals or thousands; '
                    f'add decimal = "{mark}" to the field, or save it without thousands marks'
                )
    if doubtful:
        raise ReadError(doubtful)
    return "."


def _table(
    rows: _Rows, titles: list[str], mark: str, first_place: int, of_records: bool = False
) -> Table:
    values = [
        _number(cell, mark, line, place, of_records)
        for line, row in rows.items()
        for place, cell in enumerate(row, first_place)
    ]
    return Table(
        np.array(values, dtype=float),
        np.array([len(row) for row in rows.values()]),
        np.array(list(rows)),
        tuple(title.strip(" \t\"'") for title in titles),
    )


def _number(cell: str, mark: str, line: int, place: int, of_records: bool) -> float:
    try:
        if ("," if mark == "." else ".") in cell or "_" in cell:
            raise ValueError
        return float(cell.replace(mark, ".").replace("D", "e").replace("d", "e"))
    except ValueError:
        cell = cell.strip()
    if not cell and of_records:
        fault = "it is empty; give it a number, or remove the row"
    elif not cell:
        fault = "it is empty; give every cell a number, and save no row or column labels"
    elif re.fullmatch(r"[-+]?\d[\d.,' ]*", cell):
        fault = (
            f'"{cell[:30]}" is not a plain number; write all as in 1500{mark}25, '
            "with no thousands marks and one kind of separator"
        )
    elif of_records:
        fault = (
            f'"{cell[:30]}" is not a number; write one such as 1500{mark}25, '
            "and put units in the titles and remarks in a column of their own"
        )
    else:
        fault = (
            f'"{cell[:30]}" is not a number; write one such as 1500{mark}25, start a note with #, '
            "or choose one column of a table with name or column"
        )
    raise ReadError(f"line {line}, value {place}: {fault}")
