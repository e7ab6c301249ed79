"""history.csv. Rows are written as they come, so memory does not grow with the steps."""

import bisect
import csv
import io
import math
import time
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from app.case.schema import HISTORY_COLUMNS, METHODS, Case
from app.discrete.measures import ProbeCurves
from app.discrete.solution import Solutions
from app.output.folder import method_folders
from app.output.monitor import Monitor
from app.runtime.arrays import Floats
from app.runtime.errors import InputError, agreed
from app.runtime.messages import unbounded

NAME = "history.csv"
_HELD_VALUES = 200_000
_HELD_SECONDS = 10
_PLOTTED_ROWS = 1000


class History:
    """The observer that keeps a monitor's rows, and writes them to a file per method and scenario.

    It keeps all rows if asked, and else only the evenly spaced ones that the figures show.
    """

    def __init__(self, monitor: Monitor, case: Case, root: Path | None, keep_all: bool) -> None:
        self.monitor, self.comm, self.schedule = monitor, monitor.comm, monitor.schedule
        self.columns, self._keep_all = [*HISTORY_COLUMNS, *case.curves], keep_all
        self.folders = method_folders(case, root) if root else []
        rows = self.schedule.regular_rows
        self._plotted = set(rows[:: (len(rows) - 1) // _PLOTTED_ROWS + 1])
        self._kept: dict[int, dict[str, Floats]] = {}  # by step and method
        self._unwritten, self._last, self._clock = list[Floats](), -1, time.monotonic()

    def next_stop(self, index: int) -> int:
        return self.schedule.next_row(index)

    def observe(self, index: int, solutions: Solutions) -> None:
        if index <= self._last or not self.schedule.has_row(index):
            return
        self.monitor.measure(index, solutions)
        self._last, rows = index, self.monitor.rows
        if self._keep_all or self._is_plotted(index):
            self._kept[index] = rows
        if not self.folders:
            return
        if index == 0:
            self._write_titles()
        self._unwritten.append(np.concatenate(list(rows.values())))
        overdue = self.comm.bcast(time.monotonic() - self._clock > _HELD_SECONDS)
        if overdue or len(self._unwritten) * (self._unwritten[0].size + 20) > _HELD_VALUES:
            self.flush()

    def _is_plotted(self, index: int) -> bool:
        return index in self._plotted or index == self.schedule.last

    def table(self, method: str, plotted: bool = True) -> Floats:
        """The plotted rows, or all kept ones, by scenario, time and column."""
        rows = [own for index, own in self._kept.items() if not plotted or self._is_plotted(index)]
        return np.stack([own[method] for own in rows], axis=1)

    def probe_curves(self) -> ProbeCurves:
        """The plotted curves of the case itself, by each method."""
        rows = {method: self.table(method)[0] for method in METHODS if method in self.monitor.rows}
        curves = {method: own[:, len(HISTORY_COLUMNS) :] for method, own in rows.items()}
        return ProbeCurves(next(iter(rows.values()))[:, 0], curves)

    def _write_titles(self) -> None:
        with agreed(self.comm):
            for folder in self.folders if self.comm.rank == 0 else ():
                folder.mkdir(parents=True, exist_ok=True)
                with (folder / NAME).open("w", encoding="utf-8", newline="") as file:
                    csv.writer(file, lineterminator="\n").writerow(self.columns)

    def flush(self) -> None:
        """Write the rows that are waiting."""
        with agreed(self.comm):
            for number, folder in enumerate(self.folders) if self.comm.rank == 0 else ():
                with (folder / NAME).open("a", encoding="utf-8") as file:
                    file.writelines(_line(rows[number]) for rows in self._unwritten)
        self._unwritten, self._clock = [], time.monotonic()

    def rewind(self, index: int, methods: list[str]) -> None:
        """Cut the files back to this step, and take their rows up again."""
        rows, tables = self.schedule.regular_rows, []
        indices = rows[: bisect.bisect_right(rows, index)]
        kept = {row: i for row, i in enumerate(indices) if self._keep_all or self._is_plotted(i)}
        with agreed(self.comm):
            for folder in self.folders if self.comm.rank == 0 else ():
                tables.append(_cut(folder / NAME, len(indices), set(kept)))
        shape = (len(methods), -1, len(kept), len(self.columns))
        by_step = np.moveaxis(np.reshape(unbounded(self.comm).bcast(tables), shape), 2, 0)
        for step, own in zip(kept.values(), by_step, strict=True):
            self._kept[step] = dict(zip(methods, own, strict=True))
        self._last = indices[-1]


def _line(row: Floats) -> str:
    return ",".join("" if math.isnan(value) else repr(value) for value in row.tolist()) + "\n"


def _cut(path: Path, count: int, wanted: set[int]) -> list[list[float]]:
    """Keep the first `count` rows, and return the wanted ones among them."""
    found = []
    try:
        with path.open("r+b") as file:
            width = len(next(csv.reader([file.readline().decode()])))
            for number in range(count):
                words = (line := file.readline()).split(b",")
                if not line.endswith(b"\n") or len(words) != width:
                    raise ValueError
                if number in wanted:
                    found.append([float(word.strip() or "nan") for word in words])
            file.truncate(file.tell())
    except (ValueError, csv.Error):
        raise InputError(
            f"--resume: {path} has been changed or cut short; put it back, or leave out --resume"
        ) from None
    return found


def comparison_table(curves: ProbeCurves, probes: Iterable[str]) -> str:
    """The text of comparison.csv: the time, then a column for each model at each probe."""
    text = io.StringIO()
    titles = [f"{probe} ({name})" for name in curves.of for probe in probes]
    csv.writer(text, lineterminator="\n").writerow(["time", *titles])
    text.writelines(map(_line, np.column_stack([curves.times, *curves.of.values()])))
    return text.getvalue()
