"""A solution with the scheme that advances it."""

import copy
import functools
from collections import Counter
from collections.abc import Callable

from app.discrete.solution import Solution
from app.discrete.system import System
from app.linalg.matrix import is_dense
from app.linalg.solvers import DEFAULT_OPTIONS, SolverOptions
from app.runtime.arrays import Floats
from app.stepping.bounded import Bounded
from app.stepping.damped_midpoint import DampedMidpoint, may_ring
from app.stepping.implicit_flow import ImplicitFlow
from app.stepping.propagator import Propagator, best_stride
from app.stepping.rule import StepRule
from app.stepping.scheme import Scheme
from app.stepping.semi_implicit import SemiImplicit


class TimeStepper:
    """Advances one system. `gaps` says how often each number of steps will be asked for at once."""

    def __init__(
        self,
        system: System,
        rule: StepRule,
        gaps: dict[int, int],
        options: SolverOptions = DEFAULT_OPTIONS,
    ) -> None:
        self.solution, self._propagator = Solution(system), None
        self.kept: dict[int, Floats] = {}  # u at each stop, by its index, once `keep` is called
        with self.solution.timed():
            self._scheme_of = schemes_by_flow(system, rule, options)
            self.scheme, is_steady = self._scheme_of(0), system.inputs.steady and not system.periods
            if is_dense(self.scheme.solvers[0].mat) and is_steady and not system.bounded:
                unknowns, columns = system.inputs.initial.shape
                if gaps and self.scheme.starts_apart:
                    first = max(gaps)
                    gaps = dict(Counter(gaps) - Counter([first]) + Counter([first - 1]))
                    gaps.pop(0, None)
                if stride := best_stride(unknowns, system.equation.fields, columns, gaps):
                    self._propagator = Propagator(self.scheme, stride, self.scheme.inputs(1))
            if not self._propagator:
                self.scheme.expect(sum(gap * count for gap, count in gaps.items()))
        self.solution.solver = self.scheme.solvers[0].summary
        self.stride = self._propagator.stride if self._propagator else 1  # best taken at once

    @property
    def used_options(self) -> set[str]:
        return set().union(*(own.used for own in self.scheme.solvers))

    def restarted(self) -> "TimeStepper":
        """A stepper at t = 0 that shares this one's factorisations."""
        again = copy.copy(self)
        again.solution, again.kept = Solution(self.solution.system), {}
        return again

    def keep(self) -> None:
        """Hold on to u at every stop, so that a study need not solve for it again."""
        self.kept[self.solution.index] = self.solution.state.u.copy(order="F")

    def prepare(self, index: int) -> bool:
        """Steps need nothing ahead of them."""
        return True

    def advance_to(self, index: int) -> None:
        """Step until the solution has this index."""
        solution = self.solution
        with solution.timed():
            while solution.index < index:
                solution.enter(solution.system.flow_at(sum(self.scheme.span(solution.index)) / 2))
                self.scheme = self._scheme_of(solution.flow)
                inputs, steps = self.scheme.inputs(solution.index), 1
                plain = solution.index or not self.scheme.starts_apart
                if self._propagator and plain and index - solution.index >= self.stride:
                    solution.state, steps = self._propagator.jump(solution.state), self.stride
                else:
                    solution.state = self.scheme.step(solution.index, solution.state, inputs)
                solution.bound.add(inputs, steps * self.scheme.rule.step)
                solution.index += steps
        if self.kept:
            self.keep()


def schemes_by_flow(
    system: System, rule: StepRule, options: SolverOptions
) -> Callable[[int], Scheme]:
    """The scheme under the flow of each number. The latest two are kept."""

    @functools.lru_cache(2)
    def scheme(flow: int) -> Scheme:
        own = system.under(flow)
        return scheme_for(own, rule)(own, rule, options)

    return scheme


def scheme_for(
    system: System, rule: StepRule
) -> Callable[[System, StepRule, SolverOptions], Scheme]:
    """The kind of scheme that steps this system by this rule."""
    if system.bounded:
        return Bounded
    if not rule.implicit_flow:
        return SemiImplicit
    return DampedMidpoint if may_ring(system, rule) else ImplicitFlow
