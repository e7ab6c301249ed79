"""The stops of a run, and those at which something is written."""

import bisect
import itertools
import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

_ROUNDING = 1e-9
_SAME_TIME = 1e-11  # relative

JUST_BEFORE = 1 - 1e-12  # of a time: a row at the moment of a jump shows the state before it


def steps_for(end: float, step: float) -> int:
    """The number of steps. A step that does not divide the end is shortened until it does."""
    return max(1, math.ceil(end / step * (1 - _ROUNDING)))


def even_time(end: float, index: int, count: int) -> float:
    """So many of `count` equal parts of the end, without the noise of rounding."""
    return end if index == count else float(f"{end * index / count:.15g}")


class Schedule(ABC):
    """Stops that are numbered from 0, at t = 0, to `last`, at the end."""

    end: float

    @property
    @abstractmethod
    def last(self) -> int:
        """The number of the last stop."""

    @abstractmethod
    def time(self, index: int) -> float:
        """The time of a stop."""

    @property
    @abstractmethod
    def regular_rows(self) -> Sequence[int]:
        """The stops that have a row, however far the run is extended."""

    @property
    @abstractmethod
    def snapshot_stops(self) -> Sequence[int]:
        """The stops at which the fields are written."""

    def has_row(self, index: int) -> bool:
        """Whether the history has a row at this stop."""
        return _holds(self.regular_rows, index)

    def rows(self) -> list[int]:
        """The stops that have a row."""
        rows = list(self.regular_rows)
        return rows + [self.last] * (self.has_row(self.last) and rows[-1] != self.last)

    def has_snapshot(self, index: int) -> bool:
        """Whether the fields are written at this stop."""
        return _holds(self.snapshot_stops, index)

    def next_row(self, index: int) -> int:
        """The first stop after this one that has a row, or else the last."""
        return self._after(self.regular_rows, index)

    def next_snapshot(self, index: int) -> int:
        """The first stop after this one that has a snapshot, or else the last."""
        return self._after(self.snapshot_stops, index)

    def _after(self, stops: Sequence[int], index: int) -> int:
        later = bisect.bisect_right(stops, index)
        return stops[later] if later < len(stops) else self.last


def _holds(stops: Sequence[int], index: int) -> bool:
    place = bisect.bisect_left(stops, index)
    return place < len(stops) and stops[place] == index


@dataclass(frozen=True)
class EqualSteps(Schedule):
    """Equal steps, with even snapshots. A row follows `every` of them, or those that are listed."""

    end: float
    steps: int
    every: int
    snapshots: int
    listed: tuple[int, ...] = ()

    @property
    def last(self) -> int:
        return self.steps

    @property
    def step(self) -> float:
        return self.end / self.steps

    def time(self, index: int) -> float:
        return even_time(self.end, index, self.steps)

    @property
    def regular_rows(self) -> Sequence[int]:
        return self.listed or range(0, self.steps + 1, self.every)

    @cached_property
    def snapshot_stops(self) -> Sequence[int]:
        count = min(self.snapshots, self.steps)
        return [(2 * k * self.steps + count) // (2 * count) for k in range(count + 1) if count]

    def has_row(self, index: int) -> bool:
        return super().has_row(index) or (index == self.steps and not self.listed)

    def gaps(self, start: int = 0) -> dict[int, int]:
        """About how often each number of steps lies between two stops."""
        later = (index for index in (*self.snapshot_stops, *self.listed) if index > start)
        gaps, every = Counter[int](), self.steps + 1 if self.listed else self.every
        for low, high in itertools.pairwise(sorted({start, self.steps, *later})):
            first, last = -(-low // every) * every, high // every * every
            if first > last:
                gaps[high - low] += 1
            else:
                gaps.update([first - low, high - last])
                gaps[every] += (last - first) // every
        return {gap: count for gap, count in gaps.items() if gap and count}


@dataclass(frozen=True)
class OutputTimes(Schedule):
    """A stop at each time that has a row or a snapshot, for a run that chooses its own steps."""

    times: tuple[float, ...]
    row_stops: tuple[int, ...]
    snapshots: tuple[int, ...] = ()

    @staticmethod
    def of(end: float, rows: Sequence[float], snapshots: Sequence[float] = ()) -> "OutputTimes":
        """With a row at t = 0. Times that differ by rounding are one stop."""
        times = [end]
        for time in sorted({0.0, *rows, *snapshots}, reverse=True):
            times += [time] * (time < times[-1] * (1 - _SAME_TIME))
        times.reverse()

        def stops(own: Sequence[float]) -> tuple[int, ...]:
            return tuple(sorted({min(bisect.bisect_left(times, t), len(times) - 1) for t in own}))

        return OutputTimes(tuple(times), stops([0.0, *rows]), stops(snapshots))

    @property
    def end(self) -> float:  # type: ignore[override]
        return self.times[-1]

    @property
    def last(self) -> int:
        return len(self.times) - 1

    def time(self, index: int) -> float:
        return self.times[index]

    @property
    def regular_rows(self) -> Sequence[int]:
        return self.row_stops

    @property
    def snapshot_stops(self) -> Sequence[int]:
        return self.snapshots

    def after(self, times: Sequence[float], rows: Sequence[int]) -> "OutputTimes":
        """These stops of a stopped run, then its own later ones."""
        first = bisect.bisect_right(self.times, times[-1] * (1 + _SAME_TIME))
        shift = len(times) - first

        def later(stops: tuple[int, ...]) -> tuple[int, ...]:
            return tuple(index + shift for index in stops if index >= first)

        stops = (*rows, *later(self.row_stops)), later(self.snapshots)
        return OutputTimes((*times, *self.times[first:]), *stops)
