"""Field files: one value per cell of a box, as a matrix, a flat list or a column."""

import io
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from meshes.arrays import Floats, Integers
from meshes.grid import lattice_index
from meshes.tables import Table, parse_column, parse_table
from meshes.text import ReadError, decode, read_bytes

type Shape = tuple[int, ...]  # cells along x, y[, z]


@dataclass(frozen=True, eq=False)
class HeldArray:
    """A script's array, which stands in for a .npy file."""

    values: Floats

    def __str__(self) -> str:
        return "the array"


@dataclass(frozen=True)
class FieldFile:
    """The keys of a field's table in the case file, in the order in which they act."""

    file: Path | HeldArray
    decimal: str | None = None
    name: str | None = None
    column: int | None = None
    shape: Shape | None = None
    layer: int | None = None
    transpose: bool = False
    flip_y: bool = False
    log10: bool = False
    scale: float = 1.0
    floor: float | None = None
    resample: bool = False


def read_field(source: FieldFile, cells: Shape | None = None) -> Floats:
    """The values, indexed [z,] y, x. Without `cells` the file itself must give the shape."""
    array, table = _read_array(source, cells)
    values = _orient(array, source, cells)
    with np.errstate(all="ignore"):
        values = (10.0**values if source.log10 else values) * source.scale
    if not np.isfinite(values).all():
        place = tuple(np.argwhere(~np.isfinite(values))[0])
        origin = _orient(np.indices([array.size], float).reshape(array.shape), source, cells)
        index = int(origin[place])
        line = f"line {np.repeat(table.lines, table.widths)[index]}: " if table else ""
        overflow = np.isfinite(array.flat[index])
        raise ReadError(
            f"{line}cell {tuple(int(i) + 1 for i in place[::-1])}, counted from 1 along x and y, "
            f"is {values[place]}; "
            + ("check log10 and scale" if overflow else "give every cell a finite number")
        )
    return values if source.floor is None else np.maximum(values, source.floor)


def sample(values: Floats, cells: Shape, cell_ids: Integers) -> Floats:
    """The field at the centres of these cells of a mesh that covers the same box."""
    index = (2 * lattice_index(cell_ids, cells) + 1) * values.shape[::-1] // (2 * np.array(cells))
    return values[tuple(index.T[::-1])]


def _read_array(source: FieldFile, cells: Shape | None) -> tuple[Floats, Table | None]:
    """The values as the file lays them out and, for a text file, the table that they are from."""
    if isinstance(source.file, HeldArray):
        return _pick_column(source.file.values, source), None
    content = read_bytes(source.file)
    if content.startswith(b"\x93NUMPY"):
        return _pick_column(_load_npy(content), source), None
    text = decode(content)
    if re.match(r"\s*ncols\s+\d+\s+nrows\s", text, re.IGNORECASE):
        raise ReadError(
            "line 1: it is an ESRI grid, which starts in the north; "
            "remove its header, replace its no-data values and add flip_y = true"
        )
    if wanted := source.name or source.column:
        table = parse_column(text, wanted, source.decimal)
        return table.values, table
    table = parse_table(text, source.decimal)
    array = _rows(table, source, cells)
    if source.shape is None and (cells is None or source.resample):
        _refuse_doubtful_matrix(array, table, cells)
    return array, table


def _orient(array: Floats, source: FieldFile, cells: Shape | None) -> Floats:
    values = _arrange(array, source, cells)
    if source.layer is not None:
        if values.ndim != 3:
            raise ReadError("it has no layers; remove layer, or give shape = [nx, ny, nz]")
        if source.layer > len(values):
            raise ReadError(
                f"it has {len(values)} layers, so no layer {source.layer}; correct layer"
            )
        values = values[source.layer - 1]
    if source.transpose:
        values = values.T
    if source.flip_y:
        values = np.flip(values, axis=-2)
    return values if cells is None else _fit(values, cells, source)


def _load_npy(content: bytes) -> Floats:
    try:
        array = np.load(io.BytesIO(content), allow_pickle=False)
    except Exception:  # NumPy's header parser raises errors of many kinds
        raise ReadError("it is damaged, or holds objects; save an array of numbers") from None
    if array.dtype.kind not in "fiub" or not 1 <= array.ndim <= 3 or array.size == 0:
        raise ReadError(
            f"it holds {array.dtype} values of shape {array.shape}; "
            "save real numbers in one, two or three dimensions"
        )
    with np.errstate(all="ignore"):  # what is not finite is refused later
        return array.astype(float)


def _rows(table: Table, source: FieldFile, cells: Shape | None) -> Floats:
    """A matrix if all rows are alike; a flat list if they are one list wrapped over lines."""
    width = int(np.bincount(table.widths).argmax())
    odd = np.flatnonzero(table.widths != width)
    if not len(odd):
        return table.values.reshape(-1, width)
    wrapped = (table.widths[:-1] == table.widths[0]).all() and table.widths[-1] < table.widths[0]
    complete = cells is not None and len(table.values) == math.prod(cells)
    if source.shape or (wrapped and complete):
        return table.values
    hint = ""
    if table.widths.max() == 2:
        hint = ', or add decimal = "," if commas mark decimals'
    elif cells and complete:
        hint = f", or add shape = {list(cells)} if it is a flat list wrapped over lines"
    raise ReadError(
        f"line {table.lines[odd[0]]} has {table.widths[odd[0]]} values where most have {width}, "
        f"{len(table.values)} in all; give one value per cell in rows of one length{hint}"
    )


def _refuse_doubtful_matrix(array: Floats, table: Table, cells: Shape | None) -> None:
    """Where the mesh cannot confirm the shape, labels or a list of columns would pass for cells."""
    if array.ndim != 2 or min(array.shape) == 1 or array.shape[::-1] == cells:
        return
    height, width = array.shape
    confirm = f"or add shape = [{width}, {height}] if all are cells"
    for labels, kind in ((array[0], "columns"), (array[:, 0], "rows")):
        if len(labels) > 2 and np.array_equal(labels, np.arange(len(labels))):
            raise ReadError(
                f"line {table.lines[0]}: the values 0, 1, 2, ... seem to number the {kind}; "
                f"remove them, {confirm}"
            )
    if width < 10 and height > 5 * width:
        raise ReadError(
            f"its {height} rows of {width} values look like one row per cell; choose a column with "
            f'column = 1, or add decimal = "," if commas mark decimals, {confirm}'
        )


def _pick_column(array: Floats, source: FieldFile) -> Floats:
    if source.name is not None:
        raise ReadError("a .npy array has no column titles; give column instead of name")
    if source.column is None:
        return array
    columns = array.reshape(-1, 1) if array.ndim == 1 else array
    if columns.ndim != 2 or source.column > columns.shape[1]:
        raise ReadError(f"it has shape {array.shape}, so no column {source.column}; correct column")
    return columns[:, source.column - 1]


def _arrange(array: Floats, source: FieldFile, cells: Shape | None) -> Floats:
    """Give a flat list its shape. A matrix is never folded into another matrix unasked."""
    flat = array.size == max(array.shape)
    shape = source.shape or (cells[::-1] if cells and source.transpose else cells)
    if shape is None:
        if flat:
            raise ReadError("a flat list does not tell the mesh's shape; give mesh.cells")
        return array
    stacked = len(shape) == 3 and array.shape == (shape[1] * shape[2], shape[0])
    if not (flat or stacked or source.shape):
        return array
    if array.size != math.prod(shape):
        raise ReadError(
            f"it has {array.size} values, but {_by(shape)} cells need {math.prod(shape)}; "
            + _cure_for_count(array, math.prod(shape), source)
        )
    if not flat and array.shape == shape != shape[::-1]:
        raise ReadError(f"it is a matrix of {_by(shape[::-1])}; drop shape, add transpose = true")
    return array.reshape(shape[::-1])


def _cure_for_count(array: Floats, needed: int, source: FieldFile) -> str:
    if array.ndim == 2 and len(array) == needed:
        return "choose one of its columns with column = 1"
    if source.shape:
        return "correct shape"
    return "correct mesh.cells, or give the list's own shape = [nx, ny] with resample = true"


def _fit(values: Floats, cells: Shape, source: FieldFile) -> Floats:
    if values.ndim == 3 and len(cells) == 2 and len(values) == 1:
        values = values[0]
    if values.ndim == 2 and len(cells) == 3 and (cells[2] == 1 or source.resample):
        values = values[None]
    own = values.shape[::-1]
    listed = values.ndim == 2 and len(values) == math.prod(cells) and own[0] < 10
    if own == cells or (source.resample and len(own) == len(cells) and not listed):
        return values
    if values.shape == cells:
        cure = "its rows run along y, so " + (
            "remove transpose" if source.transpose else "add transpose = true"
        )
    elif listed:
        cure = 'choose a column with column = 1, or add decimal = "," if commas mark decimals'
    elif len(own) > len(cells):
        cure = "choose a layer with layer = 1"
    elif values.size == math.prod(cells):
        cure = f"if it is a flat list wrapped over lines, add shape = {list(cells)}"
    else:
        cure = "correct mesh.cells, or add resample = true"
    raise ReadError(
        f"it has {_by(own)} = {values.size} values (x first), "
        f"but the mesh has {_by(cells)} = {math.prod(cells)} cells; {cure}"
    )


def _by(shape: Shape) -> str:
    return " × ".join(map(str, shape))
