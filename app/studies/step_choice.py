"""The number of steps: as the case gives it, or with step = "auto" from trial runs."""

import numpy as np

from app.case import schema
from app.discrete.measures import norms, relative
from app.discrete.schedule import steps_for
from app.runtime.display import Display
from app.studies.methods import Methods
from app.studies.missed_data import missed_share
from app.studies.trials import trial

_WANTED_TIME_ERROR = 0.01
_FIRST_STEPS, _MOST_STEPS = 100, 6400
_STOPS = 10


def choose_steps(case: schema.Case, methods: Methods, display: Display) -> int:
    """Double the steps of trial runs until they agree, unless the case gives its step."""
    if not isinstance(case.time.step, str):
        return steps_for(case.time.end, case.time.step)
    method = schema.FINE if schema.FINE in methods.names else schema.CEM
    steps, bounds = _FIRST_STEPS, methods.problem.domain.bounds
    # Trial runs that step over a short pulse would agree on having seen nothing.
    while steps < _MOST_STEPS and missed_share(case, bounds, steps)[0] > _WANTED_TIME_ERROR:
        steps *= 2
    rule = methods.rule(steps)
    coarser = trial(methods, method, rule, display.progress, _STOPS) if steps < _MOST_STEPS else []
    system = methods.system(method, rule)
    while steps < _MOST_STEPS:
        finer = trial(methods, method, methods.rule(2 * steps), display.progress, _STOPS)
        sizes = np.array([norms(system, u) for u in finer])
        # Earlier times count against the peak: a plume may have left by the end.
        sizes[-1] = np.maximum(sizes[-1], 0.1 * sizes.max(axis=0))
        sizes[:-1] = sizes.max(axis=0)
        changes = np.array([norms(system, a - b) for a, b in zip(finer, coarser, strict=True)])
        error = relative(changes, sizes).max() / (1 - 0.5**case.time.order)
        if error <= _WANTED_TIME_ERROR:
            break
        steps, coarser = 2 * steps, finer
        if error / 2**case.time.order <= _WANTED_TIME_ERROR / 2:
            break
    else:
        display.notice(
            f'time.step = "auto" stops at {steps} steps, which may not bring the time error '
            f"under {_WANTED_TIME_ERROR:.0%}; give a shorter time.step"
        )
    if schema.PARTIALLY_EXPLICIT in methods.names and methods.has_fixed_split:
        return methods.least_steps(steps)
    return steps
