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

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from app import launch
from app.case.document import load_case
from app.fine.problem import Problem, prepare_problem
from app.fine.system import fine_system
from app.linalg import Matrix
from app.methods import Methods
from app.multiscale.offline import run_offline
from app.output.display import Display
from app.simulation import Request, simulate
from app.stepping.schedule import steps_for

_SILENT = Display(False, False)


def whole_run(problem: Problem, folder: Path) -> dict[str, Any]:
    start = time.perf_counter()
    summary = simulate(problem, Request(folder / "results"), _SILENT).summary
    return summary | {"wall": time.perf_counter() - start}


def yardstick(problem: Problem, _folder: Path) -> dict[str, Any]:
    """Y: one sparse LU factorisation of M + Δt²A, the best of a few."""
    matrices, step = fine_system(problem).matrices, float(problem.case.time.step)
    matrix = _scipy(matrices.mass + step**2 * matrices.terms[0].stiffness).tocsc()
    seconds: list[float] = []
    while len(seconds) < 2 or (sum(seconds) < 3 and len(seconds) < 15):
        start = time.perf_counter()
        _factorised(matrix)
        seconds.append(time.perf_counter() - start)
    return {"seconds": min(seconds)}


def step_costs(problem: Problem, _folder: Path) -> dict[str, Any]:
    """Each method's set-up, and the cost of one plain step."""
    offline = run_offline(problem, _SILENT.progress, _SILENT.notice)
    methods, steps = Methods(problem, offline), _steps(problem)
    rule, found = methods.rule(steps), {}
    for name in problem.case.solve.methods:
        start = time.perf_counter()
        march = methods.march(name, methods.system(name, rule), rule, {})
        ready = time.perf_counter() - start
        march.advance_to(steps)
        found[name] = {"ready": ready, "step": march.seconds / steps}
    return {"offline": offline.seconds, "methods": found}


def quadrature(problem: Problem, _folder: Path) -> dict[str, Any]:
    """The fine scheme without flow, with v summed over the stored past at every step."""
    start = time.perf_counter()
    system, steps, step = fine_system(problem), _steps(problem), float(problem.case.time.step)
    (term,) = system.matrices.terms
    mass, stiffness = _scipy(system.matrices.mass), _scipy(term.stiffness)
    factor = _factorised((mass + step**2 * stiffness).tocsc())
    weights = step * np.exp(-term.decay * step * np.arange(steps, 0, -1))
    u, past = system.data.initial[:, 0], np.empty((steps, mass.shape[0]))
    for index in range(steps):
        remembered = weights[steps - index :] @ past[:index]
        past[index] = u = factor.solve(mass @ u - step * (stiffness @ remembered))
    return {"seconds": time.perf_counter() - start, "l2_norm": float(np.sqrt(u @ (mass @ u)))}


def _steps(problem: Problem) -> int:
    return steps_for(problem.case.time.end, float(problem.case.time.step))


def _scipy(matrix: Matrix) -> sparse.csr_array:
    return sparse.csr_array(matrix.assembled().getValuesCSR()[::-1])


def _factorised(matrix: sparse.csc_array) -> SuperLU:
    return splu(matrix, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})


def _peak_bytes() -> int:
    """Linux's count starts afresh with the program; the usual one includes the parent's."""
    status = Path("/proc/self/status")
    if status.exists():
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


KINDS: dict[str, Callable[[Problem, Path], dict[str, Any]]] = {
    kind.__name__: kind for kind in (whole_run, yardstick, step_costs, quadrature)
}

if __name__ == "__main__":
    comm, path = launch.world(), Path(sys.argv[2])
    result = KINDS[sys.argv[1]](prepare_problem(comm, load_case(path)), path.parent)
    result["gigabytes"] = max(comm.allgather(_peak_bytes())) / 1e9
    if comm.rank == 0:
        print(json.dumps(result))
