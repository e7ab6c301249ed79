"""The titles of a table of layers, and those of its rows that are layers."""

import re
from collections.abc import Iterator
from dataclasses import replace

from app.readers.layer_titles import LABEL, OTHER, is_statistic, is_total, meaning_of
from app.readers.tables import Records, Sheet, is_value, split_line
from app.readers.text import ReadError

_HEADING_LINES = 60
_NOTE = re.compile(r"[\s\"]*(?:sources?|notes?|remarks?|references?) *:", re.IGNORECASE)
_PERCENT = re.compile(r"(?<=\d)[ \u00a0]?%(?=\"?[ ]*(?:[,;\t|]|$))", re.MULTILINE)


def titled_records(text: str, decimal: str | None) -> tuple[list[str], Records] | None:
    """A title per column, with its unit, and the rows below. None if no title has a meaning."""
    lines = text.split("\n")
    for number in _title_lines(lines):
        body = "\n" * number + "\n".join("" if _NOTE.match(row) else row for row in lines[number:])
        records = Records.of(_PERCENT.sub("e-2", body), decimal)
        rows = records.rows
        start = next((line for line, row in rows.items() if any(map(is_value, row))), 0)
        layers = {line: row for line, row in rows.items() if line >= start and not _sums_up(row)}
        if not layers:
            raise ReadError("it has totals or means only; give a row per layer")
        _refuse_means_among(layers, rows)
        records = replace(records, rows=layers)
        for titles in _splits(lines[number - 1], records.separator):
            if _fits(titles, records):
                for units in (
                    split_line(lines[i - 1], records.separator) for i in rows if i < start
                ):
                    if len(units) <= len(titles):
                        titles[: len(units)] = map("{} ({})".format, titles, units)
                return titles[: records.width], records
        titles = next(_splits(lines[number - 1], records.separator))
        if len(_quantities(titles)) > 1:
            raise ReadError(
                f"line {number} has {len(titles)} titles for {records.width} columns; "
                "give each column one title, and separate titles as the numbers are"
            )
    return None


def plain_records(text: str, decimal: str | None) -> Records:
    """The rows of a table without known titles."""
    records = Records.of(text, decimal)
    totals = {line for line, row in records.rows.items() if _sums_up(row)}
    kept = ("" if line in totals else row for line, row in enumerate(text.split("\n"), 1))
    table = Sheet("\n".join(kept), decimal).table
    return replace(records, rows={line: records.rows[line] for line in table.lines.tolist()})


def _refuse_means_among(layers: dict[int, list[str]], rows: dict[int, list[str]]) -> None:
    """Between "low" and "high", a row "average" may well be a layer."""
    first, last = min(layers), max(layers)
    for line, row in rows.items():
        if first < line < last and line not in layers and not any(map(is_total, row)):
            raise ReadError(
                f"line {line} is named as a mean or the like, but stands among the layers; "
                "remove it, or rename it if it is a layer"
            )


def _quantities(titles: list[str]) -> set[str]:
    return {meaning.quantity for meaning in map(meaning_of, titles) if meaning} - {LABEL, OTHER}


def _title_lines(lines: list[str]) -> Iterator[int]:
    """Lines above the numbers with known words, the one with most first. Of like ones, the last."""
    scores: dict[int, int] = {}
    for number, line in enumerate(lines[:_HEADING_LINES], 1):
        cells = re.split(r"[,;\t|]" if re.search(r"[,;\t|]", line) else " ", line)
        values = sum(is_value(word) for cell in cells for word in cell.split())
        known = _quantities(cells)
        if scores and values > 1 and not known and not line.lstrip().startswith(("#", "%")):
            break
        if known and not any(map(is_value, cells)):
            scores[number] = min(len(known), 2)
    yield from sorted(scores, key=lambda number: (scores[number], number), reverse=True)


def _splits(line: str, separator: str) -> Iterator[list[str]]:
    """The ways to cut a line into titles, which may have blanks in them, the likeliest first."""
    for mark in dict.fromkeys([separator, "\t", ";", ","]):
        if mark != " " and mark in line:
            yield split_line(line, mark)
    if re.search(r"[,;\t|]", line):
        return
    bare = line.strip("#%/ ")
    yield (words := re.findall(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]]\S*)?', bare))
    yield re.split(r" {2,}(?![ (\[])", bare)
    titles = [""]
    for word in words:  # a title ends with the word that names its quantity
        titles[-1] += f" {word}"
        if (meaning := meaning_of(word)) and meaning.quantity != LABEL:
            titles.append("")
    yield [title.strip() for title in titles if title]


def _fits(titles: list[str], records: Records) -> bool:
    """A last column, of remarks say, may be empty in every row."""
    spare = records.separator != " " and len(titles) <= max(map(len, records.rows.values()))
    return len(titles) == records.width or (spare and len(titles) > records.width)


def _sums_up(row: list[str]) -> bool:
    """A remark further along, such as "average" for the sorting, does not make a row a summary."""
    texts = [cell for cell in row if cell.strip() and not is_value(cell)]
    if not texts:
        return False
    leads = texts[0] is next(cell for cell in row if cell.strip())
    if leads and (is_total(texts[0]) or is_statistic(texts[0]) or is_statistic(" ".join(texts))):
        return True
    return any(is_total(cell) and is_statistic(cell) for cell in texts)
