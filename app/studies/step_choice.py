"""The number of steps: as the case gives it, or with step = "auto" from trial runs."""

import math
from collections.abc import Sequence

from app.case import schema
from app.case.timing import least_parts
from app.discrete.schedule import EqualSteps, steps_for
from app.runtime.display import Display
from app.stepping.stepper import TimeStepper
from app.studies.methods import Methods
from app.studies.time_error import time_error

_WANTED_TIME_ERROR = 0.01
_FIRST_STEPS, _MOST_STEPS = 100, 6400
_MOST_DOUBLINGS = 2  # between two trials, since the error need not follow its order yet


def choose_steps(
    case: schema.Case, methods: Methods, switches: Sequence[float], display: Display
) -> int:
    """As many as are needed, and as many more as land on each output time and change of flow."""
    parts = least_parts(case, switches)
    first = math.ceil(_FIRST_STEPS / parts) * parts if switches else _FIRST_STEPS
    return math.ceil(_needed_steps(case, methods, first, display) / parts) * parts


def _needed_steps(case: schema.Case, methods: Methods, steps: int, display: Display) -> int:
    """Double the steps of trial runs until their error is small, unless the case gives its step."""
    if not isinstance(case.time.step, str):
        return steps_for(case.time.end, case.time.step)
    method = schema.FINE if schema.FINE in methods.names else schema.CEM
    while steps < _MOST_STEPS:
        rule = methods.rule(steps)
        stepper = TimeStepper(
            methods.system(method, rule), rule, {}, methods.solver_options(method)
        )
        rows = EqualSteps(case.time.end, steps, min(case.output.every, steps // 10), 0).rows()
        errors = time_error(methods, method, stepper, rows, display.progress)
        excess = methods.comm.bcast(float(errors.max())) / _WANTED_TIME_ERROR
        if not excess > 1:
            break
        doublings = math.ceil(min(math.log2(excess) / case.time.order, _MOST_DOUBLINGS))
        steps = min(steps * 2**doublings, _MOST_STEPS)
    else:
        if not case.output.estimates:
            display.notice(
                f'time.step = "auto" stops at {steps} steps, which may not bring the time error '
                f"under {_WANTED_TIME_ERROR:.0%}; set solve.tolerance in its place"
            )
    if schema.PARTIALLY_EXPLICIT in methods.names and methods.has_fixed_split:
        return methods.least_steps(steps)
    return steps
