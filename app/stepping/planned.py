"""Steps of order 2 whose length changes from one output time, or jump in the data, to the next."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from app.discrete.schedule import OutputTimes
from app.discrete.solution import Solution
from app.discrete.system import System
from app.linalg.solvers import SolverOptions
from app.runtime.arrays import Floats, Integers
from app.stepping.rule import StepRule
from app.stepping.scheme import Scheme, UnequalSteps
from app.stepping.stepper import scheme_for

_SAME_TIME = 1e-11  # of the end
_HELD_SCHEMES = 2


@dataclass(frozen=True, eq=False)
class StepPlan:
    """Intervals, each with its number of equal steps."""

    breaks: Floats  # the ends of the intervals, from 0
    counts: Integers
    outputs: Integers  # the break of each output time
    jumps: Integers  # the breaks at which the data jump

    @staticmethod
    def landing(system: System, schedule: OutputTimes, longest: float) -> "StepPlan":
        """The fewest steps, of at most this length, that land on each output time and jump."""
        breaks, near = np.array(schedule.times), _SAME_TIME * schedule.end
        data = system.inputs
        jumps = np.unique(
            np.concatenate([data.forcing.jumps(), data.values.jumps(), system.switches])
        )
        jumps = jumps[np.diff(jumps, prepend=-np.inf) > near]
        jumps = jumps[jumps < schedule.end + near]
        apart = breaks.searchsorted(jumps - near) == breaks.searchsorted(jumps + near)
        breaks = np.union1d(breaks, jumps[apart])
        counts = np.ceil(np.diff(breaks) / longest * (1 - 1e-9)).astype(np.int64)
        places = breaks.searchsorted(schedule.times), breaks.searchsorted(jumps - near)
        return StepPlan(breaks, counts, *places)

    def times(self, factors: Integers | int) -> "StepPlan":
        """With so many times the steps in each interval."""
        return replace(self, counts=self.counts * factors)

    @cached_property
    def lengths(self) -> Floats:
        """Of each interval's steps. Those that differ by rounding share a factorisation."""
        return np.array([float(f"{own:.11g}") for own in np.diff(self.breaks) / self.counts])

    @cached_property
    def firsts(self) -> Integers:
        """The number of steps before each break."""
        return np.append(0, np.cumsum(self.counts))

    @cached_property
    def steps(self) -> UnequalSteps:
        times = np.interp(np.arange(self.firsts[-1] + 1), self.firsts, self.breaks)
        return UnequalSteps(times, frozenset(self.firsts[self.jumps].tolist()))


class PlannedStepper:
    """Advances one system by a plan. Its solution's index counts output times, not steps."""

    stride = 1

    def __init__(
        self, system: System, plan: StepPlan, rule: StepRule, options: SolverOptions
    ) -> None:
        """Each scheme has this rule, but for its step."""
        self.solution, self.plan, self._rule, self._options = Solution(system), plan, rule, options
        self._schemes: dict[tuple[float, int], Scheme] = {}  # the latest is the last
        self.used_options: set[str] = set()
        self.error = np.full(system.inputs.initial.shape[1], np.nan)  # once trials have told it
        self.trial_solves = 0

    def factorise(self) -> None:
        """Make the first scheme now, so that its solver is known even if no step is left."""
        with self.solution.timed():
            self._scheme(self.plan.lengths[0], 0)

    @property
    def solves(self) -> int:
        """One per step and scenario, with those of the trials."""
        return self.trial_solves + int(self.plan.firsts[-1]) * len(self.error)

    def restarted(self) -> "PlannedStepper":
        """A stepper at t = 0 that shares this one's schemes."""
        again = PlannedStepper(self.solution.system, self.plan, self._rule, self._options)
        again._schemes = self._schemes
        return again

    def prepare(self, index: int) -> bool:
        """Steps need nothing ahead of them."""
        return True

    def advance_to(self, index: int) -> None:
        """Step to this output time."""
        solution, plan = self.solution, self.plan
        with solution.timed():
            for interval in range(plan.outputs[solution.index], plan.outputs[index]):
                solution.enter(solution.system.flow_at(plan.breaks[interval : interval + 2].mean()))
                scheme = self._scheme(plan.lengths[interval], solution.flow)
                for step in range(*plan.firsts[interval : interval + 2]):
                    inputs = scheme.inputs(step)
                    solution.state = scheme.step(step, solution.state, inputs)
                    solution.bound.add(inputs, scheme.rule.step)
        steps, solution.index = int(plan.firsts[plan.outputs[index]]), index
        solution.work = {"integrator": "steps", "steps": steps, "solves": self.solves}

    def _scheme(self, length: float, flow: int) -> Scheme:
        earlier = next(reversed(self._schemes.values()), None)
        if not (scheme := self._schemes.pop((length, flow), None)):
            if len(self._schemes) == _HELD_SCHEMES:
                del self._schemes[next(iter(self._schemes))]
            system, rule = self.solution.system.under(flow), replace(self._rule, step=float(length))
            scheme = scheme_for(system, rule)(system, rule, self._options)
            # A scheme that may be dropped cannot count on all the steps of its length.
            if len(set(self.plan.lengths.tolist())) <= _HELD_SCHEMES and not system.periods:
                scheme.expect(int(self.plan.counts[self.plan.lengths == length].sum()))
        self.solution.solver = scheme.solvers[0].summary
        self.used_options |= scheme.solvers[0].used
        if scheme is not earlier:
            scheme.join(self.plan.steps, earlier)
        self._schemes[length, flow] = scheme
        return scheme
