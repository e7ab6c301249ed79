"""A random case's true errors beside its estimates.

`python -m tests.studies.true_errors SEED...` prints a line of JSON for each.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from mpi4py import MPI
from threadpoolctl import threadpool_limits

from app.case.document import read_document
from app.case.parse import parse_case
from app.fine.problem import discretise
from app.model.validation import validate
from app.multiscale.offline import run_offline
from app.runtime.display import Display
from app.stepping.rule import StepRule
from app.stepping.stepper import TimeStepper
from app.studies.methods import Methods
from tests.oracle import converged
from tests.running import changed, run_case
from tests.studies.random_cases import random_case

LEAST_STEPS = 1600  # of the run that stands for one without a time error
PARTIAL_SEEDS = 100  # the first so many also get each estimate's true error, which is dear


def history_error(gaps, norms, curves, exact_curves, largest):
    """The worst L² gap over the largest norm, or a probe's worst gap over its peak."""
    peaks = np.abs(exact_curves).max(axis=0, initial=0)
    peaks = np.maximum(peaks, max(0.01 * peaks.max(initial=0), 1e-6 * largest))
    by_probe = np.abs(curves - exact_curves).max(axis=0, initial=0) / peaks
    return float(max([max(gaps) / max(norms), *by_probe]))


def whole_error(case, result, method):
    """Against the separate solution: at the nodes of each snapshot, and the probes of each row."""
    exact, fields = converged.solve(case)
    history, snapshots = result.history(method), result.snapshots(method)
    points, cells = snapshots[0]["points"][:, : len(case["mesh"]["size"])], snapshots[0]["cells"]
    weights, at_nodes = np.bincount(cells.ravel()), [field(points) for field in fields]
    pairs = list(zip(snapshots, at_nodes, strict=True))[1:]
    gaps = [np.sqrt(weights @ (own["u"] - u) ** 2) for own, u in pairs]
    norms = [np.sqrt(weights @ u**2) for u in at_nodes]
    every = max(1, (len(history["time"]) - 1) // converged.STEPS)
    curves = np.array([history[name][::every] for name in case["output"]["probes"]]).T
    curves = curves.reshape(len(history["time"][::every]), -1)
    exact = exact[:: converged.STEPS // (len(curves) - 1)]
    return history_error(gaps, norms, curves, exact, np.abs(at_nodes).max())


def partial_errors(path, method, summary):
    """Against `fine` at the same step, and against the same space with far shorter steps."""
    display, steps = Display(False, False), summary["methods"][method]["steps"]
    model = validate(MPI.COMM_WORLD, parse_case(read_document(path), path.parent), display.notice)
    problem, end = discretise(model), summary["time"]["end"]
    methods = Methods(problem, run_offline(problem, model.case.multiscale, display), model.case)
    rule, parts = methods.rule_of_run(steps), max(3, LEAST_STEPS // steps)
    short = StepRule(end / steps / parts, 2, True, steps / end)
    mass = problem.assemble(problem.equation.mass)

    def history(name, rule, parts):
        stepper = TimeStepper(methods.system(name, rule), rule, {parts: steps})
        states = [
            stepper.advance_to(n * parts) or stepper.solution.state.u for n in range(steps + 1)
        ]
        return stepper.solution.system.to_fine(np.hstack(states))

    def error(u, exact):
        gaps, norms = (np.sqrt(mass.quadratic(part)) for part in (u - exact, exact))
        curves = [(problem.functionals @ part)[1:].T for part in (u, exact)]
        return history_error(gaps, norms, *curves, np.abs(exact).max())

    own = history(method, rule, 1)
    return {
        "multiscale": error(own, history("fine", rule, 1)),
        "time": error(own, history("cem-enriched", short, parts)),
    }


def judge(seed):
    case = random_case(seed)
    asked = changed(case, {"output.estimates": True, "output.snapshots": 10})
    with tempfile.TemporaryDirectory() as name:
        result = run_case(Path(name), asked)
        if result.status:
            return {"seed": seed, "status": result.status, "message": result.stderr}
        ((method, entry),) = result.methods.items()
        path = Path(name) / "case.toml"
        true = partial_errors(path, method, result.summary) if seed < PARTIAL_SEEDS else None
        return {
            "seed": seed,
            "status": 0,
            "steps": entry["steps"],
            "warnings": result.summary["warnings"],
            "error": whole_error(case, result, method),
            "estimates": entry["estimates"],
            "true": true,
        }


if __name__ == "__main__":
    threadpool_limits(1)
    for seed in sys.argv[1:]:
        print(json.dumps(judge(int(seed))), flush=True)
