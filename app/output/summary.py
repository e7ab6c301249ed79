"""summary.json"""

import math
from typing import Any

import numpy as np
from mpi4py import MPI

from app.case.schema import HISTORY_COLUMNS, Case
from app.discrete.budget import budget_totals
from app.discrete.equation import Entry
from app.discrete.solution import Solutions
from app.output.breakthrough import breakthrough
from app.output.history import History
from app.runtime.arrays import Floats
from app.runtime.version import VERSION

FORMAT = 1
_UNSEEN = 1e-8  # of what the data can account for: a mass may come and go between two rows
_SUMMED = ("wells", "releases", "held", "recharge")  # entries of a site, each with one number

type Summary = dict[str, Any]


def method_entries(
    case: Case,
    solutions: Solutions,
    history: History,
    estimates: dict[str, dict[str, Floats | None]],
) -> Summary:
    """The parts "methods" and "scenarios", from the solutions and rows at the end."""
    runs: dict[str, Summary] = {run.name: {} for run in case.runs}
    monitor = history.monitor
    for method, solution in solutions.items():
        system, entries = solution.system, solution.system.equation.entries
        shared = {
            "unknowns": system.count(~system.given),
            "implicit_unknowns": system.count(system.implicit & ~system.given),
            "steps": solution.index,
            "seconds": monitor.comm.allreduce(solution.seconds, MPI.MAX),
            **solution.solver,
            **solution.work,
        }
        stored, immobile, gains = budget_totals(system, solution.state, solution.flow)
        sizes = np.maximum(monitor.peaks, _UNSEEN * solution.bound.value)
        # About the largest mass, or more.
        held = sizes * math.sqrt(system.volume) * system.capacity.mean
        distance = monitor.history_errors.get(method)
        curves = history.table(method)
        for column, run in enumerate(runs.values()):
            _, *values = monitor.rows[method][column].tolist()
            errors = estimates.get(method, {}).items()
            run[method] = shared | dict(zip(HISTORY_COLUMNS[1:], values, strict=False))
            run[method] |= {
                "history_error": distance if distance is None else distance[column],
                "min": monitor.extremes[method][0, column],
                "max": monitor.extremes[method][1, column],
                "probes": dict(zip(case.curves, values[len(HISTORY_COLUMNS) - 1 :], strict=True)),
                "budget": _budget(entries, stored[column], gains[column], held[column]),
                "breakthrough": breakthrough(
                    case, curves[column], dict(zip(entries, gains[column], strict=True))
                ),
                "estimates": {k: None if e is None else e[column] for k, e in errors} or None,
            }
            if case.is_site:
                budget = run[method]["budget"] | {"immobile": immobile[column]}
                run[method]["budget"] = budget | {k: 0.0 for k in _SUMMED if k not in budget}
    return {"methods": runs.pop(""), "scenarios": runs}


def _budget(entries: tuple[Entry, ...], stored: float, gains: Floats, held: float) -> Summary:
    """Every entry is a gain: `stored` is their sum, plus the residual."""
    budget: Summary = {"stored": stored}
    for (*groups, name), gain in zip(entries, gains, strict=True):
        if groups and groups[0] not in _SUMMED:
            budget.setdefault(groups[0], {})[name] = gain
        else:
            name = (*groups, name)[0]
            budget[name] = budget.get(name, 0.0) + gain
    residual = stored - gains.sum()
    relative = abs(residual) / max(held, *np.abs(gains), 1e-300)
    return budget | {"residual": residual, "relative_residual": relative}


def summarise(comm: MPI.Intracomm, *parts: Summary) -> Summary:
    """These parts as one summary, the same on all ranks, with None for what is not finite."""
    merged = {key: value for part in parts for key, value in part.items()}
    return comm.bcast(_without_nan({"format": FORMAT, "version": VERSION} | merged))


def _without_nan(part: Any) -> Any:
    if isinstance(part, dict):
        return {key: _without_nan(item) for key, item in part.items()}
    if isinstance(part, float):
        return float(part) + 0.0 if math.isfinite(part) else None
    return part
