"""All that is found out about a run once it has reached its end."""

import time
from dataclasses import dataclass
from typing import Any

from app.case.schema import FINE
from app.discrete.measures import ProbeCurves
from app.discrete.schedule import Schedule
from app.fine.data_range import data_range
from app.model.validation import Model
from app.runtime.arrays import Floats
from app.runtime.display import Display
from app.runtime.signals import StopFlag, Stopped
from app.studies.comparisons import compare
from app.studies.estimates import Estimates, estimate_errors
from app.studies.methods import Methods
from app.studies.setup import Setup


@dataclass(frozen=True, eq=False)
class Assessment:
    """A run's error estimates and comparisons."""

    estimates: Estimates
    curves: ProbeCurves
    data_range: Floats | None  # of a case without κ terms
    free_inlets: dict[str, Floats | None]  # as `SideConditions.free_inlets` gives them at the end
    summary: dict[str, Any]  # its part of summary.json


def assess(
    model: Model,
    methods: Methods,
    setup: Setup,
    schedule: Schedule,
    known: dict[str, Floats],
    curves: ProbeCurves,
    display: Display,
    stop: StopFlag,
) -> Assessment:
    """Estimate and compare as the case asks. `known` has the methods' distances from `fine`."""
    case, start, estimates = model.case, time.perf_counter(), {}

    def progress(stage: str, done: int, total: int) -> None:
        """The checkpoint holds the end by now, so a signal costs no step."""
        display.progress(stage, done, total)
        if methods.comm.allreduce(stop.raised):
            raise Stopped(case.time.end)

    if case.output.estimates:
        run = setup.steppers, schedule, known
        estimates = estimate_errors(model, methods, *run, progress, display.notice)
    curves, summary = compare(model, schedule.steps, curves, progress)
    summary["assessment_seconds"] = time.perf_counter() - start + setup.limit_seconds
    bounds = None if model.medium.has_memory else data_range(methods.problem, case.time.end)
    last = setup.solutions.get(FINE) or next(iter(setup.solutions.values()))
    inlets = methods.problem.conditions.free_inlets(last.system.to_fine(last.state.u))
    return Assessment(estimates, curves, bounds, inlets, summary)
