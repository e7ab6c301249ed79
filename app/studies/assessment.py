"""All that is found out about a run once it has reached its end."""

import time
from dataclasses import dataclass
from typing import Any

from app.case.schema import FINE
from app.discrete.measures import ProbeCurves
from app.discrete.schedule import EqualSteps
from app.fine.data_range import data_range
from app.runtime.arrays import Floats
from app.runtime.display import Notice, Progress
from app.stepping.stepper import TimeStepper
from app.studies.accuracy import accuracy_of
from app.studies.comparisons import compare
from app.studies.estimates import Estimates, estimate_errors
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
    setup: Setup, known: dict[str, Floats], curves: ProbeCurves, progress: Progress, notice: Notice
) -> Assessment:
    """Estimate and compare as the case asks. `known` has the methods' distances from `fine`."""
    model, methods, schedule = setup.model, setup.methods, setup.schedule
    case, start, accuracy = model.case, time.perf_counter(), None
    estimates: Estimates = {}
    if not isinstance(schedule, EqualSteps):
        estimates, accuracy = accuracy_of(setup, progress, notice)
    elif case.output.estimates:
        steppers = {m: own for m, own in setup.steppers.items() if isinstance(own, TimeStepper)}
        estimates = estimate_errors(model, methods, steppers, schedule, known, progress, notice)
    curves, summary = compare(model, schedule, curves, progress)
    summary["accuracy"] = accuracy
    summary["assessment_seconds"] = time.perf_counter() - start + setup.study_seconds
    bounds = None if model.medium.has_memory else data_range(methods.problem, case.time.end)
    last = setup.solutions.get(FINE) or next(iter(setup.solutions.values()))
    inlets = methods.problem.conditions.free_inlets(last.system.to_fine(last.state.u))
    return Assessment(estimates, curves, bounds, inlets, summary)
