"""Arrays whose axes have names and coordinates, turned so that they run along x, y and z."""

import re
from dataclasses import dataclass, replace

import numpy as np

from app.readers.formats.common import FileArray, rearranged
from app.readers.text import ReadError
from app.runtime.arrays import Floats

ROUNDING = 0.02  # of a cell's width, by which written coordinates may be off

_NAMES = {
    "x": "x|east|eastings?|west east|rechtswert|points 0|lon|long|longitude|rlon|cols?|columns?",
    "y": "y|north|northings?|south north|hochwert|points 1|lat|latitude|rlat|rows?",
    "z": "z|elev|elevation|height|alt|altitude|points 2|depths?|tvd|tvdss|lev|level|lay|layers?",
    "t": "t|time|times|date",
}
_AFFIX = (
    "c|coords?|coordinates?|cent(?:er|re|roid)s?|cell|mid|pos|position|loc|location|utm|proj"
    "|projection|grid|point|dim|axis|index|m|km|cm|ft|feet|met(?:er|re)s|deg|bgl|bgs|asl|masl"
)
_TITLES = {
    role: re.compile(rf"(?:(?:{_AFFIX}|n|i) ?)*(?:{names})(?: ?(?:{_AFFIX}))*")
    for role, names in _NAMES.items()
}


@dataclass(frozen=True, eq=False)
class Axis:
    """What a file says of one axis of an array."""

    name: str = ""
    role: str | None = None  # x, y, z or t
    centres: Floats | None = None
    bounds: Floats | None = None  # the two ends of each cell
    down: bool | None = None  # whether its numbers rise against the mesh's axis, if that is said
    has_unit: bool = False
    in_degrees: bool = False

    @property
    def counts_cells(self) -> bool:
        """Whether its numbers are only those of the cells, from 0 or 1."""
        if self.centres is None or self.has_unit:
            return self.centres is None
        return self.centres.min() in (0, 1) and bool((np.diff(np.sort(self.centres)) == 1).all())

    @property
    def numbered_either_way(self) -> bool:
        """Rows and layers count from the north and the top in some programs, and not in others."""
        return self.down is None and bool(re.search("row|lay", self.name, re.IGNORECASE))


def named_axis(title: str) -> Axis:
    """The axis that a title such as "Easting (m)" or "z_centre" stands for, if any."""
    bare = re.sub(r"[(\[].*|/\w+$", "", title[:60].casefold())
    words = " ".join(re.findall(r"[^\W_]+", bare))
    role = next((role for role, pattern in _TITLES.items() if pattern.fullmatch(words)), None)
    return Axis(
        title,
        role,
        down=True if role == "z" and re.search("depth|tvd", words) else None,
        has_unit=bare != title.casefold(),
        in_degrees=role in ("x", "y") and bool(re.search("lon|lat", words)),
    )


def settled_by(axes: list[Axis]) -> frozenset[str]:
    """The keys of a case that these axes make needless."""
    roles = {axis.role for axis in axes}
    directed = {a.role for a in axes if a.centres is not None and not a.numbered_either_way}
    keys = {"transpose"} if roles & {"x", "y", "z"} else set()
    # The z of a section is the y of a 2D mesh.
    if "y" in directed or ("z" in directed and not {"x", "y"} <= roles):
        keys.add("flip_y")
    return frozenset(keys | ({"flip_z"} if "z" in directed else set()))


def placed(stored: FileArray, axes: list[Axis]) -> FileArray:
    """The array indexed [z,] y, x, with rising x and y. Its layers stay in the file's order."""
    roles = _roles(axes)
    if roles is None:
        return stored
    own = dict(zip(roles, map(unwrapped, axes), strict=True))
    names = "zyx" if "z" in own else "yx"
    order = [roles.index(role) for role in names if role in own]
    absent = tuple(place for place, role in enumerate(names) if role not in own)
    stored = rearranged(stored, lambda part: np.expand_dims(part.transpose(order), absent))
    top_first, edges, advice = False, [], []
    for place, role in enumerate(names):
        axis, count = own.get(role, Axis()), stored.values.shape[place]
        if axis.role != role:
            axis = Axis()  # it has this place for want of another, and its numbers are no lengths
        if axis.centres is not None and count > 1:
            stored, top_first = _sorted(stored, axis, place, top_first)
            if axis.numbered_either_way:
                advice.append(_either_way(axis, "flip_z" if role == "z" else "flip_y"))
        edges.append(_edges(axis, numbers=all(a.counts_cells for a in axes if a.role != "t")))
    pairs = list(zip(edges, stored.values.shape, strict=True))[::-1]
    spacing = [np.nan if e is None else _tidy((e[-1] - e[0]) / count) for e, count in pairs]
    origin = [np.nan if e is None else _tidy(e[0], e[1] - e[0]) for e, _ in pairs]
    in_degrees, has_place = any(axis.in_degrees for axis in axes), not np.isnan(origin).all()
    return replace(
        stored,
        has_shape=True,
        top_first=top_first,
        spacing=tuple(spacing),
        origin=tuple(origin),
        on_map=has_place and not in_degrees,
        from_coordinates=has_place,
        in_degrees=in_degrees,
        edges=tuple(None if e is None or is_even(e) else e for e, _ in pairs),
        advice=tuple(advice),
        not_layers=next((axis.name for axis in axes if axis.role == "t"), None),
    )


def unwrapped(axis: Axis) -> Axis:
    """Longitudes in one run, where they jump from 360 to 0, or from 180 to -180."""
    if axis.role != "x" or not axis.in_degrees or axis.centres is None:
        return axis
    levels = np.unique(axis.centres)
    gaps = np.diff(levels)
    if not (gaps.max(initial=0) > 180 and np.ptp(levels) < 360):
        return axis
    is_west = axis.centres > levels[gaps.argmax()]
    shift = -360.0 * is_west if levels[-1] > 180 else 360.0 * ~is_west
    centres, bounds = axis.centres + shift, axis.bounds
    if bounds is not None:
        bounds = bounds + 360 * np.round((centres[:, None] - bounds) / 360)
    return replace(axis, centres=centres, bounds=bounds)


def is_even(places: Floats) -> bool:
    """Whether rising numbers are equally far apart, but for rounding, also to single precision."""
    even, step = np.linspace(places[0], places[-1], len(places), retstep=True)
    single = min(1.2e-7 * np.abs(places).max(), 0.3 * step)
    return len(places) < 3 or bool(np.abs(places - even).max() <= ROUNDING * step + single)


def _roles(axes: list[Axis]) -> list[str] | None:
    """Each axis as x, y or z, or None if the file says nothing that could be used."""
    said = ["z" if axis.role == "t" else axis.role for axis in axes]
    known = [role for role in said if role]
    if len(axes) < 2 or not known or len(set(known)) < len(known):
        return None
    # Axes without a name take the places that are left, in the usual order.
    free = [role for role in "zyx" if role not in known][len(known) - len(axes) :]
    return [role or free.pop(0) for role in said]


def _sorted(stored: FileArray, axis: Axis, place: int, top_first: bool) -> tuple[FileArray, bool]:
    assert axis.centres is not None
    centres = -axis.centres if axis.down else axis.centres
    order = np.argsort(centres)
    if not np.isfinite(centres).all() or not np.diff(centres[order]).all():
        raise ReadError(
            f'its coordinate "{axis.name}" has a value twice, or one that is no number; '
            "give each cell its own"
        )
    if axis.role == "z" and (np.diff(centres) < 0).all():
        return stored, True
    return rearranged(stored, lambda part: part.take(order, axis=place)), top_first


def _either_way(axis: Axis, key: str) -> tuple[str, str]:
    read, other = ("bottom", "top") if key == "flip_z" else ("south", "north")
    return key, (
        f'its "{axis.name}" is counted from the {read}; if it counts from the {other}, as in '
        f"MODFLOW, add {key} = true, and else give coordinates in its place"
    )


def _edges(axis: Axis, numbers: bool) -> Floats | None:
    """Where the cells meet, rising; None if the axis gives no lengths."""
    if axis.centres is None or axis.numbered_either_way:
        return None
    sign = -1 if axis.down else 1
    if axis.bounds is not None and np.isfinite(axis.bounds).all() and np.ptp(axis.bounds):
        ends = sign * axis.bounds
        return np.append(np.sort(ends.min(axis=1)), ends.max())
    labels = axis.counts_cells and (numbers or re.search("col|lev", axis.name, re.IGNORECASE))
    if len(axis.centres) < 2 or labels:
        return None
    centres = np.sort(sign * axis.centres)
    if is_even(centres):
        half = np.ptp(centres) / (len(centres) - 1) / 2
        return np.linspace(centres[0] - half, centres[-1] + half, len(centres) + 1)
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def _tidy(value: float, step: float = 0.0) -> float:
    """Without the last digits, which are those of arithmetic."""
    return 0.0 if abs(value) < 1e-9 * step else float(f"{value:.12g}")
