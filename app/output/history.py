"""history.csv. Rows are written as they come, so memory does not grow with the steps."""

import csv
import itertools
import math
import time
from pathlib import Path

import numpy as np
from mpi4py import MPI

from app.errors import agreed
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

    def flush(self) -> None:
        with agreed(self.comm):
            for number, path in enumerate(self.paths) if self.comm.rank == 0 else ():
                with path.open("a", encoding="utf-8") as file:
                    file.writelines(_line(rows[number]) for rows in self._rows)
        self._rows, self._written = [], time.monotonic()


def _line(row: Floats) -> str:
    return ",".join("" if math.isnan(value) else repr(value) for value in row.tolist()) + "\n"


def read_thinned(folder: Path, most: int) -> Floats:
    """At most about `most` evenly spaced rows, with the last."""
    with (folder / NAME).open(encoding="utf-8") as file:
        count = sum(1 for _ in file) - 1
        file.seek(0)
        stride = -(-count // most)
        numbered = enumerate(itertools.islice(file, 1, None))
        lines = [line for i, line in numbered if i % stride == 0 or i == count - 1]
    return np.array([[float(word or "nan") for word in line[:-1].split(",")] for line in lines])
