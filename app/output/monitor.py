"""The observer that measures the solutions, and ends a run that has blown up."""

import numpy as np
from mpi4py import MPI

from app.case.schema import FINE, HISTORY_COLUMNS
from app.discrete.measures import norms, relative
from app.discrete.schedule import Schedule
from app.discrete.solution import Solutions
from app.runtime.arrays import Floats
from app.runtime.errors import RunError

_ERROR = HISTORY_COLUMNS.index("error")
_BLOWN_UP = 100  # times the norm that the inputs can account for


class Monitor:
    """Measures at every row of the history, and wherever else it is asked to."""

    def __init__(self, comm: MPI.Intracomm, schedule: Schedule, scenarios: int) -> None:
        self.comm, self.schedule, self._index = comm, schedule, -1
        self.readings: dict[str, Floats] = {}  # the latest, by method
        self.rows: dict[str, Floats] = {}  # the same, with the columns of history.csv
        self.peaks = np.zeros(scenarios)  # of ‖u‖
        self.growth = 0.0  # the largest ratio of ‖u‖ to what the inputs can account for

    def next_stop(self, index: int) -> int:
        return self.schedule.next_row(index)

    def observe(self, index: int, solutions: Solutions) -> None:
        if self.schedule.has_row(index):
            self.measure(index, solutions)

    def measure(self, index: int, solutions: Solutions) -> None:
        """Bring `readings` and `rows` up to this step."""
        if index == self._index:
            return
        # A system that every rank holds whole may differ between them in the last digit.
        found = self.comm.bcast({m: (s.readings(), s.bound.value) for m, s in solutions.items()})
        self._index, time = index, self.schedule.time(index)
        for method, (readings, bound) in found.items():
            self._check(method, time, readings, bound)
        self.readings, self.rows = {method: own for method, (own, _) in found.items()}, {}
        for method, readings in self.readings.items():
            self.rows[method] = np.insert(readings, [0, _ERROR - 1], time, axis=1)
            self.rows[method][:, _ERROR] = self._error(method, solutions)

    def _check(self, method: str, time: float, readings: Floats, bound: Floats) -> None:
        with np.errstate(all="ignore"):
            growth = float(np.max(readings[:, 1] / np.maximum(bound, 1e-300)))
        if not np.isfinite(readings).all() or growth > _BLOWN_UP:
            raise RunError(
                f"the {method} solution blew up by t = {time:g}; shorten time.step, give a value "
                "on each side where the flow enters, or scale the data down if they are huge"
            )
        self.growth, self.peaks = max(self.growth, growth), np.maximum(self.peaks, readings[:, 1])

    def _error(self, method: str, solutions: Solutions) -> Floats | float:
        if method == FINE or FINE not in solutions:
            return 0.0 if method == FINE else np.nan
        fine, own = solutions[FINE], solutions[method]
        distances = norms(fine.system, own.system.to_fine(own.state.u) - fine.state.u)
        return relative(distances, self.readings[FINE][:, 1])
