"""The cells of a text or a worksheet that holds dates, before anything is made of them."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from app.readers.dates import IN_LINE
from app.readers.tables import (
    Records,
    aligned_titles,
    is_value,
    separator_of,
    split_line,
    title_words,
    uncommented_lines,
)

# Characters of private use hide the blanks and commas inside a date while its line is split.
_HIDE, _SHOW = str.maketrans(" ,", "\ue000\ue001"), str.maketrans("\ue000\ue001", " ,")
_BLANK_IN_DATE = re.compile(r"[\u00a0\u202f](?=[^\W\d]|\d\d?\b|\d{4})")
_REMARK = re.compile(r"(?<=[\t,;|]) *[^\W\d][^\t,;|]*")
_VOTERS = 200  # lines from each end, which choose the separator
_TITLE_LINES = 3


@dataclass(frozen=True)
class Cells:
    """Rows of texts by their numbers from 1, without blank rows and comments."""

    rows: dict[int, list[str]]
    separator: str = ""  # none in a worksheet
    lines: tuple[str, ...] = ()  # of a text, with its comments
    sheet: str | None = None

    def name(self, row: int) -> str:
        """A row, as a message calls it."""
        return f"line {row}" if self.sheet is None else f'sheet "{self.sheet}", row {row}'

    def as_titles(self, row: int) -> Iterator[list[str]]:
        """The ways to cut a row into titles, the likeliest first. It may be a comment."""
        if self.lines:
            yield from _title_splits(self.lines[row - 1], self.separator)
        if row in self.rows:
            yield self.rows[row]


def text_cells(text: str) -> Cells:
    """The cells of a text. A date is one cell, whatever blanks and commas it has."""
    lines = _BLANK_IN_DATE.sub(" ", text).split("\n")
    separator = _separator(lines)
    is_joined = separator != " " or _clock_shares_column(lines)

    def hidden(found: re.Match[str]) -> str:
        if is_joined or not (found[2] or "").isspace():
            return found[0].translate(_HIDE)
        return f"{found[1].translate(_HIDE)} {found[3].translate(_HIDE)}"

    records = Records.split_at(separator, IN_LINE.sub(hidden, "\n".join(lines)))
    rows = {
        line: _bare([cell.translate(_SHOW) for cell in row]) for line, row in records.rows.items()
    }
    return Cells({line: row for line, row in rows.items() if any(row)}, separator, tuple(lines))


def _bare(cells: list[str]) -> list[str]:
    return [" ".join(cell.strip(" \t\"'").split()) for cell in cells]


def _title_splits(line: str, separator: str) -> Iterator[list[str]]:
    if separator in " \t" and "\t" not in line:
        yield _bare(title_words(line))
        yield _bare(aligned_titles(line))
    else:
        yield _bare(split_line(line, "\t" if separator == " " else separator))


def _separator(lines: list[str]) -> str:
    """That of most rows of numbers, so that no preamble or remark decides."""
    ends = lines if len(lines) < 2 * _VOTERS else [*lines[:_VOTERS], *lines[-_VOTERS:]]
    plain = uncommented_lines(IN_LINE.sub("0", "\n".join(ends)))
    by_count: dict[int, list[str]] = {}
    for line in reversed(plain):
        by_count.setdefault(min(sum(map(is_value, re.split(r"[\s,;|]", line))), 2), []).append(line)
    voters = [_REMARK.sub("x", line) for line in by_count.get(max(by_count, default=0), [""])]
    votes = {line: separator_of(line, None) for line in voters}
    winner = Counter(map(votes.__getitem__, voters)).most_common(1)[0][0]
    # Where blanks and tabs both align the columns, any run of them is one separator.
    aligned = (line.split() for line, vote in votes.items() if vote == " ")
    return " " if winner == "\t" and any(all(map(is_value, row[:2])) for row in aligned) else winner


def _clock_shares_column(lines: list[str]) -> bool:
    """Between blanks, a date and its clock time are two columns, unless they have one title."""
    stamps = {number: IN_LINE.search(line) for number, line in enumerate(lines)}
    dated = {
        number: stamp
        for number, stamp in stamps.items()
        if stamp and stamp[1] and any(map(is_value, IN_LINE.sub("", lines[number]).split()))
    }
    timed = [number for number, stamp in dated.items() if stamp[2]]
    if not timed or len(timed) < len(dated):  # some programs leave out midnight
        return True
    width = len(IN_LINE.sub("0", lines[timed[0]]).split())
    above = [line for line in lines[: timed[0]] if line.strip()][-_TITLE_LINES:]
    counts = {len(titles) for line in above for titles in _title_splits(line, " ")}
    return width in counts and width + 1 not in counts
