"""The four methods: each is a system, and a rule to step it by."""

import dataclasses
import math
from functools import cached_property

import numpy as np

from app.case import model
from app.errors import InputError
from app.fine.medium import cell_means
from app.fine.problem import Problem
from app.fine.stabilisation import explicit_growth
from app.fine.system import fine_system
from app.multiscale.coarse import coarse_system
from app.multiscale.offline import Offline
from app.multiscale.space import SECOND, CoarseSpace
from app.multiscale.stability import SAFE_SHARE, Split, split_for
from app.stepping.growth import may_grow
from app.stepping.march import March
from app.stepping.rule import Rule
from app.stepping.solvers import SolverOptions
from app.system import System

_TOLERATED_GROWTH = 1.0  # the logarithm of what explicit convection may gain in a whole run


class Methods:
    """A system is built when it is first asked for."""

    def __init__(self, problem: Problem, offline: Offline | None) -> None:
        self.problem, self.offline = problem, offline
        self._splits: dict[Rule, Split] = {}

    @cached_property
    def fine(self) -> System:
        return fine_system(self.problem)

    @cached_property
    def cem(self) -> System:
        assert self.offline
        return coarse_system(self.problem, self.offline, enriched=False)

    @cached_property
    def enriched(self) -> System:
        assert self.offline
        return coarse_system(self.problem, self.offline, enriched=True)

    @cached_property
    def published_split(self) -> Split:
        """All of V² explicit."""
        assert self.offline
        space = self.offline.space
        return Split(self.enriched, space.kinds[space.rows] == SECOND)

    def rule(self, steps: int) -> Rule:
        """Convection is explicit, as published, unless that would let errors grow."""
        time = self.problem.case.time
        step = time.end / steps
        if time.order == 2:
            return Rule(step, 2, implicit_flow=True)
        growth = explicit_growth(self.problem.medium, step) * time.end
        return Rule(step, 1, implicit_flow=growth > _TOLERATED_GROWTH)

    def rule_of_run(self, steps: int) -> Rule:
        """The same, unless explicit convection would upset the explicit functions."""
        rule, case, medium = self.rule(steps), self.problem.case, self.problem.medium
        if rule.implicit_flow or model.PARTIALLY_EXPLICIT not in case.solve.methods:
            return rule
        assert self.offline
        split, carried = self.published_split, self._carrying_rate(self.offline.space)
        if not carried or self._limit(rule) == math.inf:
            return rule
        frequency = min(math.sqrt(split.largest), 2 / rule.step)
        growth = carried * (carried + frequency) * rule.step / 2
        held = min(min(term.decay for term in medium.terms), 1 / rule.step) / 2
        refused = case.multiscale.split != model.AUTO and rule.step > self._limit(rule)
        if refused or (growth - held) * case.time.end <= _TOLERATED_GROWTH:
            return rule
        grows = may_grow(self.system(model.PARTIALLY_EXPLICIT, rule), rule, steps)
        return Rule(rule.step, 1, implicit_flow=self.problem.domain.comm.bcast(grows))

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

    def _limit(self, rule: Rule) -> float:
        return self.published_split.stable_step(rule.order, rule.implicit_flow)

    def system(self, method: str, rule: Rule) -> System:
        if method != model.PARTIALLY_EXPLICIT:
            names = {model.FINE: "fine", model.CEM: "cem", model.CEM_ENRICHED: "enriched"}
            return getattr(self, names[method])
        split = self.published_split
        if self.problem.case.multiscale.split == model.AUTO:
            split = self._splits[rule] = self._splits.get(rule) or split_for(split, rule)
        elif rule.step > self._limit(rule):
            raise InputError(
                f"time.step: {rule.step:.4g} is unstable with a fixed split, whose limit is "
                f"{self._limit(rule):.4g}; use step = {self._safe_step(rule):g}, "
                'or multiscale.split = "auto"'
            )
        return dataclasses.replace(self.enriched, implicit=~split.explicit)

    def least_steps(self, steps: int) -> int:
        """No fewer than these, and enough for the published split to be stable."""
        while True:
            rule = self.rule_of_run(steps)
            limit = SAFE_SHARE * self._limit(rule)
            if rule.step <= limit:
                return steps
            steps = max(steps + 1, math.ceil(self.problem.case.time.end / limit))

    def _safe_step(self, rule: Rule) -> float:
        """Rounded down to two digits."""
        end = self.problem.case.time.end
        step = end / self.least_steps(round(end / rule.step))
        unit = 10.0 ** (math.floor(math.log10(step)) - 1)
        return math.floor(step / unit) * unit

    def march(self, method: str, system: System, rule: Rule, gaps: dict[int, int]) -> March:
        return March(system, rule, gaps, SolverOptions.of(method, self.problem.case.solve.petsc))
