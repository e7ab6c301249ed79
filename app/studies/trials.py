"""Solves that write nothing, and keep only a few values."""

from collections.abc import Callable, Sequence

from mpi4py import MPI

from app.discrete.solution import Solutions
from app.linalg.solvers import DEFAULT_OPTIONS
from app.runtime.arrays import Floats
from app.runtime.display import Progress
from app.stepping.loop import ProgressObserver, solve
from app.stepping.rule import StepRule
from app.stepping.stepper import TimeStepper
from app.studies.methods import Methods


class Samples:
    """An observer that keeps a measure of u at these steps."""

    def __init__(self, stops: Sequence[int], measure: Callable[[Floats], Floats]) -> None:
        self.stops, self.measure, self.values = stops, measure, list[Floats]()

    def next_stop(self, index: int) -> int:
        return self.stops[len(self.values)]

    def observe(self, index: int, solutions: Solutions) -> None:
        if index == self.next_stop(index):
            self.values += [self.measure(solution.state.u) for solution in solutions.values()]

    def take(
        self, comm: MPI.Intracomm, stepper: TimeStepper, progress: Progress, stage: str
    ) -> list[Floats]:
        """Step to the last stop, and give the values."""
        last = self.stops[-1]
        bar = ProgressObserver(comm, [stepper], progress, stage, last)
        solve({stage: stepper}, last, [self, bar])
        return self.values


def trial(
    methods: Methods, method: str, rule: StepRule, progress: Progress, stops: int = 1
) -> list[Floats]:
    """u by this method and rule, at evenly spaced times after the start."""
    steps = round(methods.time.end / rule.step)
    gap = steps // stops
    # The user's solver options may not suit a scheme of another order.
    own = rule.order == methods.time.order
    options = methods.solver_options(method) if own else DEFAULT_OPTIONS
    stepper = TimeStepper(methods.system(method, rule), rule, {gap: stops}, options)
    samples = Samples(range(gap, gap * stops + 1, gap), lambda u: u)
    return samples.take(methods.comm, stepper, progress, f"trial of {steps} steps")
