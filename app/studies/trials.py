"""Solves that write nothing, and the distance between two of them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from app.discrete.measures import ChangeDistance, at_probes, norms
from app.discrete.solution import Solution
from app.discrete.system import System
from app.linalg.solvers import DEFAULT_OPTIONS
from app.runtime.arrays import Floats
from app.runtime.display import Progress
from app.stepping.loop import Integrator, ProgressObserver, solve
from app.stepping.rule import StepRule
from app.stepping.stepper import TimeStepper
from app.studies.methods import Methods


@dataclass(frozen=True, eq=False)
class Trial:
    """A system and its u at some times, each of which is solved for when it is asked for."""

    system: System
    states: Iterable[Floats]
    background: Floats


def trial(
    methods: Methods, method: str, rule: StepRule, stops: Sequence[int], progress: Progress
) -> Trial:
    """A method's u after each of these numbers of steps."""
    # The user's solver options may not suit a scheme of another order.
    own = rule.order == methods.time.order
    options = methods.solver_options(method) if own else DEFAULT_OPTIONS
    gaps = {stops[1] - stops[0]: len(stops) - 1} if len(stops) > 1 else {}
    stepper = TimeStepper(methods.system(method, rule), rule, gaps, options)
    return trial_of(methods, stepper, stops, progress)


def trial_of(
    methods: Methods, stepper: Integrator, stops: Sequence[int], progress: Progress
) -> Trial:
    """The same, by an integrator that is ready. It starts again, and keeps its own solution."""
    stage = "trial"
    if isinstance(stepper, TimeStepper):
        stage, kept = f"trial of {stops[-1]} steps", stepper.kept
        if kept and all(stop in kept for stop in stops):
            return Trial(stepper.solution.system, map(kept.__getitem__, stops), methods.background)
    again = stepper.restarted()
    states = (own.state.u for own in solutions_at(methods, again, stops, progress, stage))
    return Trial(again.solution.system, states, methods.background)


def solutions_at(
    methods: Methods, stepper: Integrator, stops: Sequence[int], progress: Progress, stage: str
) -> Iterator[Solution]:
    """An integrator's solution, as it reaches each of these stops."""
    bar = ProgressObserver(methods.comm, [stepper], progress, stage, stops[-1])
    for stop in stops:
        solve({stage: stepper}, stop, [bar])
        yield stepper.solution


def distance(
    own: Trial, reference: Trial, difference: Callable[[Floats, Floats], Floats] = np.subtract
) -> Floats:
    """The distance of two histories. `difference` gives own less reference, as the latter has u."""
    with np.errstate(all="ignore"):
        return measured(own, reference, difference)[0].value


def distance_from_fine(own: Trial, fine: Trial) -> Floats:
    """That of a coarse history from a fine one."""
    return distance(own, fine, lambda u, exact: own.system.to_fine(u) - exact)


def measured(
    own: Trial, reference: Trial, difference: Callable[[Floats, Floats], Floats] = np.subtract
) -> tuple[ChangeDistance, Floats]:
    """That distance with its scales, and the gaps at each time: in L², then at each probe."""
    system, gaps = reference.system, []
    found = ChangeDistance(system.volume, reference.background)
    with np.errstate(all="ignore"):
        for u, better in zip(own.states, reference.states, strict=True):
            by_probe = at_probes(own.system, u) - at_probes(system, better)
            gaps.append(np.vstack([norms(system, difference(u, better)), by_probe]))
            found.add(gaps[-1], system, better)
    return found, np.abs(gaps)
