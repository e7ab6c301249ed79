"""The fine corrections of a named multiscale method: doubled until it is near enough to `fine`."""

from dataclasses import dataclass, replace

import numpy as np

from app.case.schema import CEM, CEM_ENRICHED, FINE, Case
from app.discrete.schedule import OutputTimes
from app.fine.problem import FineProblem
from app.multiscale.offline import Offline
from app.runtime.arrays import Floats
from app.runtime.display import Progress
from app.studies.integrators import ToTolerance, to_tolerance
from app.studies.methods import Methods
from app.studies.sample import Sample
from app.studies.trials import distance_from_fine, trial_of

# Of the tolerance: for `fine` in time, as for a coarse method's trial; and for that method's run.
_TRIAL_SHARE, _RUN_SHARE = 0.1, 0.3
_FIRST_CORRECTIONS, _MOST_CORRECTIONS = 4, 256
_MOST_FUNCTIONS, _MOST_NUMBERS = 2500, 5e8  # of all corrections together
_FEW_CORRECTIONS = 32  # up to these, waves may still gain nothing from a doubling
_LEAST_GAIN = 1.15  # by which a doubling must divide the error after that
_SAMPLED_FROM = 6  # scenarios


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
    """Start from the case's own corrections, and add more only if it `may_grow`."""
    spaces = {m: CEM if m == CEM else CEM_ENRICHED for m in case.solve.methods if m != FINE}
    names, count = sorted(set(spaces.values())), len(case.runs)
    methods, share, solves = Methods(problem, offline, case, progress), _TRIAL_SHARE * tolerance, 0
    fine, sample, allowed = None, None, (1 - _RUN_SHARE) * tolerance
    if count >= _SAMPLED_FROM and FINE not in case.solve.methods:
        sample = Sample(methods, names[0], schedule, tolerance, progress)
    else:
        fine, allowed = to_tolerance(methods, FINE, schedule, share, progress), allowed - share
    best, earlier, stops = None, np.inf, range(schedule.last + 1)
    while True:
        integrators, found = {}, {}
        for name in names:
            if sample:
                found[name] = sample.errors(methods, name)
                continue
            assert fine
            integrators[name] = to_tolerance(methods, name, schedule, share, progress)
            pair = (trial_of(methods, one, stops, progress) for one in (integrators[name], fine))
            found[name] = distance_from_fine(next(pair), next(pair))
        found, steps = methods.comm.bcast(found), case.multiscale.corrections or 0
        worst, solves = float(np.nan_to_num([*found.values()]).max()), solves + steps * count
        if best is None or worst < best[0]:
            best = worst, case, methods, found, integrators
        stalled = steps > _FEW_CORRECTIONS and worst * _LEAST_GAIN > earlier
        steps, earlier = max(2 * steps, _FIRST_CORRECTIONS), worst
        if worst <= allowed or not may_grow or stalled or not _fits(problem, steps):
            break
        case = replace(case, multiscale=replace(case.multiscale, corrections=steps))
        methods = Methods(problem, offline, case, progress)
    worst, case, methods, found, integrators = best
    errors = {method: found[space] for method, space in spaces.items()}
    left = tolerance - share * (sample is None)
    if sample:
        solves, goal = solves + sample.solves, max(left - worst, share)
        named = (name for name in names if name in case.solve.methods)
        integrators = {own: to_tolerance(methods, own, schedule, goal, progress) for own in named}
    left -= float(np.nan_to_num(found.get(CEM_ENRICHED, 0.0)).max())
    return ChosenSpace(case, methods, errors, fine, integrators, left, solves)


def _fits(problem: FineProblem, steps: int) -> bool:
    fields = 1 + sum(bool(term.drift) for term in problem.equation.terms)
    functions = steps * fields * problem.inputs.initial.shape[1]
    numbers = functions * problem.domain.comm.allreduce(problem.domain.owned_count)
    return steps <= _MOST_CORRECTIONS and functions <= _MOST_FUNCTIONS and numbers <= _MOST_NUMBERS
