"""Making a run ready to meet `solve.tolerance`, which its errors share."""

import math
import time
from dataclasses import replace

import numpy as np

from app.case.choices import Choices, StoppedRun
from app.case.schema import AUTO, FINE, PARTIALLY_EXPLICIT, Case
from app.case.timing import USUAL_TIMES
from app.discrete.schedule import OutputTimes, even_time
from app.fine.problem import discretise
from app.krylov.integrator import KrylovIntegrator
from app.model.model import Model
from app.model.thin_features import thin_features
from app.model.validation import validate
from app.multiscale.offline import run_offline
from app.multiscale.saved_basis import Basis
from app.runtime.display import Display, Progress
from app.stepping.loop import Integrator
from app.stepping.planned import PlannedStepper
from app.studies.integrators import to_tolerance
from app.studies.mesh_choice import MESH_SHARE, choose_parts
from app.studies.methods import Methods
from app.studies.setup import Setup, Trials, choices_and_summary, limits_of
from app.studies.space_choice import ChosenSpace, choose_space

_MOST_EXTENDED = 10  # times the first end: a longer extension spaces its rows more widely
_LEAST_SHARE = 0.05  # of the error of the space: shorter steps would hardly show


def set_up_tolerance(
    asked: Case,
    model: Model,
    stopped: StoppedRun | None,
    basis: Basis | None,
    display: Display,
    progress: Progress,
) -> Setup:
    """Choose what the case `asked` leaves open. `progress` is that of the trials for it."""
    start, case, mesh = time.perf_counter(), model.case, None
    choices, tolerance = (
        stopped.choices if stopped else Choices(case.time.end),
        case.solve.tolerance,
    )
    assert tolerance
    schedule = _schedule(case, choices.horizon, stopped)
    comm, parts, validated = model.sampler.comm, model.geometry.parts, model

    def refined(parts: int) -> Model:
        if parts == validated.geometry.parts:
            return validated
        own = asked.mesh if asked.mesh.refine == AUTO else replace(asked.mesh, refine=parts)
        return validate(comm, replace(asked, mesh=own), lambda _: None, parts=parts)

    if case.mesh.refine == AUTO:
        kept = parts if stopped else None
        parts, mesh = choose_parts(refined, choices, schedule, tolerance, kept, progress)
        model = refined(parts)
        tolerance *= 1 - MESH_SHARE
        for text in thin_features(model.case, model.geometry):
            display.notice(text)
    problem, seconds = discretise(model, choices), time.perf_counter() - start
    seconds, limits = seconds * (mesh is not None), None
    coarser = None if parts % 2 else lambda: refined(parts // 2)
    if model.case.is_multiscale:
        bases, start = stopped.bases if stopped else None, time.perf_counter()
        offline = run_offline(problem, model.case.multiscale, display, basis, bases)
        given = asked.multiscale.implicit_modes or asked.multiscale.corrections is not None
        goal = schedule, tolerance, not given and not stopped, progress
        chosen = choose_space(model.case, problem, offline, *goal)
        model, methods = replace(model, case=chosen.case), chosen.methods
        known = chosen.integrators | ({FINE: chosen.fine} if chosen.fine else {})
        if PARTIALLY_EXPLICIT in methods.names:
            known[PARTIALLY_EXPLICIT] = own = _partially_explicit(chosen, schedule, progress)
            limits = limits_of(
                methods, methods.rule_of_step(own.plan.lengths.max()), display.notice
            )
        trials = Trials(chosen.fine, chosen.errors, mesh, chosen.solves, coarser)
        seconds += time.perf_counter() - start - offline.summary["seconds"]
    else:
        methods = Methods(problem, None, model.case)
        known = {FINE: to_tolerance(methods, FINE, schedule, tolerance, progress)}
        trials = Trials(known[FINE], {}, mesh, 0, coarser)
    steppers: dict[str, Integrator] = {name: known[name] for name in methods.names}
    for stepper in steppers.values():
        if isinstance(stepper, KrylovIntegrator):
            stepper.progress = display.progress  # from now on a signal gets a checkpoint
    plans = [own.plan for own in steppers.values() if isinstance(own, PlannedStepper)]
    step = max((float(plan.lengths.max()) for plan in plans), default=None)
    timing = {"step": step, "order": 2 if plans else None, "convection": "implicit"}
    choices, summary = choices_and_summary(model.case, methods, True, timing, limits)
    return Setup(model, methods, schedule, steppers, choices, summary, seconds, trials)


def _partially_explicit(
    chosen: ChosenSpace, schedule: OutputTimes, progress: Progress
) -> PlannedStepper:
    """With steps for what its space leaves of the tolerance."""
    spent = float(np.nan_to_num(chosen.errors[PARTIALLY_EXPLICIT]).max())
    left = max(chosen.left, _LEAST_SHARE * spent)
    stepper = to_tolerance(chosen.methods, PARTIALLY_EXPLICIT, schedule, left, progress)
    assert isinstance(stepper, PlannedStepper)
    return stepper


def _schedule(case: Case, horizon: float, stopped: StoppedRun | None) -> OutputTimes:
    """A count of rows is for the run's first end, so that an extension keeps their spacing."""
    end, rows, count = case.time.end, case.output.times or USUAL_TIMES, case.output.snapshots
    if isinstance(rows, int):
        stride = math.ceil(end / horizon / _MOST_EXTENDED)
        numbers = range(0, int(rows * end / horizon) + 1, stride)
        rows = (*(min(even_time(horizon, row, rows), end) for row in numbers), end)
    snapshots = [even_time(end, number, count) for number in range(count + 1) if count]
    schedule = OutputTimes.of(end, [min(row, end) for row in rows], snapshots)
    return schedule.after(stopped.times, stopped.rows) if stopped else schedule
