"""A table of layers, read by the meaning of its titles."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from app.readers import layer_titles as named
from app.readers.columns import finite
from app.readers.layer_sheet import plain_records, titled_records
from app.readers.tables import Records, is_value
from app.readers.text import ReadError
from app.runtime.arrays import Floats

_SPEEDS = (named.VELOCITY, named.FLUX, named.CONDUCTIVITY)
_DIGITS = re.compile(r"[-+.<>~]*\d")
_END = r"(\d+(?:\.\d*|,\d\d?)?)"  # before three digits, a comma may mark thousands
_INTERVAL = re.compile(rf"{_END} *(?:-|\u2013|to) *{_END} *(?:m|ft)?")
_ROUNDING = 0.01  # relative, of the numbers that a spreadsheet shows


@dataclass(frozen=True, eq=False)
class LayerTable:
    """A thickness per layer, and the quantity that gives its speed."""

    thickness: Floats
    quantity: str  # "velocity", "Darcy flux" or "conductivity"
    values: Floats
    porosity: Floats | None = None
    notices: tuple[str, ...] = ()


class _Columns:
    """The columns of a table by what they hold."""

    def __init__(self, titles: list[str], records: Records) -> None:
        self.titles, self.records = titles, records
        self.meanings = [self._meaning(place) for place in range(len(titles))]

    def _meaning(self, place: int) -> named.Meaning | None:
        title, meaning = self.titles[place], named.meaning_of(self.titles[place])
        texts = self.records.texts(place)
        if not any(_DIGITS.match(text) or is_value(text) for text in texts):
            return named.Meaning(named.LABEL)
        if meaning and meaning.quantity == named.LABEL and self.has_unit(place):
            return None  # as "layer (m)"
        if meaning and meaning.quantity == named.POROSITY and title.strip().lower() == "n":
            values = self.numbers(place)
            return named.Meaning(named.LABEL) if (values == values.round()).all() else meaning
        return meaning

    def has_unit(self, place: int) -> bool:
        return any(unit in self.titles[place] for unit in ("m)", "m]", "ft)", "ft]"))

    def numbers(self, place: int) -> Floats:
        return finite(self.records.numbers(place)).values

    def place_of(self, quantity: str) -> int | None:
        """The column whose title says so most plainly."""
        doubts = {i: m.doubt for i, m in enumerate(self.meanings) if m and m.quantity == quantity}
        best = [place for place, doubt in doubts.items() if doubt == min(doubts.values())]
        for other in best[1:]:
            if not self._are_alike(best[0], other, quantity):
                raise ReadError(
                    f'both "{self.titles[best[0]]}" and "{self.titles[other]}" may be the '
                    f'{quantity}; title the right one "{quantity}", and rename or remove the other'
                )
        return best[0] if best else None

    def _are_alike(self, first: int, second: int, quantity: str) -> bool:
        """The unit of a length cancels, so the same in metres and in feet is no conflict."""
        one, other = self.numbers(first), self.numbers(second)
        if quantity in (*_SPEEDS, named.POROSITY):
            return np.array_equal(one, other)
        return np.allclose(one * other.sum(), other * one.sum(), _ROUNDING, 0)

    def get(self, quantity: str) -> Floats | None:
        place = self.place_of(quantity)
        return None if place is None else self.numbers(place)


def read_layers(text: str, decimal: str | None, stated: Collection[str]) -> LayerTable:
    """The layers in a text. `stated` has those of "gradient" and "porosity" that the case gives."""
    if titled := titled_records(text, decimal):
        titles, records = titled
        columns = _Columns(titles, _without_unnamed_total(titles, records))
    else:
        columns = _untitled(plain_records(text, decimal))
    notices = _fill_in_by_order(columns, named.CONDUCTIVITY if stated else named.VELOCITY)
    porosity = _porosity(columns)
    quantity = _speed_quantity(columns, {*stated, *["porosity"] * (porosity is not None)})
    thickness, values = _thickness(columns), columns.get(quantity)
    assert values is not None
    for numbers, name in ((thickness, named.THICKNESS), (values, quantity)):
        if name not in (named.VELOCITY, named.FLUX) and numbers.min() < 0:
            line = list(columns.records.rows)[int(numbers.argmin())]
            raise ReadError(f"line {line}: the {name} is negative; correct it")
    if _overlap(columns):
        notices.append("its intervals overlap, so some depths count twice; correct them")
    if _ends_in_total(thickness, values):
        notices.append(
            f"line {max(columns.records.rows)} counts as a layer, though it holds the total "
            "thickness and the mean of the others; if it is a total, remove it"
        )
    return LayerTable(thickness, quantity, values, porosity, tuple(notices))


def _untitled(records: Records) -> _Columns:
    margin = min(next(i for i, c in enumerate(row) if c.strip()) for row in records.rows.values())
    records = replace(records, rows={line: row[margin:] for line, row in records.rows.items()})
    if records.width != 2:
        raise ReadError(
            f"it has {records.width} columns and no known titles; "
            'title two of them "thickness" and "velocity", or "thickness" and "conductivity"'
        )
    return _Columns(["", ""], records)


def _fill_in_by_order(columns: _Columns, speed: str) -> list[str]:
    """Two columns are the thickness and the speed, unless titles say otherwise. Gives doubts."""
    places = [i for i, title in enumerate(columns.titles) if any(columns.records.texts(i))]
    if len(places) != 2:
        return []
    guessed = {}
    first, second = (columns.meanings[place] for place in places)
    is_span = _INTERVAL.fullmatch(columns.records.texts(places[0])[0])
    if first is None and not is_span and (second is None or second.quantity in _SPEEDS):
        columns.meanings[places[0]] = first = named.Meaning(named.THICKNESS)
        steps = np.diff(columns.numbers(places[0]))
        if len(steps) > 1 and abs(np.sign(steps).sum()) == len(steps):  # as depths would
            guessed[columns.titles[places[0]]] = named.THICKNESS
    if second is None and first and first.quantity == named.THICKNESS:
        columns.meanings[places[1]] = named.Meaning(speed)
        guessed[columns.titles[places[1]]] = speed
    return [
        f'the column "{title}" is read as the {quantity}; if it is that, title it "{quantity}"'
        for title, quantity in guessed.items()
        if named.is_unknown(title)
    ]


def _speed_quantity(columns: _Columns, known: set[str]) -> str:
    held = {meaning.quantity for meaning in columns.meanings if meaning}
    if "gradient" in known and named.CONDUCTIVITY not in held and held & {*_SPEEDS}:
        raise ReadError("it has no conductivities, to which a gradient applies; remove gradient")
    for quantity in _SPEEDS[2:] if "gradient" in known else _SPEEDS:
        if quantity not in held:
            continue
        needs = {named.FLUX: ["porosity"], named.CONDUCTIVITY: ["gradient", "porosity"]}
        if lacking := [key for key in needs.get(quantity, ()) if key not in known]:
            title = columns.titles[columns.place_of(quantity) or 0] or "the second column"
            raise ReadError(
                f'"{title}" is a {quantity}, not a pore velocity; add {" and ".join(lacking)}'
            )
        return quantity
    raise ReadError(
        f"none of its titles {columns.titles[:12]} means a velocity or a conductivity; "
        'title one column "velocity" or "conductivity", with plain values and no logarithms'
    )


def _porosity(columns: _Columns) -> Floats | None:
    place = columns.place_of(named.POROSITY)
    if place is None:
        return None
    values, title = columns.numbers(place), columns.titles[place].lower()
    if any(sign in title for sign in ("%", "percent", "pct")) and values.max() > 1:
        values = values / 100
    for row in np.flatnonzero((values <= 0) | (values > 1))[:1]:
        raise ReadError(
            f"line {list(columns.records.rows)[row]}: the porosity is {values[row]:g}; give "
            'fractions above 0, such as 0.3, or title the column "porosity (%)"'
        )
    return values


def _thickness(columns: _Columns) -> Floats:
    if (thickness := columns.get(named.THICKNESS)) is not None:
        return thickness
    for place, meaning in enumerate(columns.meanings):
        if meaning is None or meaning.quantity in (named.DEPTH, named.TOP, named.BOTTOM):
            spans = [_INTERVAL.fullmatch(text) for text in columns.records.texts(place)]
            if all(spans):
                ends = [[float(end.replace(",", ".")) for end in s.groups()] for s in spans if s]
                return np.ptp(ends, axis=1)
    top, bottom = columns.get(named.TOP), columns.get(named.BOTTOM)
    if top is not None and bottom is not None:
        return (bottom - top) * np.sign(np.median(bottom - top))  # depths, or elevations
    if (running := columns.get(named.RUNNING)) is not None:
        return np.diff(running, prepend=0)
    cure = 'add a column "thickness", or the columns "top" and "bottom"'
    depth = columns.get(named.DEPTH) if bottom is None else bottom
    if depth is not None or top is not None:
        if depth is None or not _evenly_spaced(depth, from_zero=bottom is not None):
            raise ReadError(f"its depths do not tell the thickness of every layer; {cure}")
        return np.ones(len(depth))
    for place, meaning in enumerate(columns.meanings):
        # Numbers that do not merely count the rows may be a thickness by another name.
        if meaning is None or (meaning.quantity == named.LABEL and not _counts(columns, place)):
            raise ReadError(f"none of its titles {columns.titles[:12]} means a thickness; {cure}")
    return np.ones(len(columns.records.rows))


def _overlap(columns: _Columns) -> bool:
    if columns.place_of(named.THICKNESS) is not None:
        return False
    top, bottom = columns.get(named.TOP), columns.get(named.BOTTOM)
    if top is None or bottom is None:
        return False
    spans = np.abs(bottom - top)
    order = np.argsort(top + bottom)
    shared = np.maximum(top, bottom)[order[:-1]] - np.minimum(top, bottom)[order[1:]]
    return bool(shared.clip(0).sum() > _ROUNDING * spans.sum())


def _counts(columns: _Columns, place: int) -> bool:
    texts = columns.records.texts(place)
    return not all(map(is_value, texts)) or bool((abs(np.diff(columns.numbers(place))) == 1).all())


def _evenly_spaced(depths: Floats, from_zero: bool) -> bool:
    """Two depths are always so, and show equal layers only if those reach up to 0."""
    steps = np.diff(np.sort(np.abs(depths) if from_zero else depths), prepend=0)
    if from_zero:
        return np.allclose(steps, steps.mean(), _ROUNDING, 0)
    if len(depths) < 3:
        return len(depths) == 1 or bool(np.isclose(steps[1], [steps[0], 2 * steps[0]]).any())
    return bool(steps[1]) and np.allclose(steps[1:], steps[1:].mean(), _ROUNDING, 0)


def _without_unnamed_total(titles: list[str], records: Records) -> Records:
    """A last row is a total if it sums the thicknesses, and lacks a speed or a layer's label."""
    *lines, last = records.rows
    if len(lines) < 2:
        return records
    others = replace(records, rows={line: records.rows[line] for line in lines})
    cells = [cell.strip() for cell in records.rows[last]] + [""] * len(titles)
    held = [meaning and meaning.quantity for meaning in map(named.meaning_of, titles)]
    labels = others.texts(0)
    is_odd = (
        (all(labels) and not cells[0])
        or (all(map(is_value, labels)) and not any(map(str.isdigit, cells[0])))
        or any(quantity in _SPEEDS and not cells[i] for i, quantity in enumerate(held))
    )
    for place, quantity in enumerate(held):
        if is_odd and quantity == named.THICKNESS and is_value(cells[place]):
            *values, total = records.numbers(place).values
            if np.isclose(sum(values), total, _ROUNDING, 0):
                return others
    return records


def _ends_in_total(thickness: Floats, values: Floats) -> bool:
    others, weights = values[:-1], thickness[:-1]
    if len(others) < 2 or not np.ptp(others) or not weights.sum():
        return False
    summaries = np.array([others @ weights / weights.sum(), others.mean(), others.sum()])
    return bool(
        np.isclose(weights.sum(), thickness[-1], 1e-3, 0)
        and np.isclose(summaries, values[-1], _ROUNDING, 0).any()
    )
