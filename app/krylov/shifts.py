"""The shifts τ. One resolves about a decade of times around it."""

import math
from dataclasses import dataclass

import numpy as np

from app.krylov.loads import Loads
from app.runtime.arrays import Floats

# From so many rounds on, the span over the shift. m vectors carry waves best with about span/m.
_STAGES = {0: 18, 18: 100, 100: 240, 175: 700}
_REACH = 50  # a shift over the shortest time after a jump that it serves well
_SPACING = 40  # the largest ratio of two neighbouring shifts
_MOST = 8


@dataclass(frozen=True)
class Shifts:
    """Those of one window. The rounds of Arnoldi's method take them in turn."""

    first: float
    early: tuple[float, ...]  # for outputs soon after a jump

    def of_round(self, number: int) -> float:
        """The shift of this round."""
        turn = number % (1 + len(self.early))
        return self.early[turn - 1] if turn else self.main(number)

    def main(self, number: int) -> float:
        """It falls as the rounds go on."""
        turns = number // (1 + len(self.early))
        return self.first / (max(n for first, n in _STAGES.items() if first <= turns) / _STAGES[0])


def shifts_for(loads: Loads, start: float, times: Floats) -> Shifts:
    """From the span, down to the time that the first output takes after the data jump."""
    first = float(f"{(times[-1] - start) / _STAGES[0]:.3g}")  # so that like windows share a solver
    amplitudes = (amplitude for own in loads.amplitudes for amplitude in own.values())
    jumps = np.concatenate([[], *(amplitude.jumps() for amplitude in amplitudes)])
    # The first output may fall just after a jump by chance, so the second tells the spacing.
    seconds = times.searchsorted(jumps) + 1
    lags = (times[seconds[seconds < len(times)]] - jumps[seconds < len(times)]) / 2
    ratio = first / lags.min(initial=times[0] - start)
    count = min(math.ceil(math.log(ratio, _SPACING)), _MOST - 1) if ratio > _REACH else 0
    shifts = np.geomspace(first, first / min(ratio, _SPACING**count), count + 1)
    return Shifts(first, tuple(shifts[1:].tolist()))
