"""NetCDF's conventions on axes, fill values and packing, and its classic files."""

import functools
import io
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from app.readers.formats.common import (
    FileArray,
    Reader,
    ReadOptions,
    check_array,
    choose,
    equal_to,
    pick_column,
    rearranged,
)
from app.readers.formats.coordinates import Axis, named_axis, placed, settled_by
from app.readers.text import ReadError
from app.runtime.arrays import Floats, Mask

# What a cell holds that was never written. Bytes have no such value, since they use all theirs.
DEFAULT_FILL = {
    "i2": 1 - 2**15,
    "u2": 2**16 - 1,
    "i4": 1 - 2**31,
    "u4": 2**32 - 1,
    "i8": 2 - 2**63,
    "u8": 2**64 - 2,
    "f4": 15 * 2.0**119,
    "f8": 15 * 2.0**119,
}


@dataclass(frozen=True, eq=False)
class Variable:
    """An array of a NetCDF or an HDF5 file, with what the file says of it."""

    dimensions: tuple[str, ...]  # the name of each axis, which may be empty
    shape: tuple[int, ...]
    attributes: Mapping[str, Any]
    load: Callable[[], np.ndarray]
    is_netcdf: bool = True

    def text(self, key: str) -> str:
        value = next(iter(np.ravel(self.attributes.get(key, ""))), "")
        text = value.decode(errors="replace") if isinstance(value, bytes) else value
        return text.strip() if isinstance(text, str) else ""

    def numbers(self, key: str) -> np.ndarray:
        values = np.ravel(self.attributes.get(key, ()))
        try:
            return values if values.dtype.kind in "fiu" else np.array([float(self.text(key))])
        except ValueError:
            raise ReadError(f"its attribute {key} is not a number; correct it") from None


type Variables = Mapping[str, Variable]


def recognises(content: bytes) -> bool:
    """Whether it is a classic file. NetCDF-4 is HDF5."""
    return content.startswith((b"CDF\x01", b"CDF\x02"))


def reader(content: bytes) -> Reader:
    """The reader of a classic file's variables."""
    from scipy.io import netcdf_file  # slow to load, and few runs need it

    try:
        with warnings.catch_warnings(action="ignore"), netcdf_file(io.BytesIO(content)) as file:
            variables = {
                name: Variable(v.dimensions, v.data.shape, dict(v._attributes), v.data.view)
                for name, v in file.variables.items()
                if v.data.ndim and v.data.dtype.kind in "fiu"
            }
    except Exception:  # SciPy's parser raises errors of many kinds
        raise ReadError("it is damaged, or is no NetCDF file; save it again") from None

    @functools.cache
    def read(options: ReadOptions) -> FileArray:
        return read_variable(variables, choose_variable(variables, options.name), options)

    return read


def choose_variable(variables: Variables, wanted: str | None, noun: str = "variable") -> str:
    """The variable that is asked for, or the only one that does not describe the others."""
    fields = [name for name, variable in variables.items() if variable.dimensions != (name,)]
    if wanted is None:
        helpers = {
            _beside(name, helper)
            for name, variable in variables.items()
            for key in ("bounds", "coordinates")
            for helper in variable.text(key).split()
        }
        fields = [name for name in fields if name not in helpers] or fields
    return choose(fields, wanted, noun)


def read_variable(variables: Variables, name: str, options: ReadOptions) -> FileArray:
    """A variable's values, where its coordinates put them."""
    variable = variables[name]
    axes = [_axis(variables, name, place) for place in range(len(variable.shape))]
    # One time or one realisation is no axis. A case that counts on it has it as one layer.
    spare = [
        i for i, axis in enumerate(axes) if axis.role in ("t", None) and variable.shape[i] == 1
    ]
    spare = spare[: max(len(axes) - 3, 0)]
    axes = [axis for place, axis in enumerate(axes) if place not in spare]
    if len(axes) > 3:
        raise ReadError(
            f'"{name}" has {len(axes)} axes, of shape {variable.shape}; '
            "save one time or one realisation of it"
        )
    stored = rearranged(_unpacked(variable), lambda part: part.squeeze(tuple(spare)))
    check_array(stored.values.dtype, stored.values.shape)
    if options.column is not None:
        return rearranged(stored, lambda part: pick_column(part, options.column).astype(part.dtype))
    stored = replace(stored, settles=settled_by(axes) if len(axes) > 1 else frozenset())
    return stored if options.as_stored else placed(stored, axes)


def _beside(name: str, other: str) -> str:
    """The path of a variable in the same group."""
    return name[: name.rfind("/") + 1] + other


def _unpacked(variable: Variable) -> FileArray:
    raw = variable.load()
    fills = [*variable.numbers("_FillValue")]
    if not fills and (variable.is_netcdf or raw.dtype.kind == "f"):
        fills = [DEFAULT_FILL[kind]] if (kind := raw.dtype.str[1:]) in DEFAULT_FILL else []
    unsigned = raw.dtype.kind == "i" and variable.text("_Unsigned").lower() == "true"
    span = 2.0 ** (8 * raw.dtype.itemsize) if unsigned else 0.0

    def meant(numbers: Any) -> Floats:
        numbers = pick_column(np.asarray(numbers), None)
        return np.where(numbers < 0, numbers + span, numbers) if unsigned else numbers

    written, missing = meant(raw), np.zeros(raw.shape, bool)
    factor = float(next(iter(_decimals(variable.numbers("scale_factor"))), 1))
    offset = float(next(iter(_decimals(variable.numbers("add_offset"))), 0))
    packed = (factor, offset) != (1, 0)
    with np.errstate(all="ignore"):
        values = written * factor + offset if packed else written
    for mark in meant([*fills, *variable.numbers("missing_value")]):
        missing |= equal_to(written, mark) if raw.dtype.kind == "f" else written == mark
    for sign, key, place in ((1, "valid_min", 0), (-1, "valid_max", 1)):
        limit = variable.numbers("valid_range")[place : place + 1]
        limit = limit if len(limit) else variable.numbers(key)
        if len(limit):
            # A limit of whole numbers is one of the packed values, as the conventions ask.
            real = packed and raw.dtype.kind != "f" and limit.dtype.kind == "f"
            bound = limit[0] if real else meant(limit)[0]
            missing |= _below(sign * (values if real else written), sign * float(bound))
    return FileArray(values, missing=missing, written=written if packed else None, factor=factor)


def _below(values: Floats, bound: float) -> Mask:
    return (values < bound) & ~equal_to(values, bound)


def _decimals(numbers: np.ndarray) -> Floats:
    """Single precision as the decimals that were meant, so that 0.1 stays 0.1."""
    single = numbers.dtype.kind == "f" and numbers.dtype.itemsize == 4
    return (numbers.astype(str) if single else numbers).astype(float)


def _axis(variables: Variables, name: str, place: int) -> Axis:
    """One axis of a variable, from its dimension's own coordinate or from an auxiliary one."""
    variable = variables[name]
    dimension, count = variable.dimensions[place], variable.shape[place]
    axis = named_axis(dimension.rpartition("/")[2])
    listed = [_beside(name, other) for other in variable.text("coordinates").split()]
    for other in (dimension, *listed):
        if not dimension or other == name or other not in variables:
            continue
        centres = _along(variables[other], dimension, count)
        found = _described(variables, other, centres) if centres is not None else Axis()
        if other == dimension and not found.role and _falls(centres):
            # Whatever its name, it runs against the axis that its place stands for.
            usual = {1: "x", 2: "y"}.get(len(variable.shape) - place)
            found = replace(found, role=axis.role or usual)
        if found.role and (axis.counts_cells or (axis.in_degrees and not found.in_degrees)):
            axis = found
    return axis


def _falls(centres: Floats | None) -> bool:
    return centres is not None and len(centres) > 1 and bool((np.diff(centres) < 0).all())


def _along(coordinate: Variable, dimension: str, count: int) -> Floats | None:
    """A coordinate's values along a dimension, if that is the only one on which it varies."""
    if dimension not in coordinate.dimensions or len(coordinate.shape) > 2:
        return None
    found = _unpacked(coordinate)
    assert found.missing is not None
    if found.missing.all():
        return None
    values = np.where(found.missing, np.nan, found.values)
    rows = np.moveaxis(values, coordinate.dimensions.index(dimension), 0)
    rows = rows.reshape(len(rows), -1)
    if len(rows) != count or np.ptp(rows, axis=1).max() > 1e-3 * np.ptp(rows) / count:
        return None
    single = rows[:, 0].astype(np.float32)
    return _decimals(single) if (single == rows[:, 0]).all() else rows[:, 0]


def _described(variables: Variables, name: str, centres: Floats) -> Axis:
    coordinate, title = variables[name], name.rpartition("/")[2]
    units, positive = coordinate.text("units").lower(), coordinate.text("positive").lower()
    titled = [named_axis(coordinate.text("standard_name")), named_axis(title)]
    titled.append(named_axis(coordinate.text("long_name")))
    degrees = re.match(r"degrees?_?([en]?)", units)
    hints = [
        coordinate.text("axis").lower(),
        "z" if positive in ("up", "down") else None,
        "t" if " since " in units else None,
        {"e": "x", "n": "y"}.get(degrees[1]) if degrees else None,
        *(axis.role for axis in titled),
    ]
    role = next((hint for hint in hints if hint in ("x", "y", "z", "t")), None)
    has_unit = units not in ("", "1", "layer", "level")
    down = role == "z" and (positive == "down" if positive else any(a.down for a in titled))
    bounds = variables.get(_beside(name, coordinate.text("bounds")))
    return Axis(
        title,
        role,
        centres,
        _unpacked(bounds).values if bounds and bounds.shape == (len(centres), 2) else None,
        down=down if down or positive or has_unit else None,
        has_unit=has_unit,
        in_degrees=role in ("x", "y") and (bool(degrees) or (not units and titled[1].in_degrees)),
    )
