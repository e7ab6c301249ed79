"""Notices on field files that are laid over a mesh, or over each other, but lie elsewhere."""

from collections.abc import Iterator

import numpy as np

from app.readers.fields import FieldFile
from app.readers.raster import Ground, Raster, is_unit_box
from app.runtime.arrays import Floats

_SLACK = 0.05  # of a cell's width
# A mesh in other units than a file's coordinates: km, cm and feet.
_UNITS = (1e3, 1e-3, 1e2, 1e-2, 0.3048, 1 / 0.3048)


def misplaced(
    rasters: list[tuple[FieldFile, Raster]], low: Floats, high: Floats
) -> Iterator[tuple[FieldFile, str]]:
    """Each file that does not cover the ground that it is laid on, with what to say of that."""
    first: list[tuple[FieldFile, Raster]] = []  # those that agree so far
    for source, raster in rasters:
        ground = raster.ground
        if ground is None or (source.resample and raster.covers(low, high)):
            continue
        others = (entry for entry in first if entry[0].file != source.file)
        other = next((entry for entry in others if not _agree(entry[1], raster)), None)
        if other and other[1].ground:
            text = (
                f"it does not cover the same ground as {other[0].label}, but is laid over the "
                f"same cells; it has {_place(ground)}, and the other {_place(other[1].ground)}. "
                "Export both on one grid, or add resample = true to the one that covers the other"
            )
            yield source, text
        elif _lies_on(source, raster, ground, low, high):
            first.append((source, raster))
        else:
            text = (
                "on the map it does not cover the same ground as the mesh, so it is stretched "
                f"over the box around the mesh; it has {_place(ground)}. "
                "Check mesh.origin and mesh.size"
            )
            yield source, text


def _slack(raster: Raster, ground: Ground) -> Floats:
    return _SLACK * ground.size / raster.values.shape[::-1]


def _agree(one: Raster, other: Raster) -> bool:
    a, b = one.ground, other.ground
    assert a and b
    if len(a.size) != len(b.size):
        return True  # one of them is refused for its axes
    apart = np.fmax(np.abs(a.origin - b.origin), np.abs(a.size - b.size))
    return not (apart > np.fmin(_slack(one, a), _slack(other, b))).any()


def _lies_on(source: FieldFile, raster: Raster, ground: Ground, low: Floats, high: Floats) -> bool:
    """Whether the mesh is the file's ground. One at 0 has its own origin and unit."""
    if len(ground.size) != len(low) or ground.in_degrees:
        return True
    slack, size = _slack(raster, ground), high - low
    if not ground.from_coordinates:
        if source.resample:
            return not raster.on_map or len(low) == 3
        if not raster.on_map or not low[:2].any():
            return True  # the case's own size wins over a header's
    elif is_unit_box(low, high):
        return True
    widths = slack / _SLACK
    # The coordinates may be the centres of cells, or run from side to side.
    for start, extent in (
        (ground.origin, ground.size),
        (ground.origin + widths / 2, ground.size - widths),
    ):
        longest = np.argmax(np.nan_to_num(extent))
        unit = size[longest] / extent[longest] if extent[longest] and not low.any() else 1.0
        for own in (unit, *_UNITS):
            shifted = (low != 0) & (np.abs(start - low / own) > slack)
            if not (shifted | (np.abs(extent - size / own) > slack)).any():
                return True
    return False


def _place(ground: Ground) -> str:
    def shown(numbers: Floats) -> str:
        return f"[{', '.join('?' if np.isnan(x) else f'{x:.10g}' for x in numbers)}]"

    size = f"the size {shown(ground.size)}"
    return (
        size if np.isnan(ground.origin).all() else f"the origin {shown(ground.origin)} and {size}"
    )
