"""Distributed arrays in one HDF5 file, which rank 0 writes run by run."""

import contextlib
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
from mpi4py import MPI

from app.runtime import hdf5
from app.runtime.errors import agreed
from app.runtime.messages import unbounded

type Runs = Iterable[tuple[str, np.ndarray]]  # names, each with this rank's run of the rows


def write_runs(
    comm: MPI.Intracomm,
    path: Path,
    runs: Runs,
    attributes: Mapping[str, object] | None = None,
) -> None:
    """Write the rows of all ranks end to end. `runs` may communicate as it is drawn from."""
    failure, file = None, None
    stack = contextlib.ExitStack()
    if comm.rank == 0:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            file = stack.enter_context(hdf5.writing(path))
            file.attrs.update(attributes or {})
        except OSError as error:
            failure = error
    for name, run in runs:
        rows, start = comm.reduce(len(run)), 0
        if comm.rank:
            unbounded(comm).ssend(run, 0)
            continue
        dataset = file.create_dataset(name, (rows, *run.shape[1:]), run.dtype) if file else None
        for rank in range(comm.size):
            part = unbounded(comm).recv(source=rank) if rank else run
            if dataset is not None and part.size:
                dataset[start : start + len(part)] = part
            start += len(part)
    with agreed(comm):
        stack.close()
        if failure:
            raise failure
