"""The error of the time steps, from a more accurate run of the same system."""

from collections.abc import Sequence

import numpy as np

from app.case.schema import CEM_ENRICHED, PARTIALLY_EXPLICIT
from app.discrete.schedule import EqualSteps, OutputTimes
from app.discrete.system import System
from app.krylov.integrator import KrylovIntegrator, serves
from app.linalg.solvers import DEFAULT_OPTIONS
from app.runtime.arrays import Floats
from app.runtime.display import Progress
from app.stepping.stepper import TimeStepper
from app.studies.methods import Methods
from app.studies.trials import distance, trial, trial_of

_SAME_STEP_FROM = 500  # steps of order 1; the midpoint rule is far ahead by then
_COUPLED_UP_TO = {1: 3_000_000, 2: 300_000, 3: 30_000}  # fine nodes, by dimension
_MOST_UNKNOWNS, _MOST_ROWS = 30_000, 2000  # of a run whose true error is found
_FIRST_TOLERANCE = 0.01
_MARGIN = 5  # the reference is at least this much nearer to the truth than the run
_NEGLIGIBLE = 1e-4


def can_couple(system: System) -> bool:
    """Whether the factorisation that implicit convection needs is cheap enough for a trial."""
    return not system.dimension or system.count(system.implicit) <= _COUPLED_UP_TO[system.dimension]


def true_time_error(
    methods: Methods, method: str, stepper: TimeStepper, schedule: EqualSteps, progress: Progress
) -> Floats | None:
    """The distance from the solution without steps. None where that is not cheap to find."""
    system, rows = methods.unsplit(method), schedule.rows()
    if not serves(system) or system.count(system.implicit) > _MOST_UNKNOWNS or rows[_MOST_ROWS:]:
        return None
    times = [schedule.time(row) for row in rows]
    outputs, tolerance = OutputTimes.of(times[-1], times), _FIRST_TOLERANCE
    while True:
        known = outputs, tolerance, methods.background, DEFAULT_OPTIONS, progress
        exact = KrylovIntegrator(methods.comm, system, *known, may_restart=False)
        if exact.error.max() > tolerance:
            return None
        reference = trial_of(methods, exact, range(len(rows)), progress)
        error = methods.comm.bcast(distance(trial_of(methods, stepper, rows, progress), reference))
        if not np.any(_MARGIN * exact.error > np.maximum(error, _NEGLIGIBLE)):
            return error
        tolerance = max(np.nanmin(error, initial=tolerance), _NEGLIGIBLE) / (2 * _MARGIN)


def time_error(
    methods: Methods, method: str, stepper: TimeStepper, rows: Sequence[int], progress: Progress
) -> Floats:
    """The error of this stepper's history, which has these rows, per scenario.

    The reference is the midpoint rule where that is affordable, since halving a step of order 1
    does not show the fast waves that both steps damp away.
    """
    used, steps = stepper.scheme.rule, rows[-1]
    parts, rule, share = 2, methods.rule(2 * steps), 1 - 0.5**used.order
    if used.order == 1 and can_couple(stepper.solution.system):
        parts, share = 2 if steps <= _SAME_STEP_FROM else 1, 1
        rule = methods.midpoint_rule(parts * steps, damped=True)
    unsplit = CEM_ENRICHED if method == PARTIALLY_EXPLICIT else method
    reference = trial(methods, unsplit, rule, [parts * row for row in rows], progress)
    return distance(trial_of(methods, stepper, rows, progress), reference) / share
