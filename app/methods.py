"""The four methods: each is a system, and a rule to step it by."""

import dataclasses
import math
from functools import cached_property

from app.case import model
from app.errors import InputError
from app.fine.problem import Problem
from app.fine.stabilisation import explicit_growth
from app.fine.system import fine_system
from app.multiscale.coarse import coarse_system
from app.multiscale.offline import Offline
from app.multiscale.space import SECOND
from app.multiscale.stability import SAFE_SHARE, Split, split_for
from app.stepping.march import March
from app.stepping.rule import Rule
from app.stepping.solvers import SolverOptions
from app.system import System

_TOLERATED_GROWTH = 1.0  # the logarithm of what explicit convection may gain in a whole run


class Methods:
    """A system is built when it is first asked for."""

    def __init__(self, problem: Problem, offline: Offline | None) -> None:
        self.problem, self.offline = problem, offline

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

    def system(self, method: str, rule: Rule) -> System:
        if method != model.PARTIALLY_EXPLICIT:
            names = {model.FINE: "fine", model.CEM: "cem", model.CEM_ENRICHED: "enriched"}
            return getattr(self, names[method])
        split = self.published_split
        if self.problem.case.multiscale.split == model.AUTO:
            split = split_for(split, rule)
        elif rule.step > (limit := split.stable_step(rule.order, rule.implicit_flow)):
            raise InputError(
                f"time.step: {rule.step:.4g} is unstable with a fixed split, whose limit is "
                f"{limit:.4g}; use step = {self._safe_step(rule):g}, "
                'or multiscale.split = "auto"'
            )
        return dataclasses.replace(self.enriched, implicit=~split.explicit)

    def least_steps(self, steps: int) -> int:
        """No fewer than these, and enough for the published split to be stable."""
        while True:
            rule = self.rule(steps)
            limit = SAFE_SHARE * self.published_split.stable_step(rule.order, rule.implicit_flow)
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
