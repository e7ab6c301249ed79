"""Eclipse GRDECL files and decks. Cells run along I, then J, then K from the top."""

import functools
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from app.readers import limits
from app.readers.formats.common import FileArray, Reader, ReadOptions, Shape, by, choose
from app.readers.formats.deck import ANY_ARRAY, ARITHMETIC, ARRAY, WHOLE, Deck, Load, Step
from app.readers.formats.deck_geometry import NearestBox, left_out, nearest_box
from app.readers.formats.repeats import parse_runs
from app.readers.text import NoShape, ReadError
from app.runtime.arrays import Floats, Integers

_USUAL_KEYWORD = re.compile(
    r"^[ \t]*(?:RUNSPEC|GRID|DIMENS|SPECGRID|COORD|ZCORN|ACTNUM|PERM[XYZ]|PORO|INCLUDE|EQUALS)"
    r"[ \t]*(?:$|--|[ \t][\d'])",
    re.IGNORECASE | re.MULTILINE,
)
_CLOSING = re.compile(r"/(?<![^\s\d'.]/)[ \t]*(?:$|--)", re.MULTILINE)
_ONE_ARRAY = re.compile(r"(?:\s*+--.*+)*+\s*+[A-Za-z]\w*+[ \t]*+(?:--.*+)?\n")
_APPLY: dict[str, Callable[[Any, Any], Any]] = {
    "ADD": np.add,
    "MULTIPLY": np.multiply,
    "MINVALUE": np.maximum,
    "MAXVALUE": np.minimum,
}
_NOT_PER_CELL = ("COORD", "ZCORN", "DXV", "DYV", "DZV", "DEPTHZ")
_GEOMETRY = (*_NOT_PER_CELL, "DX", "DY", "DZ", "TOPS")
_SETTINGS = re.compile(r".*DIMS|MAPAXES|COORDSYS|MINPV|MINPORV|GRIDFILE|NSTACK|MESSAGES")

type _Runs = tuple[Floats, Integers]  # values, and how often each stands


def recognises(text: str) -> bool:
    """Whether the text has Eclipse's keywords and closing slashes."""
    if "/" not in text or not _CLOSING.search(text):
        return False
    return bool(_USUAL_KEYWORD.search(text) or (_ONE_ARRAY.match(text) and "#" not in text))


def reader(text: str, path: Path, load: Load) -> Reader:
    """The reader of a deck's arrays. `load` gives its includes."""
    deck = Deck(text, path, load)
    targets = dict.fromkeys(step.target for step in deck.steps)
    names = [
        n for n in targets if n not in (*_NOT_PER_CELL, ANY_ARRAY) and not _SETTINGS.fullmatch(n)
    ]

    @functools.cache
    def numbers(step: Step) -> _Runs:
        try:
            return parse_runs(step.rows)
        except ReadError as error:
            raise ReadError(f"{step.file}{error}") from None

    def array(name: str, shape: Shape | None) -> Floats | None:
        if name in _NOT_PER_CELL:
            given = [step for step in deck.steps if step.target == name]
            if changed := next((step for step in given if step.keyword != ARRAY), None):
                raise _not_applied(changed, name)
            return np.repeat(*numbers(given[-1])) if given else None
        return _evaluate(deck, name, shape, numbers) if name in targets else None

    @functools.cache
    def geometry(shape: Shape | None) -> NearestBox:
        try:
            return nearest_box(shape, lambda name: array(name, shape)) if shape else NearestBox()
        except ReadError as error:  # the values are sound, and mesh.size can stand in
            return NearestBox(notices=[f"its cell sizes are not used: {error}"])

    def read(options: ReadOptions) -> FileArray:
        if options.column is not None:
            raise ReadError('an Eclipse file has keywords, not columns; give name = "PERMX"')
        properties = [name for name in names if name not in (*_GEOMETRY, "ACTNUM")]
        name = choose(names if options.name else properties or names, options.name, "keyword")
        known = deck.shape or options.shape or options.cells
        shape = (*known, 1)[:3] if known else None
        values, active = _evaluate(deck, name, shape, numbers), array("ACTNUM", shape)
        if active is not None and active.shape != values.shape:
            raise ReadError(f"ACTNUM and {name} have different lengths; correct one of them")
        missing = None if active is None else active == 0
        unset = np.isnan(values) if missing is None else np.isnan(values) & ~missing
        if unset.any():
            cell = tuple(int(i) + 1 for i in np.argwhere(unset)[0][::-1])
            raise ReadError(f"{name} has no value in cell {cell}; give every active cell one")
        box = geometry(shape)
        notices = [*box.notices, *left_out({*deck.keywords, *targets} - {name})]
        if known and len(known) == 2 and not (deck.shape or options.shape):
            notices.append(
                "it has no SPECGRID, so it is read as one layer; for a vertical section, "
                f"which starts at the top, add shape = [{known[0]}, 1, {known[1]}]"
            )
        return FileArray(
            values,
            has_shape=shape is not None,
            missing=missing,
            top_first=True,
            spacing=box.spacing,
            origin=box.origin,
            notices=tuple(notices),
        )

    return read


def _not_applied(step: Step, name: str) -> ReadError:
    return ReadError(
        f"{step.place}: {step.keyword} may change {name}, and dememo does not apply it; "
        f"export the finished {name} as GRDECL"
    )


def _steps_for(deck: Deck, name: str) -> list[Step]:
    """Those that the array's final values depend on."""
    needed, steps = {name}, []
    for step in reversed(deck.steps):
        if not needed or (step.target not in needed and step.target != ANY_ARRAY):
            continue
        if step.keyword not in (ARRAY, "COPY", *ARITHMETIC):
            raise _not_applied(step, name if step.target == ANY_ARRAY else step.target)
        steps.append(step)
        if step.box == WHOLE and step.keyword in (ARRAY, "EQUALS", "COPY"):
            needed.discard(step.target)
        if isinstance(step.operand, str):
            needed.add(step.operand)
    return steps[::-1]


def _evaluate(
    deck: Deck, name: str, shape: Shape | None, numbers: Callable[[Step], _Runs]
) -> Floats:
    """Indexed k, j, i, with NaN where nothing is given; without a shape, a flat list."""
    steps = _steps_for(deck, name)
    if shape is None and (steps[0].keyword != ARRAY or any(s.box != WHOLE for s in steps)):
        raise NoShape(
            f"it does not give the grid's size, which {name} needs; add shape = [nx, ny, nz]"
        )
    extent = shape or (int(numbers(steps[0])[1].sum()), 1, 1)
    arrays: dict[str, Floats] = {}
    updates = 0
    for step in steps:
        source = step.operand if isinstance(step.operand, str) else step.target
        if step.keyword not in (ARRAY, "EQUALS") and source not in (*arrays, "ACTNUM"):
            raise ReadError(
                f"{step.place}: {step.keyword} uses {source} before it has values; give them first"
            )
        for own in {source, step.target} - set(arrays):
            arrays[own] = np.full(extent[::-1], 1.0 if own == "ACTNUM" else np.nan)
        if sum(held.size for held in arrays.values()) > 4 * limits.MAX_VALUES:
            raise ReadError(f"{step.place}: {name} is made of too many arrays; export it finished")
        region = _region(step, extent)
        part = arrays[step.target][region]
        if (updates := updates + part.size) > limits.MAX_CELL_UPDATES:
            raise ReadError(f"{step.place}: {name} is changed too often; export it finished")
        if step.keyword == ARRAY:
            _fill(part, numbers(step), step, stated=deck.shape is not None)
        elif step.keyword in _APPLY:
            with np.errstate(all="ignore"):
                part[...] = _APPLY[step.keyword](part, step.operand)
        else:
            part[...] = arrays[source][region] if step.keyword == "COPY" else step.operand
    return arrays[name] if shape else arrays[name].ravel()


def _region(step: Step, shape: Shape) -> tuple[slice, ...]:
    bounds = [(step.box[2 * a] or 1, step.box[2 * a + 1] or n) for a, n in enumerate(shape)]
    if not all(low <= high <= n for (low, high), n in zip(bounds, shape, strict=True)):
        raise ReadError(
            f"{step.place}: the box {bounds} does not lie in the {by(shape)} cells; correct it"
        )
    return tuple(slice(low - 1, high) for low, high in bounds[::-1])


def _fill(part: Floats, runs: _Runs, step: Step, stated: bool) -> None:
    count, layer = int(runs[1].sum()), math.prod(part.shape[1:])
    # The lower layers of these follow from the upper ones.
    upper_only = step.target in _GEOMETRY and count < part.size and not count % layer
    if not count or not (count == part.size or upper_only):
        cure = "correct the file" if stated else "give the file's own shape = [nx, ny, nz]"
        raise ReadError(
            f"{step.place}: {step.target} has {count} values, but "
            f"{by(part.shape[::-1])} cells need {part.size}; {cure}"
        )
    given = np.repeat(*runs).reshape(-1, *part.shape[1:])
    part[: len(given)], part[len(given) :] = given, given[-1]
