"""The fine corrections of a named multiscale method: doubled until it is near enough to `fine`."""

from dataclasses import dataclass, replace

import numpy as np

from app.case.schema import CEM, CEM_ENRICHED, FINE, Case
from app.discrete.schedule import OutputTimes
from app.fine.problem import FineProblem
from app.model.defaults import MOST_CORRECTIONS
from app.multiscale.offline import Offline
from app.runtime.arrays import Floats
from app.runtime.display import Progress
from app.studies.integrators import ToTolerance, to_tolerance
from app.studies.methods import Methods
from app.studies.sample import Sample, may_be_sampled
from app.studies.trials import distance_from_fine, trial_of

# Of the tolerance: for `fine` in time, as for a coarse method's trial; and for that method's run.
_TRIAL_SHARE, _RUN_SHARE = 0.1, 0.3
_FIRST_CORRECTIONS, _MOST_PER_SCENARIO = 4, 256
_MOST_NUMBERS = 5e8  # in all corrections together
_FEW_CORRECTIONS = 32  # up to these, waves may still gain nothing from a doubling
_LEAST_GAIN = 1.15  # by which a doubling must divide the error after that


@dataclass(frozen=True, eq=False)
class ChosenSpace:
    """A case with its corrections, its methods, and each coarse method's distance from `fine`."""

    case: Case
    methods: Methods
    errors: dict[str, Floats]
    fine: ToTolerance | None  # unless a sample has stood for it
    integrators: dict[str, ToTolerance]  # of the methods that need no steps
    left: float  # of the tolerance, for the steps of that method
    solves: int  # on the fine mesh, besides those of `fine`


def choose_space(
    case: Case,
    problem: FineProblem,
    offline: Offline,
    schedule: OutputTimes,
    tolerance: float,
    may_grow: bool,
    progress: Progress,
) -> ChosenSpace:
    """Start from the case's own corrections, and add more only if it `may_grow`.

    A sample can only pass the plain space: corrections would change which scenario is the worst.
    """
    spaces = {m: CEM if m == CEM else CEM_ENRICHED for m in case.solve.methods if m != FINE}
    names, solves = sorted(set(spaces.values())), 0
    methods, allowed = Methods(problem, offline, case, progress), (1 - _RUN_SHARE) * tolerance
    if FINE not in case.solve.methods and not methods.is_corrected and may_be_sampled(problem):
        sample = Sample(methods, names[0], schedule, tolerance, progress)
        found = methods.comm.bcast({name: sample.errors(methods, name) for name in names})
        left, solves = tolerance - _worst(found), sample.solves
        if _worst(found) <= allowed:
            named = (name for name in names if name in case.solve.methods)
            ready = {name: to_tolerance(methods, name, schedule, left, progress) for name in named}
            errors = {method: found[space] for method, space in spaces.items()}
            return ChosenSpace(case, methods, errors, None, ready, left, solves)
    share, stops = _TRIAL_SHARE * tolerance, range(schedule.last + 1)
    fine, best, earlier = to_tolerance(methods, FINE, schedule, share, progress), None, np.inf
    while True:
        ready, found = {}, {}
        for name in names:
            ready[name] = to_tolerance(methods, name, schedule, share, progress)
            pair = (trial_of(methods, one, stops, progress) for one in (ready[name], fine))
            found[name] = distance_from_fine(next(pair), next(pair))
        found, steps = methods.comm.bcast(found), case.multiscale.corrections or 0
        worst, solves = _worst(found), solves + steps * len(case.runs)
        if best is None or worst < _worst(best.errors):
            errors = {method: found[space] for method, space in spaces.items()}
            left = tolerance - share - float(np.nan_to_num(found.get(CEM_ENRICHED, 0.0)).max())
            best = ChosenSpace(case, methods, errors, fine, ready, left, 0)
        stalled = steps > _FEW_CORRECTIONS and worst * _LEAST_GAIN > earlier
        steps, earlier = max(2 * steps, _FIRST_CORRECTIONS), worst
        if worst <= allowed - share or not may_grow or stalled or not _fits(problem, steps):
            return replace(best, solves=solves)
        case = replace(case, multiscale=replace(case.multiscale, corrections=steps))
        methods = Methods(problem, offline, case, progress)


def _worst(errors: dict[str, Floats]) -> float:
    return float(np.nan_to_num([*errors.values()]).max())


def _fits(problem: FineProblem, steps: int) -> bool:
    fields = 1 + sum(bool(term.drift) for term in problem.equation.terms)
    functions = steps * fields * problem.inputs.initial.shape[1]
    numbers = functions * problem.domain.comm.allreduce(problem.domain.owned_count)
    return (
        steps <= _MOST_PER_SCENARIO and functions <= MOST_CORRECTIONS and numbers <= _MOST_NUMBERS
    )
