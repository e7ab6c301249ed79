"""The steps of a run, and those after which something is written."""

import bisect
import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

_ROUNDING = 1e-9


def steps_for(end: float, step: float) -> int:
    """A step that does not divide the end is shortened until it does."""
    return max(1, math.ceil(end / step * (1 - _ROUNDING)))


@dataclass(frozen=True)
class Schedule:
    end: float
    steps: int
    every: int
    snapshots: int
    checkpoint_every: int | None = None

    def time(self, index: int) -> float:
        return self.end if index == self.steps else float(f"{self.end * index / self.steps:.15g}")

    @cached_property
    def _snapshots(self) -> list[int]:
        count = min(self.snapshots, self.steps)
        return [(2 * k * self.steps + count) // (2 * count) for k in range(count + 1) if count]

    def has_row(self, index: int) -> bool:
        return index % self.every == 0 or index == self.steps

    def has_snapshot(self, index: int) -> bool:
        place = bisect.bisect_left(self._snapshots, index)
        return self._snapshots[place : place + 1] == [index]

    def has_checkpoint(self, index: int) -> bool:
        return self.checkpoint_every is not None and index % self.checkpoint_every == 0

    def next_stop(self, index: int) -> int:
        place = bisect.bisect_right(self._snapshots, index)
        periods = filter(None, (self.every, self.checkpoint_every))
        return min(
            *((index // period + 1) * period for period in periods),
            self.steps,
            *self._snapshots[place : place + 1],
        )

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
