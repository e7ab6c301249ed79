"""The steps of a run, and those after which something is written."""

import bisect
import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

_ROUNDING = 1e-9


def steps_for(end: float, step: float) -> int:
    """The number of steps. A step that does not divide the end is shortened until it does."""
    return max(1, math.ceil(end / step * (1 - _ROUNDING)))


@dataclass(frozen=True)
class Schedule:
    """Equal steps to the end time, with a row after `every` of them, and even snapshots."""

    end: float
    steps: int
    every: int
    snapshots: int

    @property
    def step(self) -> float:
        return self.end / self.steps

    def time(self, index: int) -> float:
        """The time after this many steps."""
        return self.end if index == self.steps else float(f"{self.end * index / self.steps:.15g}")

    @cached_property
    def _snapshots(self) -> list[int]:
        count = min(self.snapshots, self.steps)
        return [(2 * k * self.steps + count) // (2 * count) for k in range(count + 1) if count]

    def has_row(self, index: int) -> bool:
        """Whether the history has a row at this step."""
        return index % self.every == 0 or index == self.steps

    def rows(self) -> list[int]:
        """The steps that have a row."""
        return [*range(0, self.steps, self.every), self.steps]

    def has_snapshot(self, index: int) -> bool:
        """Whether the fields are written at this step."""
        place = bisect.bisect_left(self._snapshots, index)
        return self._snapshots[place : place + 1] == [index]

    def next_row(self, index: int) -> int:
        """The first step after this one whose number is a multiple of `every`."""
        return (index // self.every + 1) * self.every

    def next_snapshot(self, index: int) -> int:
        """The first step after this one that has a snapshot, or else the last."""
        later = bisect.bisect_right(self._snapshots, index)
        return min(self._snapshots[later : later + 1], default=self.steps)

    def gaps(self, start: int = 0) -> dict[int, int]:
        """About how often each number of steps lies between two stops."""
        stops = sorted({start, self.steps, *(index for index in self._snapshots if index > start)})
        gaps: Counter[int] = Counter()
        for low, high in zip(stops, stops[1:], strict=False):
            first, last = -(-low // self.every) * self.every, high // self.every * self.every
            if first > last:
                gaps[high - low] += 1
            else:
                gaps.update([first - low, high - last])
                gaps[self.every] += (last - first) // self.every
        return {gap: count for gap, count in gaps.items() if gap and count}
