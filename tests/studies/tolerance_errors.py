"""The true errors of runs to a tolerance.

`python -m tests.studies.tolerance_errors SEED...` prints a line of JSON for each random case.
"""

import json
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
from mpi4py import MPI
from threadpoolctl import threadpool_limits

from app import simulation
from app.case.document import load_case
from app.output.monitor import Monitor
from app.runtime.display import Display
from tests.oracle import converged, exponential
from tests.running import changed, write_case
from tests.studies.random_cases import random_case

TOLERANCES = 1e-2, 1e-4


def solved(path, *settings):
    """A run's summary, and by method its u at every row: by node, time and scenario."""
    states = {}

    class Recorder(Monitor):
        def observe(self, index, solutions):
            super().observe(index, solutions)
            for name, own in solutions.items() if self.schedule.has_row(index) else ():
                states.setdefault(name, {})[index] = own.system.to_fine(own.state.u)

    with mock.patch.object(simulation, "Monitor", Recorder):
        case, options = load_case(path, settings), simulation.RunOptions(None)
        results, _ = simulation.simulate(MPI.COMM_SELF, case, options, Display(False, False))
    return results.summary, {name: np.stack([*own.values()], 1) for name, own in states.items()}


def judge(seed):
    case = changed(random_case(seed), {"solve.tolerance": 0.5})
    with tempfile.TemporaryDirectory() as name:
        path = write_case(Path(name), case)
        system, found = exponential.system_of(path), []
        exact = exponential.history(system, case["time"]["end"], converged.STEPS)
        for tolerance in TOLERANCES:
            summary, states = solved(path, f"solve.tolerance={tolerance}")
            error = exponential.error_of(
                system, states["fine"][..., 0], exact[:, :: converged.STEPS // 200]
            )
            entry = summary["methods"]["fine"]
            found.append(
                summary["accuracy"]
                | {
                    "seed": seed,
                    "error": error,
                    "seconds": entry["seconds"],
                    "residual": entry["budget"]["relative_residual"],
                }
            )
    return found


if __name__ == "__main__":
    threadpool_limits(1)
    for seed in sys.argv[1:]:
        for run in judge(int(seed)):
            print(json.dumps(run), flush=True)
