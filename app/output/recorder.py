"""Watches the methods as they step together: it measures, checks and writes."""

from pathlib import Path

import numpy as np

from app.case.model import FINE, HISTORY_COLUMNS
from app.errors import RunError
from app.fine.problem import Problem
from app.output.folder import method_folder
from app.output.history import HistoryWriter
from app.output.measures import Gauge, norms, relative
from app.output.xdmf import FieldWriter
from app.stepping.march import March
from app.stepping.schedule import Schedule
from meshes.arrays import Floats

NORM, ERROR = HISTORY_COLUMNS.index("l2_norm"), HISTORY_COLUMNS.index("error")
_OUTLINE_ROWS = 1000
_BLOWN_UP = 100  # times the norm that the data can account for


class Recorder:
    """A row has the columns of history.csv. There is one per method and scenario."""

    def __init__(
        self,
        problem: Problem,
        marches: dict[str, March],
        schedule: Schedule,
        draft: Path | None,
        keep_rows: bool,
    ) -> None:
        case = problem.case
        self.problem, self.marches, self.schedule, self.draft = problem, marches, schedule, draft
        self.columns = [*HISTORY_COLUMNS, *case.output.probes]
        self.latest: dict[str, Floats] = {}
        self.rows: list[dict[str, Floats]] | None = [] if keep_rows else None
        # Evenly spaced rows for the figures, so few that memory does not grow with the steps.
        self.outline: list[dict[str, Floats]] = []
        self._stride = schedule.every * (schedule.steps // schedule.every // _OUTLINE_ROWS + 1)
        self.peaks = np.zeros(len(case.runs))  # of ‖u‖
        self.growth = 0.0  # the largest ratio of ‖u‖ to what the data can account for
        self.snapshot_times: list[float] = []
        self._gauges = {method: Gauge(march.system) for method, march in marches.items()}
        self.folders = [draft / method_folder(r, m) for m in marches for r in case.runs if draft]
        self._history = HistoryWriter(problem.domain.comm, self.folders)
        self._fields = FieldWriter(problem.medium, self.folders)

    def begin(self) -> None:
        self._history.begin(self.columns)
        if self.draft and self.schedule.snapshots:
            self._fields.write_mesh()

    def record(self, index: int) -> None:
        if self.schedule.has_row(index):
            self._add_row(index)
        if self.schedule.has_snapshot(index):
            self._snapshot(index)

    def record_again(self, index: int) -> None:
        """After a rewind, which keeps only the evenly spaced rows."""
        self.measure(self.schedule.time(index))
        if index == self.schedule.steps and index % self.schedule.every:
            self._add_row(index)
        if self.schedule.has_snapshot(index) and self.snapshot_times[-1] < self.schedule.time(
            index
        ) * (1 - 1e-12):
            self._snapshot(index)

    def _add_row(self, index: int) -> None:
        self.measure(self.schedule.time(index))
        self.keep(index, self.latest)
        if self.draft:
            self._history.add(np.concatenate(list(self.latest.values())))

    def keep(self, index: int, rows: dict[str, Floats]) -> None:
        if self.rows is not None:
            self.rows.append(rows)
        if self.outlines(index):
            self.outline.append(rows)

    def outlines(self, index: int) -> bool:
        return index % self._stride == 0 or index == self.schedule.steps

    def outlined(self, method: str) -> Floats:
        """By scenario, time and column."""
        return np.stack([rows[method] for rows in self.outline], axis=1)

    def flush(self, durable: bool = False) -> None:
        self._history.flush(durable)
        if self.snapshot_times:
            self._fields.write_index(self.snapshot_times)

    def read(self, method: str) -> Floats:
        with self.marches[method].timed():
            return self._gauges[method].read(self.marches[method].state)

    def measure(self, time: float) -> None:
        readings = {method: self.read(method) for method in self.marches}
        # A system that every rank holds whole may differ between them in the last digit.
        readings, bounds = self.problem.domain.comm.bcast(
            (readings, {method: march.supply.bound() for method, march in self.marches.items()})
        )
        self.latest = {}
        for method, read in readings.items():
            self._check(method, time, read, bounds[method])
        for method, read in readings.items():
            error = self._error(method, readings[FINE][:, 1]) if FINE in readings else np.nan
            self.latest[method] = np.insert(read, [0, ERROR - 1], time, axis=1)
            self.latest[method][:, ERROR] = error

    def _check(self, method: str, time: float, read: Floats, bound: Floats) -> None:
        with np.errstate(all="ignore"):
            growth = float(np.max(read[:, 1] / np.maximum(bound, 1e-300)))
        if not np.isfinite(read).all() or growth > _BLOWN_UP:
            raise RunError(
                f"the {method} solution blew up by t = {time:g}; shorten time.step, give a value "
                "on each side where the flow enters, or scale the data down if they are huge"
            )
        self.growth, self.peaks = max(self.growth, growth), np.maximum(self.peaks, read[:, 1])

    def _error(self, method: str, sizes: Floats) -> Floats:
        fine, own = self.marches[FINE], self.marches[method]
        if own is fine:
            return np.zeros(len(sizes))
        return relative(norms(fine.system, own.system.to_fine(own.state.u) - fine.state.u), sizes)

    def _snapshot(self, index: int) -> None:
        if self.draft is None:
            return
        for method, march in self.marches.items():
            fields = (march.state.u, *march.state.v)
            for column, run in enumerate(self.problem.case.runs):
                fine = march.system.to_fine(np.array([field[:, column] for field in fields]).T)
                folder = self.draft / method_folder(run, method)
                self._fields.write_snapshot(folder, len(self.snapshot_times), list(fine.T))
        self.snapshot_times.append(self.schedule.time(index))
