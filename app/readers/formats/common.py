"""What every reader is asked, and what it answers."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np

from app.readers.tables import Table
from app.readers.text import ReadError, check_count
from app.runtime.arrays import Floats, Mask

type Shape = tuple[int, ...]  # cells along x, y[, z]

TURNS = frozenset({"transpose", "flip_y", "flip_z"})
SGEMS_NO_DATA = -9966699.0


@dataclass(frozen=True)
class ReadOptions:
    """Which array of a file is wanted, and what is known of its shape."""

    name: str | None = None
    column: int | None = None
    shape: Shape | None = None  # as the user states it
    cells: Shape | None = None  # the mesh's, along the file's axes, if the file must match them
    as_stored: bool = False  # the case turns the array itself, so the file's word on that is unused


@dataclass(frozen=True, eq=False)
class FileArray:
    """An array in the file's own order."""

    values: Floats  # indexed [z,] y, x, or a list with x fastest
    has_shape: bool = False  # the file states it, so a single row is no flat list
    missing: Mask | None = None
    north_first: bool = False
    top_first: bool = False
    spacing: tuple[float, ...] | None = None  # along x, y[, z]
    origin: tuple[float, ...] | None = None
    on_map: bool = False  # the origin is a place that other files share
    notices: tuple[str, ...] = ()
    table: Table | None = None  # which knows the line of each value
    doubt: str | None = None  # the refusal, unless the mesh confirms the shape
    advice: tuple[tuple[str, str], ...] = ()  # a key, and the notice unless the case gives it
    settles: frozenset[str] = frozenset()  # the TURNS that `as_stored` leaves to the case
    from_coordinates: bool = False  # spacing and origin are theirs, with NaN where they are silent
    in_degrees: bool = False
    edges: tuple[Floats | None, ...] = ()  # along x, y[, z], where the cells are unequal
    uneven: frozenset[str] = frozenset()  # the notices that a box with those edges does not need
    not_layers: str | None = None  # the name of a first axis that is no axis of space
    written: Floats | None = None  # the values before a factor or an offset
    factor: float = 1.0  # the file's own, which the values include
    factor_yields: bool = False  # to `scale`, by which cases have supplied it
    negative_is_active: bool | None = None  # as a mask: true of IBOUND, and false of IDOMAIN
    layers: "tuple[tuple[str, FileArray], ...]" = ()  # of a list of files, with their names

    def place_of(self, index: int) -> str:
        """Where a value stands, as the start of a message."""
        if self.layers:
            layer, index = divmod(index, self.values[0].size)
            name, stored = self.layers[layer]
            return f"{name}: {stored.place_of(index)}"
        if self.table is None:
            return ""
        return f"line {np.repeat(self.table.lines, self.table.widths)[index]}: "


type Reader = Callable[[ReadOptions], FileArray]


def by(shape: Shape) -> str:
    """A shape as text, such as 60 × 220."""
    return " × ".join(map(str, shape))


def choose(names: Collection[str], wanted: str | None, noun: str) -> str:
    """The name that is asked for, in any capitals, or the only one."""
    if not names:
        raise ReadError(f"it holds no {noun} of real numbers; save the field as a plain array")
    if wanted and wanted in names:
        return wanted
    matches = [name for name in names if wanted is None or name.casefold() == wanted.casefold()]
    if len(matches) == 1:
        return matches[0]
    shown = ", ".join(f'"{name[:60]}"' for name in list(names)[:20])
    fault = f'no single {noun} "{wanted}"' if wanted else f"more than one {noun}"
    raise ReadError(f"it has {fault}; choose with name = one of {shown}")


def check_array(dtype: np.dtype, shape: tuple[int, ...]) -> None:
    """Refuse an array of the wrong type or size, before its values are loaded."""
    if dtype.kind not in "fiub" or not 1 <= len(shape) <= 3 or min(shape) < 1:
        raise ReadError(
            f"it holds {'objects' if dtype.hasobject else f'{dtype} values'} of shape {shape}; "
            "save real numbers in one, two or three dimensions"
        )
    check_count(math.prod(shape))


def pick_column(array: np.ndarray, column: int | None) -> Floats:
    """One column of a binary array, or all of it."""
    if column is not None:
        columns = array.reshape(-1, 1) if array.ndim == 1 else array
        if columns.ndim != 2 or column > columns.shape[1]:
            raise ReadError(f"it has shape {array.shape}, so no column {column}; correct column")
        array = columns[:, column - 1]
    with np.errstate(all="ignore"):  # what is not finite is refused later
        return np.asarray(array, float)


def refuse_choice(options: ReadOptions, kind: str) -> None:
    """Refuse `name` and `column` for a format that holds one array."""
    if options.name is not None or options.column is not None:
        raise ReadError(f"{kind} holds one array; remove name and column")


def rearranged(stored: FileArray, change: Callable[[np.ndarray], np.ndarray]) -> FileArray:
    """The array with one change made to all that it holds for each cell."""
    table = stored.table
    if table is not None and len(table.lines) == stored.values.size:
        table = replace(table, lines=change(table.lines.reshape(stored.values.shape)).ravel())
    return replace(
        stored,
        values=change(stored.values),
        missing=None if stored.missing is None else change(stored.missing),
        written=None if stored.written is None else change(stored.written),
        table=table,
    )


def with_gaps(stored: FileArray, marks: Collection[float]) -> FileArray:
    """The array, without data also where it holds one of these marks."""
    gaps = np.any([equal_to(stored.values, mark) for mark in marks], axis=0)
    return replace(stored, missing=gaps if stored.missing is None else gaps | stored.missing)


def equal_to(values: Floats, mark: float) -> Mask:
    """Where values equal a no-data mark, which may have passed through single precision."""
    with np.errstate(all="ignore"):
        return np.isclose(values, mark, rtol=2e-7, atol=0, equal_nan=True)
