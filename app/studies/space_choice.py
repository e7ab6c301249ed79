"""The fine corrections of a named multiscale method: doubled until it is near enough to `fine`.

Many scenarios are judged by a sample, which has those that a few long steps show to be the worst.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from app.case.schema import CEM, CEM_ENRICHED, FINE, Case
from app.discrete.measures import relative
from app.discrete.schedule import OutputTimes
from app.discrete.solution import Solution
from app.fine.problem import FineProblem
from app.linalg.solvers import DEFAULT_OPTIONS
from app.multiscale.offline import Offline
from app.runtime.arrays import Floats
from app.runtime.display import Progress
from app.stepping.implicit_flow import ImplicitFlow
from app.stepping.rule import StepRule
from app.studies.integrators import ToTolerance, to_tolerance
from app.studies.methods import Methods
from app.studies.trials import Trial, distance_from_fine, measured, trial_of

# Of the tolerance: for `fine` and for a coarse method in time; and what that method may add later.
_TIME_SHARE, _SAMPLED_TIME_SHARE, _STEPS_SHARE = 0.1, 0.2, 0.3
_FIRST_CORRECTIONS, _MOST_CORRECTIONS = 4, 256
_MOST_FUNCTIONS, _MOST_NUMBERS = 2500, 5e8  # of all corrections together
_FEW_CORRECTIONS = 32  # up to these, waves may still gain nothing from a doubling
_LEAST_GAIN = 1.15  # by which a doubling must divide the error after that
_SAMPLED_FROM = 6  # scenarios
_RANKING_STEPS = 2
_UNSEEN = 1.3  # times the sample's worst error: that of a scenario outside it


@dataclass(frozen=True, eq=False)
class ChosenSpace:
    """A case with its corrections, its methods, and each coarse method's distance from `fine`."""

    case: Case
    methods: Methods
    errors: dict[str, Floats]
    fine: ToTolerance  # of all scenarios, or of the sample
    integrators: dict[str, ToTolerance]  # of all scenarios; none for `partially-explicit`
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
    methods, sample = Methods(problem, offline, case, progress), None
    if count >= _SAMPLED_FROM and FINE not in case.solve.methods:
        sample = _worst(methods, names[0], schedule.end, tolerance, progress)
    share = (_SAMPLED_TIME_SHARE if sample else _TIME_SHARE) * tolerance
    judged = methods.of_scenarios(sample, [FINE]) if sample else methods
    fine, stops = to_tolerance(judged, FINE, schedule, share, progress), range(schedule.last + 1)
    allowed = tolerance - share - (share if sample else _STEPS_SHARE * tolerance)
    best, earlier, solves = None, np.inf, _RANKING_STEPS * count * bool(sample)
    while True:
        judged = methods.of_scenarios(sample, names) if sample else methods
        integrators, found = {}, {}
        for name in names:
            integrators[name] = to_tolerance(judged, name, schedule, share, progress)
            pair = (trial_of(judged, one, stops, progress) for one in (integrators[name], fine))
            found[name] = _of_all(distance_from_fine(next(pair), next(pair)), sample, count)
        found, steps = methods.comm.bcast(found), case.multiscale.corrections or 0
        worst, solves = np.nan_to_num([*found.values()]).max(), solves + steps * count
        if best is None or worst < best[0]:
            best = worst, case, methods, found, integrators
        stalled = steps > _FEW_CORRECTIONS and worst * _LEAST_GAIN > earlier
        steps, earlier = max(2 * steps, _FIRST_CORRECTIONS), worst
        if worst <= allowed or not may_grow or stalled or not _fits(problem, steps):
            break
        case = replace(case, multiscale=replace(case.multiscale, corrections=steps))
        methods = Methods(problem, offline, case, progress)
    worst, case, methods, found, integrators = best
    if sample:
        own = (name for name in names if name in case.solve.methods)
        left = max(tolerance - share - worst, share)
        integrators = {name: to_tolerance(methods, name, schedule, left, progress) for name in own}
    errors = {method: found[space] for method, space in spaces.items()}
    left = tolerance - share - float(np.nan_to_num(found.get(CEM_ENRICHED, 0.0)).max())
    return ChosenSpace(case, methods, errors, fine, integrators, left, solves)


def _fits(problem: FineProblem, steps: int) -> bool:
    fields = 1 + sum(bool(term.drift) for term in problem.equation.terms)
    functions = steps * fields * problem.inputs.initial.shape[1]
    numbers = functions * problem.domain.comm.allreduce(problem.domain.owned_count)
    return steps <= _MOST_CORRECTIONS and functions <= _MOST_FUNCTIONS and numbers <= _MOST_NUMBERS


def _of_all(errors: Floats, sample: list[int] | None, count: int) -> Floats:
    if not sample:
        return errors
    found = np.full(count, _UNSEEN * np.nan_to_num(errors).max())
    found[sample] = errors
    return found


def _worst(
    methods: Methods, name: str, end: float, tolerance: float, progress: Progress
) -> list[int]:
    """The scenarios that backward Euler steps show furthest from `fine`: in L², and at a probe."""

    def states(method: str) -> Iterator[Floats]:
        system, rule = methods.unsplit(method), StepRule(end / _RANKING_STEPS, 1, True)
        scheme, state = (
            ImplicitFlow(system, rule, DEFAULT_OPTIONS, tolerance),
            Solution(system).state,
        )
        if methods.comm.allreduce(bool(methods.problem.inputs.initial.any())):
            yield state.u
        for index in range(_RANKING_STEPS):
            state = scheme.step(index, state, scheme.inputs(index))
            progress("ranking the scenarios", index + 1, _RANKING_STEPS)
            yield state.u

    own, fine = (Trial(methods.unsplit(m), states(m), methods.background) for m in (name, FINE))
    found, gaps = measured(own, fine, lambda u, exact: own.system.to_fine(u) - exact)
    errors = np.nan_to_num(relative(gaps.max(axis=0), found.scales))
    sample = [int(errors[0].argmax())]
    others = errors[1:].max(axis=0) if len(errors) > 1 else errors[0]
    sample.append(next(int(i) for i in np.argsort(-others, kind="stable") if i not in sample))
    return list(methods.comm.bcast(sorted(sample)))
