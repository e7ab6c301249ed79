"""The one time loop. Runs, error estimates and comparisons all go through it."""

import time
from collections.abc import Iterable, Mapping, Sequence

from mpi4py import MPI

from app.discrete.solution import Observer, Solutions
from app.runtime.display import Progress
from app.stepping.stepper import TimeStepper

_STOP_SECONDS = 1.0


def solve(steppers: Mapping[str, TimeStepper], steps: int, observers: Sequence[Observer]) -> None:
    """Advance all steppers together to this step, and stop wherever an observer asks."""
    solutions = {name: stepper.solution for name, stepper in steppers.items()}
    index = min(solution.index for solution in solutions.values())
    while True:
        for observer in observers:
            observer.observe(index, solutions)
        if index == steps:
            return
        index = min([steps, *(observer.next_stop(index) for observer in observers)])
        for stepper in steppers.values():
            stepper.advance_to(index)


class ProgressObserver:
    """Reports progress, and stops the loop about once a second so that signals are seen too."""

    def __init__(
        self,
        comm: MPI.Intracomm,
        steppers: Iterable[TimeStepper],
        progress: Progress,
        stage: str,
        steps: int,
    ) -> None:
        self.comm, self._report = comm, lambda index: progress(stage, index, steps)
        self._stride = self._interval = max(stepper.stride for stepper in steppers)
        self._index, self._clock = steps, time.monotonic()

    def next_stop(self, index: int) -> int:
        return index + self._interval

    def observe(self, index: int, solutions: Solutions) -> None:
        seconds = self.comm.allreduce(time.monotonic() - self._clock, MPI.MAX)
        if seconds > 2 * _STOP_SECONDS:
            self._interval = max(1, self._interval // self._stride // 2) * self._stride
        elif seconds < _STOP_SECONDS / 2 and index - self._index == self._interval:
            self._interval *= 2
        self._index, self._clock = index, time.monotonic()
        self._report(index)
