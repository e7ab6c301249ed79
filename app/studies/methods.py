"""The four methods: each is a system, and a rule to step it by."""

import dataclasses
import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from app.case import schema
from app.discrete.system import System
from app.fine.explicit_growth import grows
from app.fine.problem import FineProblem, fine_system
from app.linalg.solvers import SolverOptions
from app.model.medium import cell_means
from app.multiscale.coarse import coarse_system
from app.multiscale.offline import Offline
from app.multiscale.space import SECOND, CoarseSpace
from app.runtime.arrays import Floats
from app.runtime.display import Progress
from app.runtime.errors import InputError
from app.runtime.resources import release
from app.stepping.growth import may_grow
from app.stepping.rule import StepRule
from app.stepping.stability import SAFE_SHARE, Split, split_for
from app.studies.corrections import correcting_fields

_TOLERATED_GROWTH = 0.25  # the logarithm of what explicit convection may gain in a whole run
_SUSPECTED_GROWTH = 1.0  # the same by a crude bound for the explicit functions, which is then tried


class Methods:
    """The systems and step rules of a case's methods. A system is built when it is first needed."""

    def __init__(
        self,
        problem: FineProblem,
        offline: Offline | None,
        case: schema.Case,
        progress: Progress = lambda *_: None,
    ) -> None:
        """`progress` is that of the fine corrections."""
        self.problem, self.offline, self.comm = problem, offline, problem.domain.comm
        self.names, self.time, self._petsc = case.solve.methods, case.time, case.solve.petsc
        self.has_fixed_split = case.multiscale.split != schema.AUTO
        self._case, self._progress = case, progress
        self.is_corrected = bool(case.multiscale.corrections)
        release()  # what the offline stage left behind
        self._systems: dict[str, System] = {}
        self._fields: Floats | None = None
        self._splits: dict[StepRule, Split] = {}

    def _built(self, method: str) -> System:
        if method not in self._systems and method == schema.FINE:
            self._systems[method] = fine_system(self.problem)
        elif method not in self._systems:
            assert self.offline
            known = self.problem, self.offline, method != schema.CEM, self._correcting_fields()
            self._systems[method] = coarse_system(*known)
        return self._systems[method]

    def _correcting_fields(self) -> Floats | None:
        case, horizon = self._case, self.problem.choices.horizon
        if self._fields is None and (steps := case.multiscale.corrections):
            known = horizon, steps, bool(case.solve.tolerance), self._progress
            self._fields = correcting_fields(self._built(schema.FINE), *known)
        return self._fields if self._fields is not None and self._fields.shape[1] else None

    def of_scenarios(self, columns: list[int], names: Iterable[str]) -> "Methods":
        """These methods for some scenarios alone. Their spaces are those of all scenarios."""
        problem = dataclasses.replace(
            self.problem, inputs=self.problem.inputs.of_scenarios(columns)
        )
        some = Methods(problem, self.offline, self._case)
        for name in names:
            system = self._built(name)
            some._systems[name] = dataclasses.replace(
                system, inputs=system.inputs.of_scenarios(columns)
            )
        return some

    @cached_property
    def published_split(self) -> Split:
        """The system on V¹ ⊕ V², with all of V² explicit."""
        assert self.offline
        space, system = self.offline.space, self._built(schema.CEM_ENRICHED)
        second = space.kinds[space.rows] == SECOND
        return Split(system, np.pad(second, (0, len(system.given) - len(second))))

    @cached_property
    def background(self) -> Floats:
        """Per scenario, the value nearest to 0 in the range of the initial values."""
        initial = self.problem.inputs.initial[~self.problem.boundary.given]
        own = initial.min(axis=0, initial=np.inf), -initial.max(axis=0, initial=-np.inf)
        low, high = np.min(self.comm.allgather(own), axis=0) * [[1], [-1]]
        return np.where(low <= high, np.clip(0, low, high), 0)

    def rule(self, steps: int) -> StepRule:
        """The rule for these steps. Convection is explicit, unless that would let errors grow."""
        rule, medium = self.midpoint_rule(steps), self.problem.medium
        if self.time.order == 2:
            return rule
        equation = self.problem.equation
        is_unlike_the_papers = (
            equation.exchanges or equation.inlets or self.problem.later or self._case.modflow
        )
        if self.problem.stabilisation == schema.BOUNDED or is_unlike_the_papers:
            return StepRule(rule.step, 1, implicit_flow=True)
        rule = StepRule(rule.step, 1, implicit_flow=False)
        gains = [rule.gain(term.decay) for term in medium.terms]
        implicit = grows(self.problem.domain, medium, rule.step, gains, _TOLERATED_GROWTH / steps)
        return StepRule(rule.step, 1, implicit)

    def midpoint_rule(self, steps: int, damped: bool = False) -> StepRule:
        """The rule of order 2. Waves ring if they outlast the run, or with `damped` the step."""
        return self.rule_of_step(self.time.end / steps, damped)

    def rule_of_step(self, step: float, damped: bool = False) -> StepRule:
        """The same, by the length of the step."""
        return StepRule(step, 2, True, 1 / step if damped else 2 / self.problem.choices.horizon)

    def rule_of_run(self, steps: int) -> StepRule:
        """That rule, unless explicit convection would upset the explicit functions."""
        if (kept := self.problem.choices.implicit_flow) is not None and self.time.order == 1:
            return StepRule(self.time.end / steps, 1, kept)
        rule, medium = self.rule(steps), self.problem.medium
        if rule.implicit_flow or schema.PARTIALLY_EXPLICIT not in self.names:
            return rule
        assert self.offline
        split, carried = self.published_split, self._carrying_rate(self.offline.space)
        if not carried or self._limit(rule) == math.inf:
            return rule
        frequency = min(math.sqrt(split.largest), 2 / rule.step)
        growth = carried * (carried + frequency) * rule.step / 2
        held = min(min(term.decay for term in medium.terms), 1 / rule.step) / 2
        refused = self.has_fixed_split and rule.step > self._limit(rule)
        if refused or (growth - held) * self.time.end <= _SUSPECTED_GROWTH:
            return rule
        upset = may_grow(self.system(schema.PARTIALLY_EXPLICIT, rule), rule, steps)
        return StepRule(rule.step, 1, implicit_flow=self.comm.bcast(upset))

    def _carrying_rate(self, space: CoarseSpace) -> float:
        """The largest speed in a block, times the wave number that its functions reach."""
        domain, rates = space.domain, [0.0]
        speeds = np.max(
            [np.linalg.norm(cell_means(f), axis=1) for f in self.problem.medium.flows], 0
        )
        for block in space.blocks:
            density = (
                space.counts[block.id, : SECOND + 1].sum() / domain.cell_volumes[block.cells].sum()
            )
            rates.append(4 * speeds[block.cells].max() * density ** (1 / domain.dimension))
        return float(max(domain.comm.allgather(max(rates))))

    def _limit(self, rule: StepRule) -> float:
        return self.published_split.stable_step(rule.order, rule.implicit_flow)

    def unsplit(self, method: str) -> System:
        """A method's system with every unknown implicit."""
        return self._built(schema.CEM_ENRICHED if method == schema.PARTIALLY_EXPLICIT else method)

    def system(self, method: str, rule: StepRule) -> System:
        """A method's system. That of `partially-explicit` is split for this rule."""
        if method != schema.PARTIALLY_EXPLICIT:
            return self._built(method)
        split = self.published_split
        if not self.has_fixed_split:
            split = self._splits[rule] = self._splits.get(rule) or split_for(split, rule)
        elif rule.step > self._limit(rule):
            raise InputError(
                f"time.step: {rule.step:.4g} is unstable with a fixed split, whose limit is "
                f"{self._limit(rule):.4g}; use step = {self._safe_step(rule):g}, "
                'or multiscale.split = "auto"'
            )
        return dataclasses.replace(split.system, implicit=~split.explicit)

    def least_steps(self, steps: int) -> int:
        """The fewest steps, from these up, at which the published split is stable."""
        while True:
            rule = self.rule_of_run(steps)
            limit = SAFE_SHARE * self._limit(rule)
            if rule.step <= limit:
                return steps
            steps = max(steps + 1, math.ceil(self.time.end / limit))

    def _safe_step(self, rule: StepRule) -> float:
        """Rounded down to two digits."""
        end = self.time.end
        step = end / self.least_steps(round(end / rule.step))
        unit = 10.0 ** (math.floor(math.log10(step)) - 1)
        return math.floor(step / unit) * unit

    def solver_options(self, method: str) -> SolverOptions:
        """The user's PETSc options for this method."""

        def owner(name: str) -> str:
            prefixes = map(schema.options_prefix, schema.METHODS)
            return max((prefix for prefix in prefixes if name.startswith(prefix)), key=len)

        prefix = schema.options_prefix(method)
        return SolverOptions(prefix, {k: v for k, v in self._petsc.items() if owner(k) == prefix})
