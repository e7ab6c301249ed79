"""Tables with a row for each cell, whose coordinates say where each value belongs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from app.readers.formats.common import FileArray, ReadOptions, Shape
from app.readers.formats.coordinates import (
    ROUNDING,
    Axis,
    is_even,
    named_axis,
    placed,
    settled_by,
    unwrapped,
)
from app.readers.tables import Table
from app.readers.text import ReadError
from app.runtime.arrays import Floats, Integers

_LEAST_SHARE = 0.2  # of a lattice's cells that a table with gaps lists, unless the mesh confirms it
_SCATTER = (1e-9, 0.2)  # of the widest gap, within which coordinates are one: exact, or surveyed

type _Levels = tuple[Floats, Integers]  # an axis's coordinates, and the one of each row


def coordinate_columns(titles: Sequence[str]) -> dict[int, Axis]:
    """The columns, from 0, whose titles make them coordinates; none unless two axes have one."""
    found: dict[str | None, tuple[int, Axis]] = {}
    axes = list(enumerate(map(named_axis, titles)))
    # Lengths come before degrees, and those before the numbers of rows and layers.
    for place, axis in sorted(axes, key=lambda entry: (_is_index(entry[1]), entry[1].in_degrees)):
        if axis.role in ("x", "y", "z"):
            found.setdefault(axis.role, (place, axis))
    return dict(found.values()) if len(found) > 1 else {}


def value_column(titles: Sequence[str]) -> int | None:
    """The only column, from 0, beside the coordinates. In x, y, z it is the last."""
    coordinates = coordinate_columns(titles)
    others = [i for i, title in enumerate(titles) if title and i not in coordinates]
    if not others and len(coordinates) == 3:
        return next(place for place, axis in coordinates.items() if axis.role == "z")
    return others[0] if coordinates and len(others) == 1 else None


def by_titles(
    table: Table, axes: dict[int, Axis], column: Callable[[int], Table], options: ReadOptions
) -> FileArray:
    """A column's values, placed by the columns of `coordinate_columns`."""
    listed = FileArray(table.values, table=table)
    found = {str(axis.role): (axis, column(place).values) for place, axis in axes.items()}
    for axis, values in found.values():
        for line in table.lines[~np.isfinite(values)][:1]:
            raise ReadError(f'line {line}: its "{axis.name}" is no finite number; correct it')
    for role, (axis, values) in found.items():
        if (in_one_run := unwrapped(replace(axis, centres=values)).centres) is not None:
            found[role] = axis, in_one_run
    known = options.shape or options.cells
    try:
        return _on_lattice(listed, found, known, options)
    except _NoLattice as fault:
        if known and len(table.values) != math.prod(known):
            raise ReadError(f"{fault}; give one row for the centre of each cell") from None
        notice = (
            f"{fault}, so its rows are taken in their order, with x fastest from the lowest y; "
            "if that is not meant, give one row for the centre of each cell"
        )
        return replace(listed, notices=(notice,))


def by_position(table: Table, leading: list[Floats], options: ReadOptions) -> FileArray | None:
    """A column's values, placed by columns without known titles if these list a whole lattice."""
    if not all(np.isfinite(values).all() for values in leading):
        return None
    levels = [np.unique(values) for values in leading]
    shape, known = tuple(map(len, levels)), options.shape or options.cells
    if math.prod(shape) != len(table.values) or len(_long(shape)) < 2:
        return None
    if not all(is_even(own) for own in levels if len(own) > 1):
        return None
    if known and not options.as_stored and _long(known) != _long(shape):
        if _long(known) != _long(shape)[::-1]:
            return None
        leading = leading[::-1]
    found = {r: (Axis(r, r), values) for r, values in zip("xyz", leading, strict=False)}
    listed = FileArray(table.values, table=table)
    try:
        stored = _on_lattice(listed, found, None, options)
    except _NoLattice:
        return None
    if options.as_stored or leading[0][0] != leading[0][1] or _long(shape) != _long(shape)[::-1]:
        return stored
    # Nothing tells x, y with y fastest from y, x with x fastest.
    if options.name:
        notice = (
            "its first columns look like coordinates, but its rows are taken in their order, with "
            "x fastest; title those columns x, y and z to place each value by them"
        )
        return replace(listed, notices=(notice,))
    notice = "its first two columns are taken for x and y; title them x and y to confirm it"
    return replace(stored, notices=(notice,))


class _NoLattice(Exception):
    """It says why the points are not the cells of a box."""


def _is_index(axis: Axis) -> bool:
    return axis.numbered_either_way or axis.name.casefold().startswith(("col", "i", "lev"))


def _long(shape: Shape) -> Shape:
    return tuple(count for count in shape if count > 1)


def _on_lattice(
    listed: FileArray,
    found: dict[str, tuple[Axis, Floats]],
    known: Shape | None,
    options: ReadOptions,
) -> FileArray:
    assert listed.table
    lines, count = listed.table.lines, len(listed.values)
    levels, notices = _lattice({role: values for role, (_, values) in found.items()}, known, lines)
    roles = [role for role in "zyx" if role in levels]
    axes = [
        replace(found[role][0], centres=levels[role][0]) if role in found else Axis()
        for role in roles
    ]
    if options.as_stored:
        return replace(listed, settles=settled_by(axes))
    shape = tuple(len(levels[role][0]) for role in roles)
    rows = np.full(shape, -1)
    rows[tuple(levels[role][1] for role in roles)] = np.arange(count)
    if "z" in levels and levels["z"][1][0] > levels["z"][1][-1]:  # layers keep the file's order
        rows, axes[0] = rows[::-1], replace(axes[0], centres=levels["z"][0][::-1])
    table = replace(listed.table, lines=lines[rows].ravel(), widths=np.broadcast_to(1, rows.size))
    stored = FileArray(listed.values[rows], missing=rows < 0, table=table, notices=notices)
    return placed(stored, axes)


def _lattice(
    coordinates: dict[str, Floats], known: Shape | None, lines: Integers
) -> tuple[dict[str, _Levels], tuple[str, ...]]:
    """The levels of each axis, and a notice if the layers are not flat."""
    count = len(lines)
    tries = [{r: _levels(v, scatter) for r, v in coordinates.items()} for scatter in _SCATTER]
    if len(coordinates) == 3:  # z may be that of a surface, with one point over each x and y
        tries += [{role: levels[role] for role in "xy"} for levels in tries]
        tries = [tries[i] for i in (0, 2, 1, 3)]
    for levels in tries:
        if _size(levels) == count and _copies(levels).max() == 1:
            return levels, ()
    for levels in (levels for levels in tries if set(levels) == {"x", "y"}):
        layers = count // _size(levels)
        stacked = "z" in coordinates or (known is not None and known[2:] == (layers,))
        if (
            stacked
            and layers > 1
            and count == layers * _size(levels)
            and (_copies(levels) == layers).all()
        ):
            return _stacked(levels, coordinates.get("z"), layers)
    for exact in sorted(tries[: len(tries) // 2], key=len):
        levels = {role: _with_gaps(*own) for role, own in exact.items()}
        shape = tuple(len(levels[role][0]) for role in "xyz" if role in levels)
        confirmed = known is not None and _long(known) == _long(shape)
        dense = _LEAST_SHARE * _size(levels) <= count and count != math.prod(known or (0,))
        regular = all(len(own) < 3 or is_even(own) for own, _ in levels.values())
        if (confirmed or (dense and regular)) and _copies(levels).max() == 1:
            return levels, ()
    if len(twice := np.flatnonzero(_copies(tries[0]) > 1)):
        raise ReadError(
            f"line {lines[twice[0]]} has the same coordinates as a later line; "
            "give one row for each cell"
        )
    raise _NoLattice("its points do not lie on a lattice along the axes")


def _levels(values: Floats, scatter: float) -> _Levels:
    distinct, index = np.unique(values, return_inverse=True)
    gaps = np.diff(distinct)
    level = np.append(0, np.cumsum(gaps > scatter * gaps.max(initial=0)))
    return np.bincount(level, distinct) / np.bincount(level), level[index]


def _with_gaps(centres: Floats, index: Integers) -> _Levels:
    """With the levels that the equal spacing of the others shows to be left out."""
    if len(centres) < 3 or np.ptp(centres) > 10 * len(centres) * np.diff(centres).min():
        return centres, index
    steps = np.append(0, np.cumsum(np.rint(np.diff(centres) / np.diff(centres).min()))).astype(int)
    even, step = np.linspace(centres[0], centres[-1], steps[-1] + 1, retstep=True)
    fits = np.abs(even[steps] - centres).max() <= ROUNDING * step
    return (even, steps[index]) if fits else (centres, index)


def _size(levels: dict[str, _Levels]) -> int:
    return math.prod(len(centres) for centres, _ in levels.values())


def _cells(levels: dict[str, _Levels]) -> Integers:
    """A number for the cell of each row."""
    cells = np.zeros(1, np.int64)
    for centres, index in levels.values():
        cells = np.unique(cells * len(centres) + index, return_inverse=True)[1]
    return cells


def _copies(levels: dict[str, _Levels]) -> Integers:
    """For each row, how many rows share its cell."""
    cells = _cells(levels)
    return np.bincount(cells)[cells]


def _stacked(
    levels: dict[str, _Levels], heights: Floats | None, layers: int
) -> tuple[dict[str, _Levels], tuple[str, ...]]:
    """Several points over each x and y, in the order of their z, or else of their rows."""
    cells = _cells(levels)
    order = np.lexsort((np.arange(len(cells)) if heights is None else heights, cells))
    index = np.empty(len(cells), np.int64)
    index[order] = np.arange(len(cells)) % layers
    if heights is None:
        return levels | {"z": (np.arange(float(layers)), index)}, ()
    notice = "its layers are not flat, but the mesh's are; each is taken at its mean height"
    return levels | {"z": (heights[order].reshape(-1, layers).mean(axis=0), index)}, (notice,)
