"""The lines that start an array of MODFLOW or MT3DMS, and say how it is read."""

import re
from dataclasses import dataclass
from typing import Literal

from app.readers.formats.fortran import Format, parse_format
from app.readers.formats.repeats import parse_item
from app.readers.text import ReadError

# MT3DMS's own values of the first field. To MODFLOW they are file units like any other.
BLOCKS, ZONES, LIST = 101, 102, 103

_REAL = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[ED][-+]?\d+)?"
_IN_WORDS = re.compile(
    r"[ \t]*(?:(?:INTERNAL|CONSTANT)[ \t,]+[-+.\d]|INTERNAL[ \t]*(?:$|FACTOR|IPRN)"
    r"|EXTERNAL[ \t,]+\d|OPEN/CLOSE\b)",
    re.IGNORECASE,
)
_OUT_OF_COLUMNS = re.compile(rf"[ \t]*(-?\d+)[ \t]+({_REAL})[ \t]*(\(.*)", re.IGNORECASE)
# Where no format is needed, its columns are blank or hold a remark.
_NO_FORMAT = re.compile(r" *$| {20}| *[A-Za-z]{2}")
_WORD = re.compile(r"""'([^']*)'|"([^"]*)"|(\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)|[^\s,(]+)""")
# Other records once passed for titles, so a case may supply their factor and their order itself.
_SIMPLE = re.compile(
    r"^[ \t]*(?:(?:INTERNAL|CONSTANT)[ \t]|INTERNAL$|OPEN/CLOSE\b"
    r"|\d+[ \t]+[-+.\dED]+[ \t]*\((?:FREE|[\dP,]*[EFGI]S?\d[\d.]*)\))",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Control:
    """What a control record says. Its defaults are those of an array that has none."""

    line: int = 0
    factor: float = 1.0
    constant: bool = False
    format: Format | None = None
    unit: int | None = None  # the first field of a record in fixed columns
    file: str | None = None  # of OPEN/CLOSE
    version: Literal["6", "older"] | None = None  # if only one of them has such a record
    may_be_data: bool = False  # two numbers and no format
    is_simple: bool = True


def parse_control(row: str, line: int) -> Control | None:
    """The record on this line, if it is one."""
    if _IN_WORDS.match(row):
        return _in_words(row, line)
    unit, factor, form = row[:10].strip(), row[10:20].strip(), row[20:40].strip()
    if not (re.fullmatch(r"-?[0-9]+", unit) and re.fullmatch(f"(?:{_REAL})?", factor, re.I)):
        form = "?"
    elif int(unit) in (0, BLOCKS, ZONES, LIST) and row[9:10].strip() and _NO_FORMAT.match(row[20:]):
        return _in_columns(row, line, int(unit), factor or "0", "")
    if not form.startswith("("):
        if not (loose := _OUT_OF_COLUMNS.match(row)):
            return None
        unit, factor, form = loose.groups()
    form = next(iter(_words(form)), "").upper()
    if form in ("(FREE)", "(BINARY)") or parse_format(form) or int(unit) == 0:
        return _in_columns(row, line, int(unit), factor or "0", form)
    return None


def _words(row: str) -> list[str]:
    return ["".join(found) for found in _WORD.findall(row)]


def _in_columns(row: str, line: int, unit: int, factor: str, form: str) -> Control:
    if unit < 0 or form == "(BINARY)":
        raise _elsewhere(line, f"the unit {unit}")
    value = parse_item(factor, line)[1]
    return Control(
        line,
        value if unit == 0 else value or 1.0,  # MODFLOW takes a factor of 0 for 1
        constant=unit == 0,
        format=parse_format(form),
        unit=unit,
        version="older",
        may_be_data=not form and not row[20:].strip(),
        is_simple=bool(_SIMPLE.match(row)),
    )


def _in_words(row: str, line: int) -> Control:
    kind, *words = _words(row)
    kind, file, simple = kind.upper(), None, bool(_SIMPLE.match(row))
    if kind == "EXTERNAL":
        raise _elsewhere(line, kind)
    if kind == "CONSTANT":
        return Control(line, parse_item(words[0], line)[1], constant=True, is_simple=simple)
    if kind == "OPEN/CLOSE":
        if not words:
            raise ReadError(f"line {line}: OPEN/CLOSE names no file; add its name")
        file, *words = words
    words = [word.upper() for word in words]
    if words and re.match(r"[-+.\d]", words[0]):
        factor, form = parse_item(words[0], line)[1], parse_format("".join(words[1:2]))
        return Control(line, factor or 1.0, False, form, None, file, "older", is_simple=simple)
    stated = words[words.index("FACTOR") + 1] if "FACTOR" in words[:-1] else "1"
    return Control(line, parse_item(stated, line)[1] or 1.0, file=file, version="6")


def _elsewhere(line: int, what: str) -> ReadError:
    return ReadError(
        f"line {line}: {what} points to another file; name that file, with "
        'format = "modflow" and its factor as scale'
    )
