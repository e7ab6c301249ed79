"""The one time loop. Runs, error estimates and comparisons all go through it."""

import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol, Self

from mpi4py import MPI

from app.discrete.solution import Observer, Solution, Solutions
from app.runtime.display import Progress

_STOP_SECONDS = 1.0


class Integrator(Protocol):
    """What advances one system from stop to stop."""

    solution: Solution
    stride: int  # the number of stops that are best taken at once

    @property
    def used_options(self) -> set[str]:
        """Those of the user's PETSc options that its solvers have used."""

    def prepare(self, index: int) -> bool:
        """Do some of the work that this stop needs ahead of it. True once that is done."""

    def advance_to(self, index: int) -> None:
        """Put the solution at this stop."""

    def restarted(self) -> Self:
        """One like it at t = 0."""


def solve(steppers: Mapping[str, Integrator], last: int, observers: Sequence[Observer]) -> None:
    """Advance all systems together to this stop, and stop wherever an observer asks."""
    solutions = {name: stepper.solution for name, stepper in steppers.items()}
    index = min(solution.index for solution in solutions.values())
    while True:
        for observer in observers:
            observer.observe(index, solutions)
        if index == last:
            return
        following = min([last, *(observer.next_stop(index) for observer in observers)])
        # Observers look again during a long preparation, so that a signal is seen.
        if all(stepper.prepare(following) for stepper in steppers.values()):
            index = following
            for stepper in steppers.values():
                stepper.advance_to(index)


class ProgressObserver:
    """Reports progress, and stops the loop about once a second so that signals are seen too."""

    def __init__(
        self,
        comm: MPI.Intracomm,
        steppers: Iterable[Integrator],
        progress: Progress,
        stage: str,
        steps: int,
    ) -> None:
        self.comm, self._report = comm, lambda index: progress(stage, index, steps)
        self._stride = self._interval = max(stepper.stride for stepper in steppers)
        self._index, self._clock = steps + 1, time.monotonic()

    def next_stop(self, index: int) -> int:
        return index + self._interval

    def observe(self, index: int, solutions: Solutions) -> None:
        if index == self._index:
            return
        seconds = self.comm.allreduce(time.monotonic() - self._clock, MPI.MAX)
        if seconds > 2 * _STOP_SECONDS:
            self._interval = max(1, self._interval // self._stride // 2) * self._stride
        elif seconds < _STOP_SECONDS / 2 and index - self._index == self._interval:
            self._interval *= 2
        self._index, self._clock = index, time.monotonic()
        self._report(index)
