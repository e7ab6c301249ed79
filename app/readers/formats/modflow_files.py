"""A text file of MODFLOW or MT3DMS, cut into its arrays and their layers."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from app.readers import limits
from app.readers.formats import modflow_binary
from app.readers.formats.common import Shape
from app.readers.formats.control_records import Control, parse_control
from app.readers.formats.modflow_layers import Layer, Numbers, Rows
from app.readers.text import ReadError, check_size, decode

_GRID_DATA = re.compile(r"^[ \t]*BEGIN[ \t]+GRIDDATA\b", re.IGNORECASE | re.MULTILINE)
_TWO_WORDS = re.compile(r"\s*\S+\s+\S+")


def is_package(text: str) -> bool:
    """Whether it is a package file of MODFLOW 6, whose arrays have names."""
    return bool(_GRID_DATA.search(text, 0, 20_000))


def has_records(text: str) -> bool:
    """Whether control records stand near the top of the text."""
    rows = [(line, row) for line, row in rows_of(text[:4000]) if row]
    controls = [parse_control(row, line) for line, row in rows]
    if any(control and not control.may_be_data for control in controls):
        return True
    # A first line of two numbers is a record unless it starts a table of two columns.
    first = next((i for i, (_, row) in enumerate(rows) if not row.lstrip()[0].isalpha()), None)
    if first is None or (control := controls[first]) is None:
        return False
    below = rows[first + 1 : -1 if len(text) > 4000 else None]
    return not control.constant and not all(_TWO_WORDS.fullmatch(row) for _, row in below)


def rows_of(text: str) -> Rows:
    """The lines, without comments. A line that is only a comment is left out."""
    rows = []
    for line, written in enumerate(text.replace("\u00a0", " ").split("\n"), 1):
        if not written.lstrip().startswith(("#", "!", "//")):
            rows.append((line, re.split("[#!]", written)[0].rstrip()))
    return rows


def package_arrays(text: str) -> dict[str, Rows]:
    """The lines of each array in a GRIDDATA block, by its name."""
    arrays: dict[str, Rows] = {}
    rows: Rows = []
    inside = False
    for line, row in rows_of(text):
        word = row.split()[0].lower() if row else ""
        if word in ("begin", "end"):
            inside = bool(_GRID_DATA.match(row))
        elif inside and word[:1].isalpha() and not parse_control(row, line):
            rows = arrays[word] = []
        elif inside:
            rows.append((line, row))
    return arrays


def package_shape(text: str) -> Shape | None:
    """The columns, rows and layers that a DIS package states."""
    keys = ("NCOL", "NROW", "NLAY")
    found = [
        re.search(rf"^\s*{key}\s+([1-9]\d{{0,8}})\b", text[:20_000], re.I | re.M) for key in keys
    ]
    return tuple(int(count[1]) for count in found if count) if all(found) else None


def split_layers(rows: Rows, cells: int | None) -> list[Layer]:
    """A layer for each control record. `cells` of a layer, if known, tell where one is whole."""
    layers: list[Layer] = []
    for line, row in rows:
        control = parse_control(row, line) if row else None
        if control and (not control.may_be_data or not layers or _ends(layers[-1], row, cells)):
            layers.append(Layer(control))
        elif layers and not (layers[-1].control.constant or layers[-1].control.file):
            layers[-1].rows.append((line, row))
        elif row and (layers or not row.lstrip()[0].isalpha()):  # else a title, or a name
            raise ReadError(
                f"line {line} belongs to no array; keep one array in the file, "
                "with one control record per layer"
            )
    if not layers:
        raise ReadError("it holds no row of numbers; give one number per cell")
    return layers


def _ends(layer: Layer, row: str, cells: int | None) -> bool:
    """Whether a line of two numbers is the next control record, and no part of this layer."""
    above = [text for _, text in layer.rows if text]
    if layer.control.constant or layer.control.file or not above:
        return bool(layer.control.constant or layer.control.file)
    if cells:
        numbers = Layer(layer.control, layer.rows).numbers
        return numbers is None or len(numbers.values) >= cells
    columns = {word.end() for text in above[:200] for word in re.finditer(r"\S+", text)}
    pointed = all("." in word for text in above[:200] for word in text.split())
    return pointed or not {word.end() for word in re.finditer(r"\S+", row)} <= columns


def follow(layers: list[Layer], path: Path, load: Callable[[Path], bytes]) -> None:
    """Give each layer with OPEN/CLOSE the lines, or the values, of the file that it names."""
    size = 0
    if sum(bool(layer.control.file) for layer in layers) > limits.MAX_INCLUDES:
        raise ReadError(f"it names over {limits.MAX_INCLUDES} files; join them")
    for layer in layers:
        if not (name := layer.control.file):
            continue
        try:
            content = load(path.parent / name.replace("\\", "/"))
            check_size(size := size + len(content))
            if modflow_binary.recognises(content):
                values = modflow_binary.read_values(content)
                widths = np.full(len(values) * values.shape[1], values.shape[2])
                layer.ready = Numbers(values.ravel(), widths)
            else:
                layer.rows = rows_of(decode(content))
                layer.ready = layer.numbers  # so that a bad value is reported with its file
        except ReadError as error:
            raise ReadError(
                f"line {layer.control.line}: {name}: {error}, or name that file itself"
            ) from None


def bare_layer(text: str) -> Layer:
    """The one array of a file without control records."""
    return Layer(Control(), rows_of(text))
