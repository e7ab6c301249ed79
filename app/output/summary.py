"""summary.json"""

import dataclasses
import math
from typing import Any

import numpy as np
from mpi4py import MPI

from app.accuracy import Estimates
from app.case.model import HISTORY_COLUMNS
from app.comparisons import Curves
from app.fine.medium import cell_means, largest_eigenvalues
from app.fine.problem import Problem
from app.multiscale.offline import Offline
from app.multiscale.space import FIRST, SECOND
from app.multiscale.stability import Limits
from app.output.measures import budget
from app.output.recorder import Recorder
from app.stepping.march import March
from app.system import DIVERGENCE, FIRST_SIDE, REACTION, SOURCE
from meshes.arrays import Floats

FORMAT = 1

type Summary = dict[str, Any]


def describe(problem: Problem) -> Summary:
    """The part that is known before any solve."""
    domain, medium, comm = problem.domain, problem.medium, problem.domain.comm

    def mean(values: Floats) -> Any:
        return np.vectorize(_rounded)(
            comm.allreduce(domain.cell_volumes @ values) / domain.volume
        ).tolist()

    def spread(tensor: Floats) -> Summary:
        values = largest_eigenvalues(tensor)
        low = comm.allreduce(float(values.min(initial=np.inf)), MPI.MIN)
        high = comm.allreduce(float(values.max(initial=-np.inf)), MPI.MAX)
        return {"min": low, "max": high, "mean": mean(values)}

    return {
        "format": FORMAT,
        "ranks": comm.size,
        "cells": comm.allreduce(len(domain.cell_ids)),
        "inactive_cells": problem.geometry.inactive,
        "nodes": comm.allreduce(domain.owned_count),
        "blocks": len(domain.block_positions),
        "velocity": mean(cell_means(medium.velocity)),
        "reaction": spread(medium.reaction),
        "diffusion": spread(medium.diffusion),
        "memory": [
            {"decay": t.decay, "drift": mean(cell_means(t.drift)), "kappa": spread(t.kappa)}
            for t in medium.terms
        ],
        "upscale": problem.upscaled.figures if problem.upscaled else None,
    }


def summarise(
    recorder: Recorder,
    offline: Offline | None,
    limits: Limits | None,
    estimates: dict[str, Estimates],
    curves: Curves,
) -> Summary:
    problem, rule = recorder.problem, next(iter(recorder.marches.values())).rule
    by_method = {
        method: _method(recorder, march, recorder.latest[method], estimates.get(method))
        for method, march in recorder.marches.items()
    }
    own, *scenarios = (
        {method: entries[column] for method, entries in by_method.items()}
        for column in range(len(problem.case.runs))
    )
    summary = describe(problem) | {
        "time": {
            "end": problem.case.time.end,
            "step": rule.step,
            "order": rule.order,
            "convection": "implicit" if rule.implicit_flow else "explicit",
        },
        "offline": _offline(offline) if offline else None,
        "stability": dataclasses.asdict(limits) if limits else None,
        "methods": own,
        "scenarios": {
            s.name: part for s, part in zip(problem.case.scenario, scenarios, strict=True)
        },
    }
    if problem.case.output.compare:
        summary["comparison"] = {
            "reference": curves.reference,
            "distances": {name: curves.distance(values) for name, values in curves.of.items()},
            "best_dispersion": curves.dispersion,
        }
    return problem.domain.comm.bcast(_without_nan(summary))


def _offline(offline: Offline) -> Summary:
    first, second = offline.space.counts[:, [FIRST, SECOND]].sum(axis=0).tolist()
    return {
        "seconds": offline.seconds,
        "reused": offline.reused,
        "implicit_modes": first,
        "explicit_modes": second,
    }


def _method(
    recorder: Recorder, march: March, rows: Floats, estimates: Estimates | None
) -> list[Summary]:
    """One entry per scenario."""
    system, problem = march.system, recorder.problem
    shared = {
        "unknowns": system.count(~system.given),
        "implicit_unknowns": system.count(system.implicit & ~system.given),
        "steps": march.index,
        "seconds": problem.domain.comm.allreduce(march.seconds, MPI.MAX),
        "solver": march.scheme.solvers[0].description,
    }
    stored, entries = budget(system, march.state)
    found = []
    for column, row in enumerate(rows.tolist()):
        values = dict(zip(recorder.columns, row, strict=True))
        errors = dataclasses.asdict(estimates) if estimates else {}
        held = recorder.peaks[column] * math.sqrt(system.volume)  # no less than the largest ∫|u|
        found.append(
            shared
            | {name: values[name] for name in HISTORY_COLUMNS[1:]}
            | {
                "probes": {name: values[name] for name in problem.case.output.probes},
                "budget": _budget(problem, stored[column], entries[column], held),
                "estimates": {k: None if e is None else e[column] for k, e in errors.items()}
                or None,
            }
        )
    return found


def _budget(problem: Problem, stored: float, entries: Floats, held: float) -> Summary:
    """Every entry is a gain: stored = source + reaction + divergence + sides + residual."""
    residual = stored - entries.sum()
    sides = zip(problem.boundary.sides, entries[FIRST_SIDE:], strict=True)
    return {
        "stored": stored,
        "source": entries[SOURCE],
        "reaction": entries[REACTION],
        "divergence": entries[DIVERGENCE],
        "sides": {side.name: gain for side, gain in sides},
        "residual": residual,
        "relative_residual": abs(residual) / max(held, *np.abs(entries), 1e-300),
    }


def _rounded(value: float) -> float:
    """A mean of equal values then reads as that value."""
    return float(f"{value:.12g}")


def _without_nan(part: Any) -> Any:
    if isinstance(part, dict):
        return {key: _without_nan(item) for key, item in part.items()}
    if isinstance(part, float):
        return float(part) + 0.0 if math.isfinite(part) else None
    return part
