"""MODFLOW and MT3DMS arrays: rows from the north, wrapped or not, and layers from the top."""

import functools
import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from app.readers.formats import modflow_files as files
from app.readers.formats import plain
from app.readers.formats.common import (
    TURNS,
    FileArray,
    Reader,
    ReadOptions,
    Shape,
    by,
    choose,
    refuse_choice,
)
from app.readers.formats.control_records import LIST, Control, parse_control
from app.readers.formats.deck import Load
from app.readers.formats.modflow_layers import Layer, Numbers
from app.readers.tables import Sheet
from app.readers.text import NoShape, ReadError, check_count

# FloPy names an external array after its package, as in model.npf_k_layer2.txt.
_FLOPY_NAME = re.compile(
    r"(?:^|\.)(?:dis|npf|ic|sto|csub|rcha?|evta?|mst|dsp|ist|est|cnd)(?:_\d+)?_(?:top|botm|idomain"
    r"|k|k22|k33|icelltype|wetdry|angle\d|strt|ss|sy|iconvert|recharge|rate|surface|depth|porosity"
    r"|decay\w*|bulk_density|distcoef|sp2|diffc|al[hv]|ath[12]|atv|cim|thetaim|zetaim|volfrac)"
    r"(?:_layer_?\d+|_\d+)?\.(?:txt|dat)(?:\.gz)?$",
    re.IGNORECASE,
)
_USUAL_WRAP = 10
_SHORTEST_WRAP = 5


def recognises(text: str) -> bool:
    """Whether the text has MODFLOW's control records."""
    return files.is_package(text) or files.has_records(text)


def has_flopy_name(path: Path) -> bool:
    """Whether the name is that of an external array of MODFLOW 6, which has no other mark."""
    return bool(_FLOPY_NAME.search(path.name))


def external_reader(text: str, decimal: str | None, path: Path, load: Load) -> Reader:
    """The reader of a file that only its name tells from a plain matrix."""
    as_text, as_array = plain.reader(text, decimal), reader(text, decimal, path, load)

    def read(options: ReadOptions) -> FileArray:
        if options.name or options.column:
            return as_text(options)
        return replace((as_text if options.as_stored else as_array)(options), settles=TURNS)

    return read


def reader(text: str, decimal: str | None, path: Path, load: Load, named: bool = True) -> Reader:
    """The reader of MODFLOW's arrays. It is `named` if the case or the extension says MODFLOW."""
    arrays = files.package_arrays(text) if files.is_package(text) else None
    stated = files.package_shape(text) if arrays else None
    controlled = recognises(text) or _only_constants(text)
    table = None
    if not controlled and not re.search(r"\d\*", text):
        table = Sheet(text, decimal).table

    @functools.cache
    def layers_of(name: str | None, cells: int | None) -> list[Layer]:
        if table is not None:
            return [Layer(Control(), ready=Numbers(table.values, table.widths))]
        if not controlled:
            return [files.bare_layer(text)]
        layers = files.split_layers(arrays[name] if arrays and name else files.rows_of(text), cells)
        files.follow(layers, path, load)
        return layers

    def read(options: ReadOptions) -> FileArray:
        name = None
        if arrays is not None and options.column is None:
            name = choose(arrays, options.name, "array")
        else:
            refuse_choice(options, "a MODFLOW array file")
        if stated:
            options = replace(options, shape=stated[:2] if name == "top" else stated)
        try:
            layers = layers_of(name, None)
            stored = _array(layers, options)
        except ReadError:
            # A record of two numbers that looks like the values above it is known by its place.
            if not (known := options.shape or options.cells):
                raise
            layers = layers_of(name, known[0] * known[1])
            stored = _array(layers, options)
        stored = replace(stored, table=table, negative_is_active=_is_ibound(layers, name or text))
        if len(layers) > 1 or layers[0].control.is_simple or not _is_a_matrix_too(text, stored):
            return stored
        upright = not named and options.as_stored
        return replace(
            stored,
            north_first=not upright,
            top_first=not upright,
            settles=frozenset() if named else TURNS,
            factor_yields=True,
        )

    return read


def _only_constants(text: str) -> bool:
    controls = [parse_control(row, line) for line, row in files.rows_of(text[:4000]) if row]
    return bool(controls) and all(control and control.constant for control in controls)


def _is_a_matrix_too(text: str, stored: FileArray) -> bool:
    """Whether the values can be had without the control record, taken for a title."""
    try:
        return len(Sheet(text).table.values) == stored.values.size
    except ReadError:
        return False


def _is_ibound(layers: list[Layer], heading: str) -> bool | None:
    """Whether, as a mask, it is an IBOUND and no IDOMAIN; None if nothing tells."""
    if found := re.search("idomain|ibound|icbund", heading[:500], re.IGNORECASE):
        return found[0].lower() != "idomain"
    version = next((layer.control.version for layer in layers if layer.control.version), None)
    return None if version is None else version == "older"


def _array(layers: list[Layer], options: ReadOptions) -> FileArray:
    notices: list[str] = []
    shape = _shape(layers, options, notices)
    check_count(math.prod(shape))
    rows, parts = math.prod(shape[1:]) // len(layers), []
    for layer in layers:
        if (values := layer.values(shape[0], rows, notices)) is None:
            assert layer.numbers
            raise (ReadError if options.shape or options.cells else NoShape)(
                f"the array from line {layer.control.line + 1} has {len(layer.numbers.values)} "
                f"values, but {by(shape)} cells need {shape[0] * rows}; "
                "give its shape = [ncol, nrow]"
            )
        parts.append(values)
    factors = [layer.control.factor for layer in layers]
    with np.errstate(all="ignore"):
        scaled = [factor * part for factor, part in zip(factors, parts, strict=True)]
    written = [
        s if lay.control.constant else p for lay, s, p in zip(layers, scaled, parts, strict=True)
    ]
    alike = len(set(factors)) == 1 and not layers[0].control.constant
    return FileArray(
        np.concatenate(scaled).reshape(shape[::-1]),
        has_shape=True,
        north_first=True,
        top_first=True,
        notices=tuple(notices[:1]),
        written=None if set(factors) == {1} else np.concatenate(written).reshape(shape[::-1]),
        factor=factors[0] if alike else 1.0,
    )


def _shape(layers: list[Layer], options: ReadOptions, notices: list[str]) -> Shape:
    """Every row of the grid starts a line, which shows its length unless all lines are full."""
    known, extra = options.shape or options.cells, (len(layers),) * (len(layers) > 1)
    if known and extra:
        known = (*known[:2], len(layers))
    layer = next((layer for layer in layers if layer.numbers), None)
    if known and (options.shape or layer is None):
        return known
    if layer is None or layer.numbers is None:
        raise NoShape("a constant or a block does not tell its shape; add shape = [ncol, nrow]")
    widths = layer.numbers.widths
    if not len(widths):
        raise ReadError(f"line {layer.control.line} has no values below it; add them")
    ends, short = np.cumsum(widths), np.flatnonzero(widths != widths[0])
    total, columns = int(ends[-1]), int(ends[short[0]] if len(short) else widths[0])

    def fits(row: int) -> bool:
        return not total % row and bool(np.isin(np.arange(row, total + 1, row), ends).all())

    if known and total * len(layers) == math.prod(known):
        if fits(known[0]) and (known[0] == columns or layer.fills_its_lines):
            narrow = 1 < columns == known[1] < min(_SHORTEST_WRAP, known[0])
            if narrow and not layer.control.line:
                notices.append(
                    f"its lines of {columns} values are read as wrapped rows of {known[0]}; if so, "
                    f"add shape = {list(known)}, and if its rows run along y, transpose = true"
                )
            return known
        if columns < total and fits(known[1]):  # so that a transposed array is seen
            return known[1], known[0], *known[2:]
        # MODFLOW 6 and MT3DMS's lists run on from row to row.
        one_list = layer.control.version == "6" or layer.control.unit == LIST
        wrapped = not layer.control.line and short.tolist() == [len(widths) - 1]
        if one_list or columns == total or (wrapped and widths[-1] < widths[0]):
            return known
    elif known and layer.values(known[0], math.prod(known[1:]) // len(layers), []) is not None:
        return known
    if not fits(columns):
        raise (ReadError if known else NoShape)(
            f"its {total} values do not fall into rows of one length; "
            "correct the file, or add shape = [ncol, nrow]"
        )
    if columns in (1, total) and not known and not (extra and columns > 1):
        raise NoShape("a flat list does not tell its shape; add shape = [ncol, nrow]")
    full = not len(short) and layer.fills_its_lines
    if not known and full and columns <= _USUAL_WRAP and total > 2 * columns**2:
        notices.append(f"each line of {columns} values is read as one row; if rows wrap, add shape")
    return columns, total // columns, *extra
