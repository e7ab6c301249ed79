"""What solves a method to a tolerance in time: modes, Krylov spaces, or steps chosen by trials."""

from dataclasses import replace

import numpy as np

from app.case.schema import PARTIALLY_EXPLICIT
from app.discrete.measures import relative
from app.discrete.schedule import OutputTimes
from app.krylov.integrator import KrylovIntegrator, serves
from app.krylov.modal import ModalIntegrator, decouples
from app.runtime.arrays import Floats
from app.runtime.display import Progress
from app.stepping.planned import PlannedStepper, StepPlan
from app.studies.methods import Methods
from app.studies.trials import measured, trial_of

_FIRST_STEPS, _MOST_STEPS = 25, 50_000  # the most are those of the coarser of two trials
_MOST_DOUBLINGS = 2  # between two trials, since the error need not follow its order yet
_AIM = 0.8  # of the tolerance
_ROUNDING = 1e-11
_MODAL_FROM = 6  # scenarios, whose Krylov spaces cost what the eigenvectors do

type ToTolerance = KrylovIntegrator | ModalIntegrator | PlannedStepper


def to_tolerance(
    methods: Methods, method: str, schedule: OutputTimes, tolerance: float, progress: Progress
) -> ToTolerance:
    """An integrator at t = 0. Its `error` is known once it has reached the end."""
    system = methods.unsplit(method)
    if method == PARTIALLY_EXPLICIT or not serves(system):
        return _by_trials(methods, method, schedule, tolerance, progress)
    options = methods.solver_options(method)
    if system.inputs.initial.shape[1] >= _MODAL_FROM and not options.given and decouples(system):
        modal = ModalIntegrator(system, schedule)
        if methods.comm.bcast(bool(modal.error.max() <= tolerance)):
            return modal
    known = methods.background, options, progress
    return KrylovIntegrator(methods.comm, system, schedule, tolerance, *known)


def planned(
    methods: Methods, method: str, plan: StepPlan, tolerance: float | None = None
) -> PlannedStepper:
    """A method's stepper for this plan. A split is made for the longest step.

    With a tolerance, its solver is one for few solves.
    """
    rule = methods.rule_of_step(float(plan.lengths.max()))
    options = replace(methods.solver_options(method), tolerance=tolerance)
    return PlannedStepper(methods.system(method, rule), plan, rule, options)


def _by_trials(
    methods: Methods, method: str, schedule: OutputTimes, tolerance: float, progress: Progress
) -> PlannedStepper:
    """The halved plan is kept, and the whole distance counts as its error.

    That is about three times too much at order 2, but right for waves that neither plan resolves.
    """
    (_, finer), errors, solves = tried_steppers(methods, method, schedule, tolerance, progress)
    finer.error, finer.trial_solves = errors, solves
    finer.factorise()
    return finer


def tried_steppers(
    methods: Methods,
    method: str,
    schedule: OutputTimes,
    tolerance: float,
    progress: Progress,
    most: int = _MOST_STEPS,
) -> tuple[list[PlannedStepper], Floats, int]:
    """Compare a plan with its halved steps, and refine it up to each output that is too far off.

    Gives the steppers of the last two plans, their distance per scenario, and the solves taken.
    """
    longest = schedule.end / _FIRST_STEPS
    if method == PARTIALLY_EXPLICIT and methods.has_fixed_split:
        longest = schedule.end / methods.least_steps(_FIRST_STEPS)
    plan = StepPlan.landing(methods.unsplit(method), schedule, longest)
    stops, solves = range(schedule.last + 1), 0
    while True:
        pair = [planned(methods, method, own) for own in (plan, plan.times(2))]
        coarser, finer = (trial_of(methods, own, stops, progress) for own in pair)
        found, gaps = measured(coarser, finer)
        solves += 3 * int(plan.counts.sum()) * gaps.shape[2]
        with np.errstate(all="ignore"):
            errors = np.array([relative(own, found.scales).max(axis=0) for own in gaps])
        errors = methods.comm.bcast(np.nan_to_num(errors, nan=0, posinf=1))
        if errors.max() <= max(tolerance, _ROUNDING):
            break
        later = np.maximum.accumulate(errors.max(axis=1)[::-1])[::-1]
        wanted = np.ceil(np.log2(np.maximum(later / (_AIM * tolerance), 1)) / 2)
        served = plan.outputs.searchsorted(np.arange(1, len(plan.breaks)))
        refined = plan.times(2 ** np.minimum(wanted, _MOST_DOUBLINGS).astype(np.int64)[served])
        if refined.counts.sum() > max(most, 4 * len(plan.counts)):
            break
        plan = refined
    return pair, errors.max(axis=0), solves
