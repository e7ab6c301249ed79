"""The observer that measures the solutions, and ends a run that has blown up."""

from typing import Any

import numpy as np
from mpi4py import MPI

from app.case.schema import FINE, HISTORY_COLUMNS
from app.discrete.measures import HistoryDistance, largest, norms, relative
from app.discrete.schedule import EqualSteps, Schedule
from app.discrete.solution import Solutions
from app.runtime.arrays import Floats
from app.runtime.errors import RunError

_ERROR = HISTORY_COLUMNS.index("error")
_BLOWN_UP = 100  # times the norm that the inputs can account for
_FADED = 1e-3  # of the largest norm so far: `error` is not measured against less than this
_PROBES = 3  # their first column in the readings


class Monitor:
    """Measures at every row of the history, and wherever else it is asked to."""

    def __init__(self, comm: MPI.Intracomm, schedule: Schedule, scenarios: int) -> None:
        self.comm, self.schedule, self._index = comm, schedule, -1
        self.readings: dict[str, Floats] = {}  # the latest, by method
        self.rows: dict[str, Floats] = {}  # the same, with the columns of history.csv
        self.peaks = np.zeros(scenarios)  # of ‖u‖
        self.masses = np.zeros(scenarios)  # the largest
        self.growth = 0.0  # the largest ratio of ‖u‖ to what the inputs can account for
        self.extremes: dict[str, Floats] = {}  # the least and greatest u in snapshots, by method
        self._fine_peaks = np.zeros(scenarios)
        self._distances: dict[str, HistoryDistance] | None = {}  # None if their start is lost

    @property
    def history_errors(self) -> dict[str, Floats]:
        """Each method's distance from `fine` over all rows so far, where it is known."""
        found = {method: own.value for method, own in (self._distances or {}).items()}
        return found | ({FINE: 0 * self.peaks} if FINE in self.readings else {})

    def notes(self) -> dict[str, Any]:
        """What a checkpoint holds of it."""
        found = {
            "peaks": self.peaks.tolist(),
            "growth": self.growth,
            "masses": self.masses.tolist(),
            "fine_peaks": self._fine_peaks.tolist(),
            "extremes": {method: own.tolist() for method, own in self.extremes.items()},
        }
        if self._distances is not None:
            found["distances"] = {m: own.maxima.tolist() for m, own in self._distances.items()}
        return found

    def restore(self, notes: dict[str, Any]) -> None:
        """Take up a checkpoint's notes. The first release's have only the first two."""
        self.peaks, self.growth = np.array(notes["peaks"]), notes["growth"]
        self.masses = np.array(notes.get("masses", self.masses))
        self._fine_peaks = np.array(notes.get("fine_peaks", self.peaks))
        self.extremes = {m: np.array(own) for m, own in notes.get("extremes", {}).items()}
        saved = notes.get("distances")
        self._distances = None
        if saved is not None:
            self._distances = {m: HistoryDistance(np.array(own)) for m, own in saved.items()}

    def next_stop(self, index: int) -> int:
        return min(self.schedule.next_row(index), self.schedule.next_snapshot(index))

    def observe(self, index: int, solutions: Solutions) -> None:
        if self.schedule.has_row(index) or index == self.schedule.last:
            self.measure(index, solutions)
        if self.schedule.has_snapshot(index) or index == self.schedule.last:
            for method, own in solutions.items():
                self._widen_extremes(method, own.system.to_fine(own.state.u))

    def _widen_extremes(self, method: str, u: Floats) -> None:
        own = np.array([u.min(axis=0, initial=np.inf), u.max(axis=0, initial=-np.inf)])
        found = np.array([*self.comm.allgather(own), self.extremes.get(method, own)])
        self.extremes[method] = np.array([found[:, 0].min(axis=0), found[:, 1].max(axis=0)])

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
            self.rows[method][:, _ERROR + 1 :] += solutions[method].known_parts(time)
            self.rows[method][:, _ERROR] = self._error(method, solutions)

    def _check(self, method: str, time: float, readings: Floats, bound: Floats) -> None:
        with np.errstate(all="ignore"):
            growth = float(np.max(readings[:, 1] / np.maximum(bound, 1e-300)))
        if not np.isfinite(readings).all() or growth > _BLOWN_UP:
            shorter = "shorten time.step, " * isinstance(self.schedule, EqualSteps)
            raise RunError(
                f"the {method} solution blew up by t = {time:g}; {shorter}give a value on each "
                "side where the flow or a drift enters, or scale the data down if they are huge"
            )
        self.growth, self.peaks = max(self.growth, growth), np.maximum(self.peaks, readings[:, 1])
        self.masses = np.maximum(self.masses, np.abs(readings[:, 0]))

    def _error(self, method: str, solutions: Solutions) -> Floats | float:
        if method == FINE or FINE not in solutions:
            return 0.0 if method == FINE else np.nan
        fine, own = solutions[FINE], solutions[method]
        distances = norms(fine.system, own.system.to_fine(own.state.u) - fine.state.u)
        sizes, probes = self.readings[FINE][:, 1], self.readings[FINE][:, _PROBES:].T
        if self.schedule.has_row(self._index):
            self._fine_peaks = np.maximum(self._fine_peaks, sizes)
            if self._distances is not None:
                gaps = np.vstack([distances, self.readings[method][:, _PROBES:].T - probes])
                peak = largest(fine.system, fine.state.u)
                so_far = self._distances.setdefault(method, HistoryDistance())
                so_far.add(gaps, np.vstack([sizes, probes]), peak)
        return relative(distances, np.maximum(sizes, _FADED * self._fine_peaks))
