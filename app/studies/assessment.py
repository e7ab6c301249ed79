"""All that is found out about a run once it has reached its end."""

import time
from dataclasses import dataclass
from typing import Any

from app.discrete.measures import ProbeCurves
from app.model.validation import Model
from app.runtime.arrays import Floats
from app.runtime.display import Display
from app.runtime.errors import RunError
from app.runtime.signals import StopFlag, Stopped
from app.studies.comparisons import compare
from app.studies.estimates import Estimates, estimate_errors
from app.studies.methods import Methods
from app.studies.missed_data import missed_share
from app.studies.setup import Setup


@dataclass(frozen=True, eq=False)
class Assessment:
    """A run's error estimates and comparisons."""

    estimates: Estimates
    curves: ProbeCurves
    missed: tuple[float, str]  # the share of some data that the steps do not see, and their key
    summary: dict[str, Any]  # its part of summary.json


def assess(
    model: Model,
    methods: Methods,
    setup: Setup,
    peaks: Floats,
    curves: ProbeCurves,
    display: Display,
    stop: StopFlag,
) -> Assessment:
    """Estimate and compare as the case asks. `peaks` has each scenario's largest ‖u‖."""
    case, start, estimates = model.case, time.perf_counter(), {}
    steps = next(iter(setup.steppers.values())).solution.index

    def progress(stage: str, done: int, total: int) -> None:
        """The checkpoint holds the end by now, so a signal costs no step."""
        display.progress(stage, done, total)
        if methods.comm.allreduce(stop.raised):
            raise Stopped(case.time.end)

    try:
        if case.output.estimates:
            estimates = estimate_errors(methods, setup.steppers, peaks, progress)
    except RunError as error:
        display.notice(f"the error estimates could not be found: {error}")
    curves, summary = compare(model, steps, curves, progress)
    summary["assessment_seconds"] = time.perf_counter() - start + setup.limit_seconds
    missed = missed_share(case, model.geometry.partition.bounds, steps)
    return Assessment(estimates, curves, missed, summary)
