"""Errors that can be estimated without a reference."""

import numpy as np

from app.case.schema import CEM, CEM_ENRICHED, FINE, PARTIALLY_EXPLICIT
from app.discrete.measures import norms, relative
from app.runtime.arrays import Floats
from app.runtime.display import Progress
from app.stepping.rule import StepRule
from app.stepping.stepper import TimeStepper
from app.studies.methods import Methods
from app.studies.trials import trial

_HALVE_UP_TO = 500  # steps; a longer run is compared with one of half as many, which costs less
_MIDPOINT_UP_TO = {2: 300_000, 3: 30_000}  # fine nodes, by dimension
_FADED = 1e-3  # of the largest norm so far: errors are not measured against less than this

type Estimates = dict[str, dict[str, Floats | None]]  # by method and key, with one per scenario


def estimate_errors(
    methods: Methods, steppers: dict[str, TimeStepper], peaks: Floats, progress: Progress
) -> Estimates:
    """Relative L² distances at the end: from V¹ to V¹ ⊕ V², and from a run with other steps.

    At order 1 that run is of order 2 where it is affordable, since halving the step does not show
    the fast waves that both steps damp away.
    """
    first = next(iter(steppers.values()))
    steps, used = first.solution.index, first.scheme.rule
    other = 2 * steps if steps <= _HALVE_UP_TO else steps // 2

    def final(method: str) -> Floats:
        if method in steppers:
            return steppers[method].solution.state.u
        return trial(methods, method, used, progress)[0]

    def time_error(method: str, u: Floats) -> Floats:
        system = methods.system(method, used)
        rule, share = methods.rule(other), abs(1 - (steps / other) ** used.order)
        nodes = system.count(system.implicit)
        if used.order == 1 and nodes <= _MIDPOINT_UP_TO.get(system.dimension or 0, nodes):
            rule, share = StepRule(rule.step, 2, implicit_flow=True), 1
        better = trial(methods, method, rule, progress)[0]
        size = np.maximum(norms(system, u), _FADED * np.maximum(peaks, norms(system, better)))
        return relative(norms(system, u - better), size) / share

    found: Estimates = {}
    if FINE in steppers:
        found[FINE] = {"multiscale": None, "time": time_error(FINE, final(FINE))}
    if methods.offline:
        richest = (m for m in (CEM_ENRICHED, PARTIALLY_EXPLICIT) if m in steppers)
        plain, rich = final(CEM), final(next(richest, CEM_ENRICHED))
        enriched, second = methods.published_split.system, methods.published_split.explicit
        distance = None
        if enriched.count(second):
            difference = rich.copy()
            difference[~second] -= plain
            size = np.maximum(norms(enriched, rich), _FADED * peaks)
            distance = relative(norms(enriched, difference), size)
        coarse = {"multiscale": distance, "time": time_error(CEM, plain)}
        found |= {method: coarse for method in steppers if method != FINE}
    return found
