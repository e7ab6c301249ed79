"""The titles of a table of layers, and those of its rows that are layers."""

import re
from collections.abc import Iterator
from dataclasses import replace

from app.readers.layer_titles import LABEL, OTHER, is_statistic, is_total, meaning_of
from app.readers.tables import Records, Sheet, aligned_titles, is_value, split_line, title_words
from app.readers.text import ReadError

_HEADING_LINES = 60
_NOTE = re.compile(r"[\s\"]*(?:sources?|notes?|remarks?|references?) *:", re.IGNORECASE)
_PERCENT = re.compile(r"(?<=\d)[ \u00a0]?%(?=\"?[ ]*(?:[,;\t|]|$))", re.MULTILINE)
_UNIT = r"(?:[cm]?m|ft|in|md)(?:/[a-z]+)?"
_BARE_UNIT = re.compile(rf"[(\[]?{_UNIT}[)\]]?", re.IGNORECASE)
_AMOUNT = re.compile(
    r"(?!(?:1e|10)-\d+ *[a-z]+/)"  # the power of ten of a unit
    r"(?:[<>~\u2248\u2264\u2265]=?|ca\.?|about|approx\.?)? *\.?\d[\d.,]*(?:e[-+]?\d+)?"
    rf"(?: *(?:-|\u2013|to) *\d[\d.,]*)? *(?:{_UNIT})?",
    re.IGNORECASE,
)


def titled_records(text: str, decimal: str | None) -> tuple[list[str], Records] | None:
    """A title per column, with its unit, and the rows below. None if no title has a meaning."""
    lines = text.split("\n")
    for number in _title_lines(lines):
        below = ("" if _NOTE.match(row) else row for row in lines[number:])
        body = "\n" * (number - 1) + "\n".join([f"# {lines[number - 1]}", *below])
        records = Records.of(_PERCENT.sub("e-2", body), decimal)
        rows = records.rows
        start = next((line for line, row in rows.items() if _has_amounts(row)), 0)
        _refuse_hidden_numbers({line: lines[line - 1] for line in rows if line < start})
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
    _refuse_layers_across(lines)
    return None


def plain_records(text: str, decimal: str | None) -> Records:
    """The rows of a table without known titles."""
    records = Records.of(text, decimal)
    totals = {line for line, row in records.rows.items() if _sums_up(row)}
    kept = ("" if line in totals else row for line, row in enumerate(text.split("\n"), 1))
    table = Sheet("\n".join(kept), decimal).table
    return replace(records, rows={line: records.rows[line] for line in table.lines.tolist()})


def _has_amounts(row: list[str]) -> bool:
    """A first layer of "2 m" and "<0.1" must not pass for a row of units, and so be lost."""
    cells = [cell.strip() for cell in row if cell.strip()]
    if any(map(is_value, cells)):
        return True
    needed = 1 if len(cells) == len(row) > 1 else 2  # a subheading leaves cells empty
    amounts = sum(bool(_AMOUNT.fullmatch(cell)) for cell in cells)
    return amounts >= needed and not any(map(_BARE_UNIT.fullmatch, cells))


def _refuse_hidden_numbers(above_layers: dict[int, str]) -> None:
    """Between blanks, nothing tells the label "Sand #1" from a word and a comment."""
    for line, text in above_layers.items():
        words = re.findall(r"[^\s,;|]+", text)
        is_cut = any(word.startswith(("#", "%", "//")) for word in words[1:-2])
        if is_cut and all(map(is_value, words[-2:])) and not _BARE_UNIT.fullmatch(words[0]):
            raise ReadError(
                f"line {line} has numbers in a comment only; if it is a layer, put its label in "
                "double quotes, and else start the line with #"
            )


def _refuse_layers_across(lines: list[str]) -> None:
    rows = (re.split(r"[,;\t|]", line.strip()) for line in lines[:_HEADING_LINES])
    titles = [row[0] for row in rows if len(row) > 2 and all(map(is_value, row[1:]))]
    titles = [title for title in titles if not title.startswith(("#", "%", "//"))]
    if len(_quantities(titles)) > 1:
        raise ReadError("it has a column per layer; transpose it, so that each layer is a row")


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
    yield (words := title_words(line))
    yield aligned_titles(line)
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
