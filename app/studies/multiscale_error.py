"""The error of a coarse space, from a fine solve with as many steps as are cheap."""

from app.case.schema import CEM, CEM_ENRICHED, FINE, PARTIALLY_EXPLICIT
from app.discrete.schedule import EqualSteps
from app.runtime.arrays import Floats
from app.runtime.display import Progress
from app.stepping.rule import StepRule
from app.stepping.stepper import TimeStepper
from app.studies.methods import Methods
from app.studies.time_error import can_couple
from app.studies.trials import Trial, distance, distance_from_fine, trial, trial_of

_SOLVES, _WORK = 400, 2e7  # a trial may take this many fine solves, or this many nodes times solves
_LEAST_STEPS = 25
_MOST_WORK = 1e9


def multiscale_errors(
    methods: Methods, steppers: dict[str, TimeStepper], schedule: EqualSteps, progress: Progress
) -> dict[str, Floats | None]:
    """Per coarse method, the distance of its history from that of `fine` with the same steps."""
    problem, used = methods.problem, next(iter(steppers.values())).scheme.rule
    nodes = methods.comm.allreduce(problem.domain.owned_count)
    scenarios = problem.inputs.initial.shape[1]
    steps = max(int(max(_SOLVES, _WORK / nodes) / scenarios), _LEAST_STEPS)
    if nodes * scenarios * min(steps, schedule.steps) > _MOST_WORK:
        return dict.fromkeys(steppers, _enrichment(methods, used, schedule, progress))
    fine, rule, rows = methods.system(FINE, used), used, schedule.rows()
    if steps < schedule.steps:
        rule = methods.midpoint_rule(steps) if can_couple(fine) else methods.rule(steps)
        rows = list(range(steps + 1))
    if rule.implicit_flow and not can_couple(fine):
        return dict.fromkeys(steppers, _enrichment(methods, used, schedule, progress))
    reference = TimeStepper(fine, rule, {})

    def error(own: Trial) -> Floats:
        return distance_from_fine(own, trial_of(methods, reference, rows, progress))

    if rule == used:
        return {m: error(trial_of(methods, own, rows, progress)) for m, own in steppers.items()}
    spaces = {m: CEM_ENRICHED if m == PARTIALLY_EXPLICIT else m for m in steppers}
    found = {m: error(trial(methods, m, rule, rows, progress)) for m in sorted({*spaces.values()})}
    return {method: found[space] for method, space in spaces.items()}


def _enrichment(
    methods: Methods, rule: StepRule, schedule: EqualSteps, progress: Progress
) -> Floats | None:
    """The distance from V¹ to V¹ ⊕ V². It cannot see what both spaces miss."""
    enriched, second = methods.published_split.system, methods.published_split.explicit
    if not enriched.count(second):
        return None
    plain, rich = (trial(methods, m, rule, schedule.rows(), progress) for m in (CEM, CEM_ENRICHED))
    if methods.is_corrected:  # each by its own functions, so compare them on the fine mesh
        fields = map(enriched.to_fine, rich.states)
        return distance_from_fine(plain, Trial(methods.unsplit(FINE), fields, rich.background))

    def difference(own: Floats, richer: Floats) -> Floats:
        found = richer.copy()
        found[~second] -= own
        return found

    return distance(plain, rich, difference)
