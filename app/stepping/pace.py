"""How far to step before looking up for signals, the clock and the progress bar."""

import time

from mpi4py import MPI

_LOOK_SECONDS = 1.0


class Pace:
    """Leaps are multiples of `unit`, a propagator's stride, and take about a second."""

    def __init__(self, comm: MPI.Intracomm, unit: int) -> None:
        self.comm, self.unit, self.leap = comm, unit, unit
        self._looked = time.monotonic()

    def look_up(self, steps_taken: int, stop_wanted: bool) -> tuple[float, bool]:
        """The seconds since the last look and whether to stop, the same on all ranks."""
        now = time.monotonic()
        seconds, stops = zip(*self.comm.allgather((now - self._looked, stop_wanted)), strict=True)
        self._looked = now
        if max(seconds) > 2 * _LOOK_SECONDS:
            self.leap = max(1, self.leap // self.unit // 2) * self.unit
        elif max(seconds) < _LOOK_SECONDS / 2 and steps_taken == self.leap:
            self.leap *= 2
        return max(seconds), any(stops)
