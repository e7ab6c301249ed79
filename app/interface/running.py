"""Run or check a case from a script. All ranks of the communicator must make the same call."""

import os
import warnings
from pathlib import Path
from typing import Any

from mpi4py import MPI

from app import launch
from app.checking import check_case
from app.fine.problem import prepare_problem
from app.interface.case import Case, parsed
from app.interface.result import Basis, Result, unwrapped
from app.output.display import Display
from app.simulation import Request, simulate


def run(
    case: Case,
    output: str | os.PathLike[str] | None = None,
    *,
    basis: Basis | None = None,
    comm: MPI.Intracomm | None = None,
    resume: bool = False,
    progress: bool = False,
) -> Result:
    """Without `output` nothing is written. A `basis` that does not fit the case is built anew."""
    comm = comm or launch.world()
    display = Display(progress and comm.rank == 0, shows_notices=False)
    folder = None if output is None else Path(output)
    request = Request(folder, unwrapped(basis), keep_rows=True, resume=resume)
    try:
        return Result(simulate(prepare_problem(comm, parsed(case)), request, display))
    finally:
        display.clear()
        _warn(comm, display)


def check(case: Case, *, comm: MPI.Intracomm | None = None) -> dict[str, Any]:
    """Read and validate everything. Returns the part of the summary that needs no solve."""
    comm, display = comm or launch.world(), Display(False, False)
    _, summary = check_case(comm, parsed(case), display)
    _warn(comm, display)
    return summary


def _warn(comm: MPI.Intracomm, display: Display) -> None:
    for notice in display.notices if comm.rank == 0 else ():
        warnings.warn(notice, stacklevel=3)
