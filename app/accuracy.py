"""Errors that can be estimated without a reference, and the step that keeps one of them small."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from app.case import model
from app.fine.resolution import missed_share
from app.methods import Methods
from app.multiscale.build import Progress
from app.output.measures import norms, relative
from app.stepping.march import March
from app.stepping.rule import Rule
from app.stepping.schedule import steps_for
from meshes.arrays import Floats

_WANTED_TIME_ERROR = 0.01
_FIRST_STEPS, _MOST_STEPS = 100, 6400
_PILOT_STOPS = 10
_HALVE_UP_TO = 500  # steps; a longer run is compared with one of half as many, which costs less
_MIDPOINT_UP_TO = {2: 300_000, 3: 30_000}  # fine nodes, by dimension
_FADED = 1e-3  # of the largest norm so far: errors are not measured against less than this


@dataclass(frozen=True)
class Estimates:
    """Relative L² errors at the end time, per scenario."""

    multiscale: Floats | None
    time: Floats


def choose_steps(methods: Methods, progress: Progress, notice: Callable[[str], None]) -> int:
    """With step = "auto", double the steps of trial runs until they agree."""
    case = methods.problem.case
    if not isinstance(case.time.step, str):
        return steps_for(case.time.end, case.time.step)
    method = model.FINE if model.FINE in case.solve.methods else model.CEM
    steps = _FIRST_STEPS
    # Trial runs that step over a short pulse would agree on having seen nothing.
    while steps < _MOST_STEPS and missed_share(methods.problem, steps)[0] > _WANTED_TIME_ERROR:
        steps *= 2
    coarser = _pilot(methods, method, methods.rule(steps), progress) if steps < _MOST_STEPS else []
    system = methods.system(method, methods.rule(steps))
    while steps < _MOST_STEPS:
        finer = _pilot(methods, method, methods.rule(2 * steps), progress)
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
        notice(
            f'time.step = "auto" stops at {steps} steps, which may not bring the time error '
            f"under {_WANTED_TIME_ERROR:.0%}; give a shorter time.step"
        )
    if model.PARTIALLY_EXPLICIT in case.solve.methods and case.multiscale.split != model.AUTO:
        return methods.least_steps(steps)
    return steps


def _pilot(
    methods: Methods, method: str, rule: Rule, progress: Progress, stops: int = _PILOT_STOPS
) -> list[Floats]:
    """u at evenly spaced times after the start."""
    steps = round(methods.problem.case.time.end / rule.step)
    gap = steps // stops
    # The user's solver options may not suit a scheme of another order.
    own = rule.order == methods.problem.case.time.order
    start = functools.partial(methods.march, method) if own else March
    march = start(methods.system(method, rule), rule, {gap: stops})
    found = []
    for stop in range(1, stops + 1):
        march.advance_to(stop * gap, lambda done: progress(f"trial of {steps} steps", done, steps))
        found.append(march.state.u)
    return found


def estimate_errors(
    methods: Methods, marches: dict[str, March], peaks: Floats, progress: Progress
) -> dict[str, Estimates]:
    """Space: the distance from V¹ to V¹ ⊕ V². Time: the distance from another run.

    At order 1 that run is of order 2 where it is affordable, since halving the step does not show
    the fast waves that both steps damp away.
    """
    first = next(iter(marches.values()))
    steps, order = first.index, first.rule.order
    other = 2 * steps if steps <= _HALVE_UP_TO else steps // 2

    def final(method: str) -> Floats:
        if method in marches:
            return marches[method].state.u
        return _pilot(methods, method, first.rule, progress, 1)[0]

    def time_error(method: str, u: Floats) -> Floats:
        system = methods.system(method, first.rule)
        rule, share = methods.rule(other), abs(1 - (steps / other) ** order)
        nodes = system.count(system.implicit)
        if order == 1 and nodes <= _MIDPOINT_UP_TO.get(system.dimension or 0, nodes):
            rule, share = Rule(rule.step, 2, implicit_flow=True), 1
        better = _pilot(methods, method, rule, progress, 1)[0]
        size = np.maximum(norms(system, u), _FADED * np.maximum(peaks, norms(system, better)))
        return relative(norms(system, u - better), size) / share

    found = {}
    if model.FINE in marches:
        found[model.FINE] = Estimates(None, time_error(model.FINE, final(model.FINE)))
    if methods.offline:
        richest = (m for m in (model.CEM_ENRICHED, model.PARTIALLY_EXPLICIT) if m in marches)
        plain, rich = final(model.CEM), final(next(richest, model.CEM_ENRICHED))
        second = methods.published_split.explicit
        distance = None
        if methods.enriched.count(second):
            difference = rich.copy()
            difference[~second] -= plain
            size = np.maximum(norms(methods.enriched, rich), _FADED * peaks)
            distance = relative(norms(methods.enriched, difference), size)
        coarse = Estimates(distance, time_error(model.CEM, plain))
        found |= {method: coarse for method in marches if method != model.FINE}
    return found
