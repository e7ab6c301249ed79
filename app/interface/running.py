"""Run, fit or check a case from a script. All ranks of the communicator must make the same call."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

from app import simulation
from app.interface.case import Case, parsed
from app.interface.result import Basis, Result, unwrapped
from app.runtime import launch
from app.runtime.display import Display
from app.runtime.resources import release


def run(
    case: Case,
    output: str | os.PathLike[str] | None = None,
    *,
    basis: Basis | None = None,
    comm: MPI.Intracomm | None = None,
    resume: bool = False,
    progress: bool = False,
) -> Result:
    """Solve a case. Without `output` nothing is written. A `basis` that does not fit is rebuilt."""
    folder = None if output is None else Path(output)
    options = simulation.RunOptions(folder, unwrapped(basis), keep_rows=True, resume=resume)
    return _result(simulation.simulate, case, options, comm or launch.world(), progress)


def fit(
    case: Case,
    output: str | os.PathLike[str] | None = None,
    *,
    comm: MPI.Intracomm | None = None,
    resume: bool = False,
    progress: bool = False,
) -> Result:
    """Fit the parameters that have bounds, and run the case with them. See `summary["fit"]`."""
    from app.calibration import calibrate  # a plain run need not load the optimiser

    folder = None if output is None else Path(output)
    options = simulation.RunOptions(folder, keep_rows=True, resume=resume)
    return _result(calibrate, case, options, comm or launch.world(), progress)


def _result(
    solve: Callable[..., tuple[simulation.Results, simulation.Basis | None]],
    case: Case,
    options: simulation.RunOptions,
    comm: MPI.Intracomm,
    progress: bool,
) -> Result:
    display = Display(progress and comm.rank == 0, shows_notices=False)
    try:
        results, built = solve(comm, parsed(case), options, display)
        mesh, result = results.domain.mesh, Result(results, built)
        del results
        # In parallel, matrices and solvers wait for this, on the communicator that made them.
        for own in (mesh.comm, comm):
            release(own)
        return result
    finally:
        display.clear()
        _warn(comm, display, depth=2)


def check(case: Case, *, comm: MPI.Intracomm | None = None) -> dict[str, Any]:
    """Read and validate everything. Returns the part of the summary that needs no solve."""
    comm, display = comm or launch.world(lone_copies=True), Display(False, False)
    summary, _ = simulation.check(comm, parsed(case), simulation.RunOptions(None), display)
    _warn(comm, display)
    return summary


def _warn(comm: MPI.Intracomm, display: Display, depth: int = 1) -> None:
    for notice in display.notices if comm.rank == 0 else ():
        warnings.warn(notice, stacklevel=2 + depth)
