"""Making a run's methods ready for the time loop."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from app.case.choices import Choices, StoppedRun
from app.case.schema import PARTIALLY_EXPLICIT, Case
from app.discrete.schedule import EqualSteps, Schedule
from app.discrete.solution import Solutions
from app.fine.problem import discretise
from app.model.model import Model
from app.multiscale.offline import run_offline
from app.multiscale.saved_basis import Basis
from app.runtime.arrays import Floats
from app.runtime.display import Display, Notice
from app.runtime.errors import RunError
from app.stepping.loop import Integrator
from app.stepping.rule import StepRule
from app.stepping.stability import step_limits
from app.stepping.stepper import TimeStepper
from app.studies.estimates import keep_histories
from app.studies.integrators import ToTolerance
from app.studies.methods import Methods
from app.studies.step_choice import choose_steps


@dataclass(frozen=True, eq=False)
class Trials:
    """What a run to a tolerance has found out while it chose its mesh and its corrections."""

    fine: ToTolerance | None  # that method, or the coarse ones' reference; None after a sample
    multiscale: dict[str, Floats] = field(default_factory=dict)
    mesh: Floats | None = None
    solves: int = 0  # on the fine mesh, besides those of `fine`
    coarser: Callable[[], Model] | None = None  # with half of an even `mesh.refine`


@dataclass(frozen=True, eq=False)
class Setup:
    """An integrator for each method, and what the summary says of their time and their spaces."""

    model: Model  # with all that was chosen
    methods: Methods
    schedule: Schedule
    steppers: dict[str, Integrator]
    choices: Choices
    summary: dict[str, Any]
    study_seconds: float  # of step limits and trials
    trials: Trials | None = None

    @property
    def solutions(self) -> Solutions:
        return {name: stepper.solution for name, stepper in self.steppers.items()}


def set_up_steps(
    model: Model, stopped: StoppedRun | None, basis: Basis | None, display: Display
) -> Setup:
    """For equal steps: choose their number, the rule and the split, and factorise."""
    case, offline = model.case, None
    problem = discretise(model, stopped.choices if stopped else None)
    if case.is_multiscale:
        bases = stopped.bases if stopped else None
        offline = run_offline(problem, case.multiscale, display, basis, bases)
    methods = Methods(problem, offline, case, display.progress)
    if stopped and stopped.step:
        steps = round(case.time.end / stopped.step)
    else:
        steps = choose_steps(case, methods, model.pumping.switches, display)
    schedule = _schedule(case, steps, problem.choices.horizon)
    gaps = schedule.gaps(stopped.index if stopped else 0)

    start, rule = time.perf_counter(), methods.rule_of_run(steps)
    if PARTIALLY_EXPLICIT in methods.names:
        methods.system(PARTIALLY_EXPLICIT, rule)
    choosing = time.perf_counter() - start  # that method's own work
    limits = limits_of(methods, rule, display.notice)  # now, while no method holds a factorisation
    limit_seconds, steppers = time.perf_counter() - start - choosing, {}
    for name in methods.names:
        start, options = time.perf_counter(), methods.solver_options(name)
        steppers[name] = stepper = TimeStepper(methods.system(name, rule), rule, gaps, options)
        spent = time.perf_counter() - start
        stepper.solution.seconds = spent + choosing * (name == PARTIALLY_EXPLICIT)
        tell_of_unused_options(methods, name, stepper, display.notice)
    if case.output.estimates and not stopped:
        keep_histories(steppers, schedule)
    convection = "implicit" if rule.implicit_flow else "explicit"
    timing = {"step": rule.step, "order": rule.order, "convection": convection}
    choices, summary = choices_and_summary(case, methods, rule.implicit_flow, timing, limits)
    return Setup(model, methods, schedule, dict(steppers), choices, summary, limit_seconds)


def _schedule(case: Case, steps: int, horizon: float) -> EqualSteps:
    """A count of output times is for the run's first end, so that an extension keeps its rows."""
    end, times, every = case.time.end, case.output.times, case.output.every
    listed: tuple[int, ...] = ()
    if isinstance(times, int):
        every = round(steps * horizon / end / times)
    elif times:
        listed = tuple(sorted({0, *(round(steps * own / end) for own in times)}))
    return EqualSteps(end, steps, every, case.output.snapshots, listed)


def limits_of(methods: Methods, rule: StepRule, notice: Notice) -> dict[str, float | None] | None:
    """The step limits of a run that has a coarse space."""
    try:
        return step_limits(methods.published_split, rule) if methods.offline else None
    except RunError as error:
        notice(f"the step limits could not be found: {error}")
    return None


def tell_of_unused_options(methods: Methods, name: str, own: Integrator, notice: Notice) -> None:
    """Warn of those of a method's PETSc options that none of its solvers has read."""
    used = methods.comm.bcast(own.used_options)
    if unused := sorted(set(methods.solver_options(name).given) - used):
        notice(f"solve.petsc: PETSc did not use {', '.join(unused)}; check the spelling")


def choices_and_summary(
    case: Case, methods: Methods, implicit_flow: bool, timing: dict[str, Any], limits: object
) -> tuple[Choices, dict[str, Any]]:
    """What a checkpoint, and the summary, say of the set-up."""
    offline, earlier, settings = methods.offline, methods.problem.choices, case.multiscale
    basis = offline.basis.name if offline else None
    summary = {
        "time": {"end": methods.time.end, **timing},
        "offline": offline.summary | {"corrections": settings.corrections or 0}
        if offline
        else None,
        "stability": limits,
    }
    return replace(
        earlier, implicit_flow=implicit_flow, basis=basis, blocks=settings.blocks
    ), summary
