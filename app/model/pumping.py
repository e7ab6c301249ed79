"""The periods in which the wells' rates are constant. Each has a steady flow."""

from dataclasses import dataclass

import numpy as np

from app.case import schema
from app.case.formula import Formula
from app.model.sources import Timeline
from app.runtime.arrays import Floats
from app.runtime.errors import InputError

_BRIEF = 1e-10  # of the run: a shorter period is the rounding of a jump
_MOST_PERIODS = 20_000


@dataclass(frozen=True, eq=False)
class Pumping:
    """The distinct sets of rates, numbered as they first occur, and when each holds."""

    rates: Floats  # by set and well
    switches: tuple[float, ...]  # the times between the periods
    flows: tuple[int, ...]  # the set of each period
    strongest: frozenset[int] = frozenset()  # of a flow model, whose wells are not the case's

    def durations(self, end: float) -> Floats:
        """How long each set holds before this time."""
        lengths = np.diff(np.minimum([0, *self.switches, end], end))
        return np.bincount(self.flows, lengths, len(self.rates))

    def extreme_flows(self) -> set[int]:
        """The sets that stand for all: each well's least and greatest rate, and their sum's."""
        rates = np.column_stack([self.rates, self.rates.sum(axis=1)])
        return {*rates.argmin(axis=0).tolist(), *rates.argmax(axis=0).tolist(), *self.strongest}

    def start_of(self, flow: int) -> float:
        """When a set first holds."""
        return (0.0, *self.switches)[self.flows.index(flow)]


def pumping_of(case: schema.Case, timeline: Timeline) -> Pumping:
    """Refuse a rate that changes gradually."""
    end = case.time.end
    steps = [_steps(well.rate, timeline, end) for well in case.well]
    starts = np.unique(np.concatenate([[0.0], *(own for own, _ in steps)]))
    starts = starts[np.diff(starts, append=end) > _BRIEF * end]
    if len(starts) > _MOST_PERIODS:
        raise InputError(
            f"well: the rates change {len(starts):,} times, and each period has its own flow; "
            f"average them over at most {_MOST_PERIODS:,} periods"
        )
    levels = [values[times.searchsorted(starts, "right") - 1] for times, values in steps]
    rates = np.reshape(levels, (len(steps), len(starts))).T + 0.0
    changes = np.append(True, np.diff(rates, axis=0).any(axis=1))
    numbers: dict[tuple[float, ...], int] = {}
    flows = tuple(numbers.setdefault(tuple(own), len(numbers)) for own in rates[changes])
    distinct = np.reshape([*numbers], (len(numbers), len(steps)))
    return Pumping(distinct, tuple(starts[changes][1:].tolist()), flows)


def _steps(rate: schema.Field, timeline: Timeline, end: float) -> tuple[Floats, Floats]:
    """The times at which a rate takes each of its values, and those."""
    if isinstance(rate.value, float):
        return np.zeros(1), np.array([rate.value])
    assert isinstance(rate.value, Formula | schema.Series)
    course = timeline.course(rate.value, rate.key).piecewise
    lasts = np.diff(course.edges) > _BRIEF * end
    if course.coefficients[lasts, 1:].any():
        cure = 'write it with comparisons, as "-100 * (t > 10) * (t < 40)"'
        if isinstance(rate.value, schema.Series):
            cure = f'add between = "{schema.HOLD}"'
        raise InputError(f"{rate.key}: it must be constant between its changes; {cure}")
    starts = [float(f"{time:.12g}") for time in course.edges[:-1][lasts][1:]]
    return np.array([0.0, *starts]), course.coefficients[lasts, 0]
