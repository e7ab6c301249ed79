"""The values of an Eclipse deck's arrays, from the steps that make them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from app.readers import limits
from app.readers.formats.common import Shape, by
from app.readers.formats.deck import ANY_ARRAY, ARITHMETIC, ARRAY, WHOLE, Deck, Step
from app.readers.formats.repeats import parse_runs
from app.readers.text import NoShape, ReadError
from app.runtime.arrays import Floats, Integers

NOT_PER_CELL = ("COORD", "ZCORN", "DXV", "DYV", "DZV", "DEPTHZ")
GEOMETRY = (*NOT_PER_CELL, "DX", "DY", "DZ", "TOPS")
FROM_THE_TOP = ("PORO", "PERMX", "PERMY", "PERMZ")  # their top layer serves those without values
MULTIPLIERS = ("MULTX", "MULTY", "MULTZ", "MULTX-", "MULTY-", "MULTZ-")

_ONE_UNLESS_GIVEN = ("ACTNUM", "NTG", "MULTPV", *MULTIPLIERS)
_APPLY: dict[str, Callable[[Any, Any], Any]] = {
    "ADD": np.add,
    "MULTIPLY": np.multiply,
    "MINVALUE": np.maximum,
    "MAXVALUE": np.minimum,
}

type _Runs = tuple[Floats, Integers]  # values, and how often each stands


class DeckArrays:
    """A deck's arrays. The numbers of each are parsed once, and only if they are needed."""

    def __init__(self, deck: Deck) -> None:
        self._deck, self._parsed = deck, dict[Step, _Runs]()
        self.names = dict.fromkeys(step.target for step in deck.steps)

    def get(self, name: str, shape: Shape | None, zeros_only: bool = False) -> Floats | None:
        """As `values`, or None if the deck has no such array."""
        if name not in self.names:
            return None
        if name not in NOT_PER_CELL:
            return self.values(name, shape, zeros_only)
        given = [step for step in self._deck.steps if step.target == name]
        if changed := next((step for step in given if step.keyword != ARRAY), None):
            raise _not_applied(changed, name)
        return np.repeat(*self._numbers(given[-1]))

    def values(self, name: str, shape: Shape | None, zeros_only: bool = False) -> Floats:
        """Indexed k, j, i, with NaN where nothing is given; without a shape, a flat list.

        With `zeros_only` the values need be right only in whether they are 0.
        """
        steps = self._steps_for(name, zeros_only)
        if shape is None and (
            not steps or steps[0].keyword != ARRAY or any(s.box != WHOLE for s in steps)
        ):
            raise NoShape(
                f"it does not give the grid's size, which {name} needs; add shape = [nx, ny, nz]"
            )
        extent = shape or (int(self._numbers(steps[0])[1].sum()), 1, 1)

        def blank(own: str) -> Floats:
            return np.full(extent[::-1], 1.0 if own in _ONE_UNLESS_GIVEN else np.nan)

        arrays: dict[str, Floats] = {}
        updates = 0
        for step in steps:
            source = step.operand if isinstance(step.operand, str) else step.target
            known = source in (*arrays, *_ONE_UNLESS_GIVEN) or (zeros_only and source == "PORV")
            if step.keyword not in (ARRAY, "EQUALS") and not known:
                raise ReadError(
                    f"{step.place}: {step.keyword} uses {source} before it has values; "
                    "give them first"
                )
            arrays |= {own: blank(own) for own in {source, step.target} - set(arrays)}
            if sum(held.size for held in arrays.values()) > 4 * limits.MAX_VALUES:
                raise ReadError(
                    f"{step.place}: {name} is made of too many arrays; export it finished"
                )
            updates += self._apply(step, arrays[step.target], arrays[source], zeros_only)
            if updates > limits.MAX_CELL_UPDATES:
                raise ReadError(f"{step.place}: {name} is changed too often; export it finished")
        values = arrays[name] if steps else blank(name)
        if name in GEOMETRY:
            fill_from_above(values)
        return values if shape else values.ravel()

    def _apply(self, step: Step, target: Floats, source: Floats, zeros_only: bool) -> int:
        """Change the target, and count the cells that this touches."""
        region = _region(step, target.shape[::-1])
        part = target[region]
        if step.keyword == ARRAY:
            given = self._given(step, part.shape)
            np.copyto(part[: len(given)], given, where=~np.isnan(given))
            if step.target in FROM_THE_TOP and region[0].start == 0:
                columns = target[:, region[1], region[2]]
                np.copyto(columns, given[0], where=np.isnan(columns))
                return columns.size
        elif zeros_only and step.keyword == "MULTIPLY" and step.operand == 0:
            part[...] = 0  # also a pore volume that the deck leaves to be computed
        elif step.keyword in _APPLY:
            with np.errstate(all="ignore"):
                part[...] = _APPLY[step.keyword](part, step.operand)
        else:
            part[...] = source[region] if step.keyword == "COPY" else step.operand
        return part.size

    def _numbers(self, step: Step) -> _Runs:
        if step not in self._parsed:
            try:
                self._parsed[step] = parse_runs(step.rows, defaults=True)
            except ReadError as error:
                raise ReadError(f"{step.file}{error}") from None
        return self._parsed[step]

    def _given(self, step: Step, box: tuple[int, ...]) -> Floats:
        """The values of an array keyword, in the upper layers of its box or in all."""
        values, repeats = self._numbers(step)
        count, size = int(repeats.sum()), math.prod(box)
        line, row = step.rows[0]
        if count > size and line == step.line and repeats[len(row.split()) :].sum() == size:
            # The numbers beside the keyword were a remark, such as a year.
            return np.repeat(values, repeats)[-size:].reshape(box)
        upper_only = step.target in GEOMETRY and count < size and not count % math.prod(box[1:])
        if not count or not (count == size or upper_only):
            stated = self._deck.shape is not None
            cure = "correct the file" if stated else "give the file's own shape = [nx, ny, nz]"
            if self._deck.dual_porosity and 2 * count == size:
                cure = "in a dual-porosity deck give it for the fractures too"
            raise ReadError(
                f"{step.place}: {step.target} has {count} values, but "
                f"{by(box[::-1])} cells need {size}; {cure}"
            )
        return np.repeat(values, repeats).reshape(-1, *box[1:])

    def _steps_for(self, name: str, zeros_only: bool) -> list[Step]:
        """Those that the array's final values depend on."""
        needed, steps = {name}, []
        for step in reversed(self._deck.steps):
            if not needed or (step.target not in needed and step.target != ANY_ARRAY):
                continue
            if zeros_only and step.keyword == "MULTIREG" and step.operand:
                continue
            if step.keyword not in (ARRAY, "COPY", *ARITHMETIC):
                raise _not_applied(step, name if step.target == ANY_ARRAY else step.target)
            steps.append(step)
            if step.sets_every_cell:
                needed.discard(step.target)
            if isinstance(step.operand, str):
                needed.add(step.operand)
        return steps[::-1]


def fill_from_above(values: Floats) -> None:
    """Give each cell without a value that of the cell above it."""
    for above, layer in zip(values, values[1:], strict=False):
        np.copyto(layer, above, where=np.isnan(layer))


def _not_applied(step: Step, name: str) -> ReadError:
    return ReadError(
        f"{step.place}: {step.keyword} may change {name}, and dememo does not apply it; "
        f"export the finished {name} as GRDECL"
    )


def _region(step: Step, shape: Shape) -> tuple[slice, ...]:
    bounds = [(step.box[2 * a] or 1, step.box[2 * a + 1] or n) for a, n in enumerate(shape)]
    if not all(low <= high <= n for (low, high), n in zip(bounds, shape, strict=True)):
        raise ReadError(
            f"{step.place}: the box {bounds} does not lie in the {by(shape)} cells; correct it"
        )
    return tuple(slice(low - 1, high) for low, high in bounds[::-1])
