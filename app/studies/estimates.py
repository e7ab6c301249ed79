"""Errors that can be estimated without a reference. Each is a `HistoryDistance`."""

from collections.abc import Callable

import numpy as np

from app.case.schema import CEM, FINE
from app.discrete.schedule import EqualSteps
from app.model.model import Model
from app.runtime.arrays import Floats
from app.runtime.display import Notice, Progress
from app.runtime.errors import InputError, RunError
from app.stepping.stepper import TimeStepper
from app.studies.mesh_error import mesh_error
from app.studies.methods import Methods
from app.studies.multiscale_error import multiscale_errors
from app.studies.time_error import time_error, true_time_error

_OWN_TRIAL_UP_TO = 1500  # coarse unknowns; larger systems all take the time error of V¹
_KEPT_NUMBERS = 1e7  # per method

type Estimates = dict[str, dict[str, Floats | None]]  # by method and key, with one per scenario


def keep_histories(steppers: dict[str, TimeStepper], schedule: EqualSteps) -> None:
    """Have a small run keep its states, which the estimates would otherwise solve for twice."""
    for stepper in steppers.values():
        scenarios = stepper.solution.state.u.shape[1]
        if _unknowns(stepper) * scenarios * sum(schedule.gaps().values()) <= _KEPT_NUMBERS:
            stepper.keep()


def estimate_errors(
    model: Model,
    methods: Methods,
    steppers: dict[str, TimeStepper],
    schedule: EqualSteps,
    known: dict[str, Floats],
    progress: Progress,
    notice: Notice,
) -> Estimates:
    """The multiscale, time and mesh errors. `known` has the methods' distances from `fine`."""
    coarse = {method: own for method, own in steppers.items() if method != FINE}
    spaces = {method: known.get(method) for method in coarse}
    if any(error is None for error in spaces.values()):
        found = tried(
            "multiscale", lambda: multiscale_errors(methods, coarse, schedule, progress), notice
        )
        spaces = found or spaces
        if found and any(error is None for error in found.values()):
            notice(
                "the multiscale error could not be estimated, since the case is too large for a "
                "fine trial; give multiscale.explicit_modes a value above 0"
            )
    times = tried("time", lambda: _time_errors(methods, steppers, schedule, progress), notice) or {}
    cheapest = min(steppers.values(), key=_unknowns) if FINE not in steppers else steppers[FINE]
    mesh = tried("mesh", lambda: mesh_error(model, methods, cheapest, schedule, progress), notice)
    kinds: dict[str, list[Floats | None]]
    kinds = {"multiscale": [*spaces.values()], "time": [*times.values()], "mesh": [mesh]}
    for kind, errors in kinds.items():
        if any(error is not None and not np.isfinite(error).all() for error in errors):
            notice(f"the {kind} error could not be estimated, since its trial run is not finite")
    return {m: {"multiscale": spaces.get(m), "time": times.get(m), "mesh": mesh} for m in steppers}


def tried[T](kind: str, estimate: Callable[[], T], notice: Notice) -> T | None:
    """An estimate, or a warning if its trial fails. The run itself is done by then."""
    try:
        return estimate()
    except (InputError, RunError) as error:
        notice(f"the {kind} error could not be estimated: {error}")
    return None


def _unknowns(stepper: TimeStepper) -> int:
    return stepper.solution.system.count(~stepper.solution.system.given)


def _time_errors(
    methods: Methods, steppers: dict[str, TimeStepper], schedule: EqualSteps, progress: Progress
) -> dict[str, Floats]:
    found, by_method = dict[str, Floats](), {}
    for method, stepper in steppers.items():
        rule, run = stepper.scheme.rule, (methods, method, stepper, schedule, progress)
        if rule.order == 1 and (error := true_time_error(*run)) is not None:
            by_method[method] = error
            continue
        taken = method if method == FINE or _unknowns(stepper) <= _OWN_TRIAL_UP_TO else CEM
        if taken not in found:
            own = steppers.get(taken) or TimeStepper(
                methods.system(taken, rule), rule, schedule.gaps()
            )
            found[taken] = time_error(methods, taken, own, schedule.rows(), progress)
        by_method[method] = found[taken]
    return by_method
