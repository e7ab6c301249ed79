"""The box nearest to the grid of an Eclipse deck, and what it leaves out."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field

import numpy as np

from app.readers.formats.common import Shape
from app.readers.formats.deck_arrays import MULTIPLIERS
from app.readers.text import ReadError
from app.runtime.arrays import Floats, Mask

_TOLERANCE = 1e-3  # of a cell's width; exports round their coordinates
_METRES = {"METRES": 1.0, "METERS": 1.0, "M": 1.0, "FEET": 0.3048, "FT": 0.3048, "CM": 0.01}
_LEFT_OUT = {
    "transmissibility multipliers": MULTIPLIERS,
    "faults and extra connections": ("MULTFLT", "MULTREGT", "NNC", "EDITNNC"),
    "given transmissibilities": ("TRANX", "TRANY", "TRANZ"),
    "net-to-gross ratios": ("NTG",),
    "cut-offs of pore volume": ("MINPV", "MINPORV", "MINPVV"),
    "local grids": ("CARFIN", "RADFIN", "RADFIN4"),
    "radial cells": ("RADIAL",),
    "geometry and active cells in a binary file": ("GDFILE",),
    "map coordinates": ("MAPAXES",),
}


@dataclass
class NearestBox:
    """The cell sizes and origin of a deck's box, and how the deck differs from it."""

    spacing: tuple[float, ...] | None = None
    origin: tuple[float, ...] | None = None
    notices: list[str] = field(default_factory=list)
    y_falls: bool = False  # as J rises
    edges: list[Floats | None] = field(default_factory=lambda: [None] * 3)  # rising, where unequal
    uneven: set[str] = field(default_factory=set)  # the notices that those edges answer

    def grade(self, axis: int, widths: Floats) -> None:
        """Take the widths along an axis in the deck's order, in which the layers run downwards."""
        if np.ptp(widths) > _TOLERANCE * widths.mean():
            self.edges[axis] = np.append(0, np.cumsum(widths[::-1] if axis == 2 else widths))


def length_factor(grid_unit: str | None, deck_unit: str | None) -> float:
    """What turns the lengths of the grid into those of the rest of the deck."""
    if grid_unit is None or deck_unit is None:
        return 1.0
    if grid_unit not in _METRES:
        raise ReadError(f'GRIDUNIT is "{grid_unit[:20]}"; give METRES, FEET or CM')
    return _METRES[grid_unit] / _METRES[deck_unit]


def flat_cells(shape: Shape, array: Callable[[str], Floats | None]) -> Mask:
    """The cells that have no thickness, indexed k, j, i."""
    nx, ny, nz = shape
    depths = array("ZCORN")
    if depths is not None and len(depths) == 8 * nx * ny * nz:
        corners = depths.reshape(nz, 2, ny, 2, nx, 2)
        return np.asarray((corners[:, 0] == corners[:, 1]).all(axis=(2, 4)))
    if (widths := array("DZ")) is not None:
        return widths == 0
    layers = array("DZV")
    flat = layers == 0 if layers is not None and len(layers) == nz else np.zeros(nz, bool)
    return np.broadcast_to(flat[:, None, None], shape[::-1])


def nearest_box(shape: Shape, array: Callable[[str], Floats | None]) -> NearestBox:
    """A deck's box. `array` gives the values of a keyword, with NaN where the deck gives none."""
    pillars, depths = array("COORD"), array("ZCORN")
    with np.errstate(all="ignore"):
        if pillars is not None and depths is not None:
            box = _from_corners(shape, pillars, depths)
        else:
            box = _from_widths(shape, array)
    sizes = np.array(box.spacing or 0.0)
    if not ((sizes > 0) & (sizes < 1e100)).all() or not np.isfinite(box.origin or 0.0).all():
        box.spacing = box.origin = None
    return box


def left_out(keywords: Collection[str]) -> list[str]:
    """A notice for each kind of these keywords that is not applied."""
    return [
        f"its {what} ({', '.join(used)}) are not applied"
        for what, names in _LEFT_OUT.items()
        if (used := [name for name in names if name in keywords])
    ]


def _from_widths(shape: Shape, array: Callable[[str], Floats | None]) -> NearestBox:
    box, spacing = NearestBox(), []
    for axis, (name, what) in enumerate((("DX", "cells"), ("DY", "cells"), ("DZ", "layers"))):
        widths = _given(array(name), array(f"{name}V"))
        spacing.append(_tidy(widths.mean()) if len(widths) else 0.0)
        if len(widths) and np.ptp(widths) > _TOLERANCE * spacing[-1]:
            box.notices.append(
                f"its {what} are unequal ({name} from {widths.min():g} to {widths.max():g}), "
                f"but the mesh's are all alike; their mean is {spacing[-1]:g}"
            )
            if (along := _along(shape, axis, array(name), array(f"{name}V"))) is not None:
                box.grade(axis, along)
                box.uneven.add(box.notices[-1])
                spacing[-1] = _tidy(along.mean())
    tops = array("TOPS")
    tops = _given(tops[0] if tops is not None else None, array("DEPTHZ"))
    if len(tops) and np.ptp(tops) > _TOLERANCE * spacing[2]:
        box.notices.append(
            f"its top lies at depths from {tops.min():g} to {tops.max():g}, but the mesh's is flat"
        )
    box.spacing = tuple(spacing)
    return box


def _from_corners(shape: Shape, pillars: Floats, depths: Floats) -> NearestBox:
    nx, ny, nz = shape
    if len(pillars) != 6 * (nx + 1) * (ny + 1) or len(depths) != 8 * nx * ny * nz:
        return NearestBox(notices=["its corner points do not fit its size, and are not used"])
    ends = pillars.reshape(ny + 1, nx + 1, 2, 3)[..., :2]
    depths = depths.reshape(nz, 2, -1)
    steps = [np.diff(ends, axis=axis) for axis in (1, 0)]
    dx, dy = (np.linalg.norm(step, axis=-1).mean() for step in steps)
    dz = abs((depths[:, 1] - depths[:, 0]).mean())
    origin = ends.min(axis=(0, 1, 2))
    box = NearestBox(tuple(map(_tidy, (dx, dy, dz))), (*map(_tidy, origin), 0.0))
    levels = depths[0, 0, 0] + dz * (np.arange(nz)[:, None, None] + [[0], [1]])
    regular = (
        np.abs(steps[0] - [dx, 0]).max() <= _TOLERANCE * dx
        and np.abs(np.abs(steps[1]) - [0, dy]).max() <= _TOLERANCE * dy
        and np.abs(ends[:, :, 0] - ends[:, :, 1]).max() <= _TOLERANCE * min(dx, dy)
        and np.abs(depths - levels).max() <= _TOLERANCE * dz
    )
    if not regular:
        box.notices.append(
            "its corner points (COORD, ZCORN) do not form a box of equal cells, but the mesh is "
            f"one; their mean size is {dx:.4g} × {dy:.4g} × {dz:.4g}"
        )
        _grade_corners(box, ends, depths)
    box.y_falls = ny > 1 and bool(steps[1][..., 1].mean() < 0)
    return box


def _along(shape: Shape, axis: int, by_cell: Floats | None, listed: Floats | None) -> Floats | None:
    """The widths along an axis, if they are positive and vary along that axis alone."""
    if by_cell is None:
        rows = listed[:, None] if listed is not None and len(listed) == shape[axis] else None
    else:
        rows = np.moveaxis(by_cell.reshape(shape[::-1]), 2 - axis, 0).reshape(shape[axis], -1)
    if rows is None:
        return None
    low, high = np.fmin.reduce(rows, axis=1), np.fmax.reduce(rows, axis=1)
    return low if np.all((low > 0) & (high - low <= _TOLERANCE * low)) else None


def _grade_corners(box: NearestBox, ends: Floats, depths: Floats) -> None:
    """Give the box the edges of upright pillars on a lattice, between level layers."""
    x, y, z = ends[0, :, 0, 0], ends[:, 0, 0, 1], np.append(depths[:, 0, 0], depths[-1, 1, 0])
    widths = [np.diff(x), np.diff(y) * np.sign(y[-1] - y[0]), np.diff(z)]
    levels = np.stack([z[:-1], z[1:]], axis=1)[:, :, None]
    gaps = ends[..., 0] - x[:, None], ends[..., 1] - y[:, None, None], depths - levels
    pairs = zip(gaps, widths, strict=True)
    if all(np.abs(gap).max() < _TOLERANCE * own.min() for gap, own in pairs):
        for axis, own in enumerate(widths):
            box.grade(axis, own)
        box.uneven.add(box.notices[-1])


def _given(*choices: Floats | None) -> Floats:
    values = next((choice for choice in choices if choice is not None), np.empty(0))
    return values[np.isfinite(values)]


def _tidy(value: float) -> float:
    """A mean of equal widths then reads as that width."""
    return float(f"{value:.12g}")
