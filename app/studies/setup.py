"""Making a run's methods ready to step."""

import time
from dataclasses import dataclass
from typing import Any

from app.case.schema import PARTIALLY_EXPLICIT
from app.discrete.solution import Solutions
from app.runtime.display import Notice
from app.runtime.errors import RunError
from app.stepping.rule import StepRule
from app.stepping.stability import step_limits
from app.stepping.stepper import TimeStepper
from app.studies.methods import Methods


@dataclass(frozen=True, eq=False)
class Setup:
    """A stepper for each method, and what the summary says of their rule and their spaces."""

    steppers: dict[str, TimeStepper]
    rule: StepRule
    summary: dict[str, Any]
    limit_seconds: float

    @property
    def solutions(self) -> Solutions:
        return {name: stepper.solution for name, stepper in self.steppers.items()}


def set_up(methods: Methods, steps: int, gaps: dict[int, int], notice: Notice) -> Setup:
    """Choose the step rule and the split, find the step limits, and factorise."""
    start, rule = time.perf_counter(), methods.rule_of_run(steps)
    if PARTIALLY_EXPLICIT in methods.names:
        methods.system(PARTIALLY_EXPLICIT, rule)
    choosing, limits = time.perf_counter() - start, None  # that method's own work
    try:  # now, while no method holds a factorisation
        limits = step_limits(methods.published_split, rule) if methods.offline else None
    except RunError as error:
        notice(f"the step limits could not be found: {error}")
    limit_seconds, steppers = time.perf_counter() - start - choosing, {}
    for name in methods.names:
        start, options = time.perf_counter(), methods.solver_options(name)
        steppers[name] = stepper = TimeStepper(methods.system(name, rule), rule, gaps, options)
        spent = time.perf_counter() - start
        stepper.solution.seconds = spent + choosing * (name == PARTIALLY_EXPLICIT)
        used = methods.comm.bcast(set().union(*(own.used for own in stepper.scheme.solvers)))
        if unused := sorted(set(options.given) - used):
            notice(f"solve.petsc: PETSc did not use {', '.join(unused)}; check the spelling")
    convection = "implicit" if rule.implicit_flow else "explicit"
    end, offline = methods.time.end, methods.offline.summary if methods.offline else None
    timing = {"end": end, "step": rule.step, "order": rule.order, "convection": convection}
    summary = {"time": timing, "offline": offline, "stability": limits}
    return Setup(steppers, rule, summary, limit_seconds)
