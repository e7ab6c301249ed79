"""MODFLOW arrays: rows from the north, wrapped or not, and layers from the top."""

import math
import re
from dataclasses import dataclass, field

import numpy as np

from app.readers.formats.common import FileArray, Reader, ReadOptions, Shape, by, refuse_choice
from app.readers.formats.repeats import parse_item, parse_runs
from app.readers.tables import Sheet
from app.readers.text import NoShape, ReadError, check_count
from app.runtime.arrays import Floats, Integers

_CONTROL = re.compile(
    r"^[ \t]*(?:(?:INTERNAL|CONSTANT)[ \t]+[-+.\d]|INTERNAL[ \t]*(?:$|#|FACTOR|IPRN)"
    r"|EXTERNAL[ \t]+\d|OPEN/CLOSE\b"
    r"|\d+[ \t]+[-+.\dED]+[ \t]*\((?:FREE|[\dP,]*[EFGI]S?\d[\d.]*)\))",
    re.IGNORECASE | re.MULTILINE,
)
_FIXED = re.compile(r"\((?:\dP,?)?\d*([EFGI])S?([1-9]\d?)(?:\.(\d))?\d?\)", re.IGNORECASE)
_USUAL_WRAP = 10


@dataclass
class _Layer:
    line: int = 0  # of its control record
    factor: float = 1.0
    constant: bool = False
    width: int = 0  # of a value in a fixed format
    implied_point: bool = False
    rows: list[tuple[int, str]] = field(default_factory=list)


def recognises(text: str) -> bool:
    """Whether the text has MODFLOW's control records."""
    return bool(_CONTROL.search(text, 0, 4000))


def reader(text: str, decimal: str | None) -> Reader:
    """The reader of MODFLOW's arrays."""
    if not recognises(text) and not re.search(r"\d\*", text):
        table = Sheet(text, decimal).table
        layers, parsed = [_Layer()], [(table.values, table.widths)]
    else:
        table, layers = None, _layers(text)
        parsed = [_numbers(layer) for layer in layers]

    def read(options: ReadOptions) -> FileArray:
        refuse_choice(options, "a MODFLOW array file")
        widths = next((widths for _, widths in parsed if len(widths)), None)
        shape, notices = _shape(widths, options, len(layers))
        check_count(math.prod(shape))
        count = math.prod(shape) // len(layers)
        parts = []
        for layer, (values, _) in zip(layers, parsed, strict=True):
            if not layer.constant and len(values) * len(layers) != math.prod(shape):
                raise ReadError(
                    f"the array from line {layer.line + 1} has {len(values)} values, but "
                    f"{by(shape)} cells need {count}; give its shape = [ncol, nrow]"
                )
            with np.errstate(all="ignore"):
                parts.append(layer.factor * (np.ones(count) if layer.constant else values))
        return FileArray(
            np.concatenate(parts).reshape(shape[::-1]),
            has_shape=True,
            north_first=True,
            top_first=True,
            notices=notices,
            table=table,
        )

    return read


def _layers(text: str) -> list[_Layer]:
    layers: list[_Layer] = []
    controlled = recognises(text)
    for line, written in enumerate(text.split("\n"), 1):
        row = re.split("[#!]", written)[0].rstrip()
        if _CONTROL.match(row):
            layers.append(_control(row, line))
        elif not row or (controlled and not layers and row.lstrip()[0].isalpha()):
            continue  # a title, or the array's name
        elif (controlled and not layers) or (layers and layers[-1].constant):
            raise ReadError(
                f"line {line} belongs to no array; keep one array in the file, "
                "with one control record per layer"
            )
        else:
            layers = layers or [_Layer()]
            layers[-1].rows.append((line, row))
    if not layers:
        raise ReadError("it holds no row of numbers; give one number per cell")
    return layers


def _control(row: str, line: int) -> _Layer:
    kind, *words = row.upper().replace("(", " (").split()
    if kind.startswith(("EXTERNAL", "OPEN/CLOSE")):
        raise ReadError(
            f"line {line}: {kind} points to another file; name that file, with "
            'format = "modflow" and its factor as scale'
        )
    if "FACTOR" in words[:-1]:
        words = words[words.index("FACTOR") + 1 :]
    factor = parse_item(words[0], line)[1] if words and words[0] != "IPRN" else 1.0
    if kind in ("CONSTANT", "0"):
        return _Layer(line, factor, constant=True)
    layer = _Layer(line, factor or 1.0)  # MODFLOW takes a factor of 0 for 1
    if fixed := _FIXED.search(row):
        layer.width = int(fixed[2])
        layer.implied_point = fixed[1] not in "Ii" and fixed[3] not in (None, "0")
    return layer


def _numbers(layer: _Layer) -> tuple[Floats, Integers]:
    """The values, and how many stand on each line."""
    parts = []
    for line, row in layer.rows:
        words = re.split(r",\s+|\s+", row.strip().rstrip(","))
        if len(words) == 1:
            words = words[0].split(",")
        if layer.width and max(map(len, words)) > layer.width:  # full fields touch
            words = [row[at : at + layer.width] for at in range(0, len(row), layer.width)]
        if not all(word.strip() for word in words):
            raise ReadError(f"line {line} has an empty value; give every cell a number")
        parts.append(parse_runs([(line, " ".join(words))]))
        if layer.implied_point and any("." not in word and word.strip("0 ") for word in words):
            raise ReadError(
                f"line {line}: MODFLOW would shift a value without a decimal point under this "
                "format; write the point, or change the format to (FREE)"
            )
    widths = np.array([counts.sum() for _, counts in parts], np.int64)
    check_count(int(widths.sum()))
    return np.concatenate([np.empty(0), *(np.repeat(*part) for part in parts)]), widths


def _shape(
    widths: Integers | None, options: ReadOptions, layers: int
) -> tuple[Shape, tuple[str, ...]]:
    """Every row of the grid starts a line, which shows its length unless all lines are full."""
    known, extra = options.shape or options.cells, (layers,) * (layers > 1)
    if known and extra:
        known = (*known[:2], layers)
    if widths is None:
        if known is None:
            raise NoShape("a CONSTANT array does not tell its shape; add shape = [ncol, nrow]")
        return known, ()
    if options.shape and known:
        return known, ()
    ends, short = np.cumsum(widths), np.flatnonzero(widths != widths[0])
    total, columns = int(ends[-1]), int(ends[short[0]] if len(short) else widths[0])

    def fits(row: int) -> bool:
        return not total % row and bool(np.isin(np.arange(row, total + 1, row), ends).all())

    if known and total * layers == math.prod(known):
        # Rows of the length that the lines show come first, so that a transposed array is seen.
        choices = [known, (known[1], known[0], *known[2:])]
        wrapped = [shape for shape in choices if not len(short) and fits(shape[0])]
        whole = [shape for shape in choices if shape[0] == columns > 1 and fits(columns)]
        for shape in whole or ([known] if columns == total else wrapped):
            return shape, ()
    if not fits(columns):
        raise ReadError(
            f"its {total} values do not fall into rows of one length; "
            "correct the file, or add shape = [ncol, nrow]"
        )
    if columns in (1, total) and not known:
        raise NoShape("a flat list does not tell its shape; add shape = [ncol, nrow]")
    doubtful = not known and not len(short) and columns <= _USUAL_WRAP and total > 2 * columns**2
    notice = f"each line of {columns} values is read as one row; if rows wrap, add shape"
    return (columns, total // columns, *extra), (notice,) * doubtful
