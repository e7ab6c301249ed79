"""One measurement in a process of its own, so that its peak memory is its own too.

python -m benchmarks.job KIND CASE.toml  prints one line of JSON.
"""

import json
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from app.case.document import load_case
from app.case.schema import HISTORY_COLUMNS, Box, Case
from app.discrete.schedule import steps_for
from app.fine.problem import FineProblem, discretise, fine_system
from app.linalg.choice import coarse_solver
from app.linalg.matrix import Matrix
from app.model import validation
from app.model.validation import validate
from app.multiscale.offline import run_offline
from app.runtime import launch
from app.runtime.arrays import Floats
from app.runtime.display import Display
from app.simulation import RunOptions, simulate
from app.stepping.stepper import TimeStepper
from app.studies.methods import Methods
from benchmarks import plain
from benchmarks.cases import spill_centres

_SILENT = Display(False, False)


def whole_run(case: Case, folder: Path) -> dict[str, Any]:
    start = time.perf_counter()
    summary = simulate(launch.world(), case, RunOptions(folder / "results"), _SILENT)[0].summary
    return summary | {"seconds": time.perf_counter() - start}


def plain_script(case: Case, folder: Path) -> dict[str, Any]:
    """The seconds of the baseline for these spills: of its set-up, and of each of its steps."""
    known, solves = _spills(case, folder), []

    def factorise(matrix: sparse.csr_array) -> plain.Solve:
        solve = plain.factorised(matrix)
        solves.append(time.perf_counter())
        return solve

    start = time.perf_counter()
    plain.curves(*known, plain.ROWS, factorise=factorise)
    return {"ready": solves[0] - start, "step": (time.perf_counter() - solves[0]) / plain.ROWS}


def plain_curves(case: Case, folder: Path) -> dict[str, Any]:
    """The baseline's curves at the case's step, by the fastest means: swapped, and with CHOLMOD."""

    def factorise(matrix: sparse.csr_array) -> plain.Solve:
        csr = matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data
        solver = coarse_solver(PETSc.Mat().createAIJ(matrix.shape, csr=csr, comm=PETSc.COMM_SELF))
        return lambda right: np.ascontiguousarray(solver.solve(right))

    return {"curves": plain.curves(*_spills(case, folder), _steps(case), True, factorise).tolist()}


def _spills(case: Case, folder: Path) -> tuple[Floats, float, Floats, Floats]:
    assert isinstance(case.mesh, Box)
    kappa = np.load(folder / f"channels{case.mesh.cells[0]}.npy")
    probes = np.array([probe.at for probe in case.output.probes.values()])
    return kappa, case.memory[0].decay, spill_centres(len(case.runs)), probes


def timed_run(case: Case, folder: Path) -> dict[str, Any]:
    """A whole run's seconds, less those of its Darcy solve, and its curves at the probes."""
    solve, darcy, start = validation.darcy_flow, [0.0], time.perf_counter()

    def timed(*arguments: Any) -> Any:
        arguments[1].geometry.domain  # noqa: B018  (the transport needs the mesh too)
        begin, flow = time.perf_counter(), solve(*arguments)
        darcy.append(time.perf_counter() - begin)
        return flow

    with mock.patch.object(validation, "darcy_flow", timed):
        summary = whole_run(case, folder)
    seconds = time.perf_counter() - start - sum(darcy)
    path = folder / "results" / case.solve.methods[0] / "history.csv"
    curves = np.genfromtxt(path, delimiter=",", skip_header=1)[:, len(HISTORY_COLUMNS) :]
    return {"seconds": seconds, "accuracy": summary["accuracy"], "curves": curves.tolist()}


def yardstick(case: Case, _folder: Path) -> dict[str, Any]:
    """Y: one sparse LU factorisation of M + Δt²A, or without memory M + ΔtD; the best of a few."""
    problem = _problem(case)
    equation = fine_system(problem).equation
    step = case.time.end / 100 if isinstance(case.time.step, str) else case.time.step
    if equation.terms:
        stiffness = step**2 * equation.terms[0].stiffness
    else:
        stiffness = step * equation.operators["diffusion"].matrix
    matrix = _scipy(equation.mass + stiffness)
    seconds: list[float] = []
    while len(seconds) < 2 or (sum(seconds) < 3 and len(seconds) < 15):
        start = time.perf_counter()
        plain.factorised(matrix)
        seconds.append(time.perf_counter() - start)
    return {"seconds": min(seconds)}


def step_costs(case: Case, _folder: Path) -> dict[str, Any]:
    """Each method's set-up, and the cost of one plain step, as in a long run."""
    model = validate(launch.world(), case, _SILENT.notice)
    case, problem = model.case, discretise(model)
    offline = run_offline(problem, case.multiscale, _SILENT)
    methods, steps = Methods(problem, offline, case), _steps(case)
    rule, found = methods.rule(steps), {}
    for name in case.solve.methods:
        start = time.perf_counter()
        stepper = TimeStepper(methods.system(name, rule), rule, {})
        stepper.scheme.expect(10**6)
        ready = time.perf_counter() - start
        start = time.perf_counter()
        stepper.advance_to(steps)
        found[name] = {"ready": ready, "step": (time.perf_counter() - start) / steps}
    return {"offline": offline.summary["seconds"], "methods": found}


def quadrature(case: Case, _folder: Path) -> dict[str, Any]:
    """The fine scheme without flow, with v summed over the stored past at every step."""
    problem, start = _problem(case), time.perf_counter()
    system, steps, step = fine_system(problem), _steps(case), float(case.time.step)
    (term,) = system.equation.terms
    mass, stiffness = _scipy(system.equation.mass), _scipy(term.stiffness)
    solve = plain.factorised(mass + step**2 * stiffness)
    weights = step * np.exp(-term.decay * step * np.arange(steps, 0, -1))
    u, past = system.inputs.initial[:, 0], np.empty((steps, mass.shape[0]))
    for index in range(steps):
        remembered = weights[steps - index :] @ past[:index]
        past[index] = u = solve(mass @ u - step * (stiffness @ remembered))
    return {"seconds": time.perf_counter() - start, "l2_norm": float(np.sqrt(u @ (mass @ u)))}


def _problem(case: Case) -> FineProblem:
    return discretise(validate(launch.world(), case, _SILENT.notice))


def _steps(case: Case) -> int:
    return steps_for(case.time.end, float(case.time.step))


def _scipy(matrix: Matrix) -> sparse.csr_array:
    return sparse.csr_array(matrix.assembled().getValuesCSR()[::-1])


def _peak_bytes() -> int:
    """Linux's count starts afresh with the program; the usual one includes the parent's."""
    status = Path("/proc/self/status")
    if status.exists():
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


KINDS: dict[str, Callable[[Case, Path], dict[str, Any]]] = {
    kind.__name__: kind
    for kind in (
        whole_run,
        plain_script,
        plain_curves,
        timed_run,
        yardstick,
        step_costs,
        quadrature,
    )
}

if __name__ == "__main__":
    comm, path = launch.world(), Path(sys.argv[2])
    result = KINDS[sys.argv[1]](load_case(path), path.parent)
    result["gigabytes"] = max(comm.allgather(_peak_bytes())) / 1e9
    if comm.rank == 0:
        print(json.dumps(result))
