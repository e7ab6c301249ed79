"""Rows that are spread over the ranks, put in the order of their ids, and back."""

import numpy as np
from mpi4py import MPI

from app.runtime.arrays import Integers, offsets_of
from app.runtime.messages import unbounded


class Ordering:
    """An order of rows by id. Each rank gets one run of it, so no rank holds them all."""

    def __init__(self, comm: MPI.Intracomm, ids: Integers) -> None:
        self.comm = unbounded(comm)
        limit = comm.allreduce(int(ids.max(initial=0)), MPI.MAX) + 1
        self._leaving = np.argsort(ids)
        self._cuts = np.searchsorted(ids[self._leaving] * comm.size // limit, range(1, comm.size))
        parcels = self.comm.alltoall(np.split(ids[self._leaving], self._cuts))
        self._arrivals = offsets_of([len(parcel) for parcel in parcels])[1:-1]
        self._arriving = np.argsort(np.concatenate(parcels))
        self.offsets = offsets_of(comm.allgather(len(self._arriving)))

    @property
    def size(self) -> int:
        return int(self.offsets[-1])

    @property
    def run(self) -> slice:
        return slice(*self.offsets[self.comm.rank : self.comm.rank + 2])

    def to_run(self, rows: np.ndarray) -> np.ndarray:
        """This rank's run of the ordered rows, from its own rows."""
        parcels = self.comm.alltoall(np.split(rows[self._leaving], self._cuts))
        return np.concatenate(parcels)[self._arriving]

    def from_run(self, run: np.ndarray) -> np.ndarray:
        """This rank's own rows, from its run of the ordered ones."""
        arrived, rows = (
            np.empty_like(run),
            np.empty((len(self._leaving), *run.shape[1:]), run.dtype),
        )
        arrived[self._arriving] = run
        rows[self._leaving] = np.concatenate(self.comm.alltoall(np.split(arrived, self._arrivals)))
        return rows
