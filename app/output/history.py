"""history.csv. Rows are written as they come, so memory does not grow with the steps."""

import csv
import io
import math
import os
import time
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from mpi4py import MPI

from app.comparisons import Curves
from app.errors import InputError, agreed
from meshes.arrays import Floats

NAME = "history.csv"
_HELD_VALUES = 200_000
_HELD_SECONDS = 10


class HistoryWriter:
    def __init__(self, comm: MPI.Intracomm, folders: list[Path]) -> None:
        self.comm, self.paths = comm, [folder / NAME for folder in folders]
        self._rows: list[Floats] = []
        self._written = time.monotonic()

    def begin(self, columns: list[str]) -> None:
        with agreed(self.comm):
            for path in self.paths if self.comm.rank == 0 else ():
                path.parent.mkdir(parents=True, exist_ok=True)
                with path.open("w", encoding="utf-8", newline="") as file:
                    csv.writer(file, lineterminator="\n").writerow(columns)

    def add(self, rows: Floats) -> None:
        """One row for each folder."""
        self._rows.append(rows)
        overdue = self.comm.bcast(time.monotonic() - self._written > _HELD_SECONDS)
        if overdue or len(self._rows) * (rows.size + 20) > _HELD_VALUES:
            self.flush()

    def flush(self, durable: bool = False) -> None:
        with agreed(self.comm):
            for number, path in enumerate(self.paths) if self.comm.rank == 0 else ():
                with path.open("a", encoding="utf-8") as file:
                    file.writelines(_line(rows[number]) for rows in self._rows)
                    if durable:
                        file.flush()
                        os.fsync(file.fileno())
        self._rows, self._written = [], time.monotonic()


def _line(row: Floats) -> str:
    return ",".join("" if math.isnan(value) else repr(value) for value in row.tolist()) + "\n"


def cut_history(folder: Path, count: int, wanted: set[int]) -> list[list[float]]:
    """Keep the first `count` rows, and return the wanted ones among them."""
    path, found = folder / NAME, []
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


def comparison_table(curves: Curves, probes: Iterable[str]) -> str:
    """The time, then a column for each model at each probe."""
    text = io.StringIO()
    titles = [f"{probe} ({name})" for name in curves.of for probe in probes]
    csv.writer(text, lineterminator="\n").writerow(["time", *titles])
    text.writelines(map(_line, np.column_stack([curves.times, *curves.of.values()])))
    return text.getvalue()
