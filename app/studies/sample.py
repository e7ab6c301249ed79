"""The multiscale error of many scenarios, from a fine solve of the two that seem worst.

The coarse and the fine system take the same steps, so the time error nearly cancels.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from app.case.schema import FINE
from app.discrete.measures import ChangeDistance, at_probes, norms, relative
from app.discrete.schedule import OutputTimes
from app.discrete.solution import Solution
from app.linalg.solvers import DEFAULT_OPTIONS
from app.runtime.arrays import Floats
from app.runtime.display import Progress
from app.stepping.implicit_flow import ImplicitFlow
from app.stepping.rule import StepRule
from app.studies.integrators import planned, tried_steppers
from app.studies.methods import Methods
from app.studies.trials import Trial, measured, trial_of

_RANKING_STEPS = 2
_LOOSE = 3  # times the tolerance: the time error that those same steps may have
_UNSEEN = 1.5  # times the sample's error: for the other scenarios, and for what the steps hide
_TIMES_AT_ONCE = 16


class Sample:
    """Two scenarios, with the fine solutions by each plan of steps that they have needed."""

    def __init__(
        self,
        methods: Methods,
        name: str,
        schedule: OutputTimes,
        tolerance: float,
        progress: Progress,
    ) -> None:
        """They are ranked on the space of the method of this name."""
        self._schedule, self._tolerance, self._progress = schedule, tolerance, progress
        self._count = methods.problem.inputs.initial.shape[1]
        self._columns, self.solves = self._worst(methods, name), _RANKING_STEPS * self._count
        self._fine = methods.of_scenarios(self._columns, [FINE])

    def errors(self, methods: Methods, name: str) -> Floats:
        """The estimate for each scenario, on this method's space."""
        judged, stops = methods.of_scenarios(self._columns, [name]), range(self._schedule.last + 1)
        goal = self._schedule, _LOOSE * self._tolerance, self._progress
        (coarse, _), _, _ = tried_steppers(judged, name, *goal)
        fine = planned(self._fine, FINE, coarse.plan, self._tolerance)
        self.solves += int(coarse.plan.counts.sum()) * len(self._columns)
        own, exact = (trial_of(judged, one, stops, self._progress) for one in (coarse, fine))
        found = ChangeDistance(exact.system.volume, exact.background)
        with np.errstate(all="ignore"):
            # The basis is read once for several times, since that takes longer than a solve.
            for batch in itertools.batched(
                zip(own.states, exact.states, strict=True), _TIMES_AT_ONCE
            ):
                fields = np.hsplit(own.system.to_fine(np.hstack([u for u, _ in batch])), len(batch))
                for field, (_, better) in zip(fields, batch, strict=True):
                    gap = np.asfortranarray(field - better)
                    gaps = np.vstack([norms(exact.system, gap), at_probes(exact.system, gap)])
                    found.add(gaps, exact.system, better)
        errors = np.full(self._count, np.nan_to_num(found.value).max())
        errors[self._columns] = found.value
        return _UNSEEN * errors

    def _worst(self, methods: Methods, name: str) -> list[int]:
        """Those that a few backward Euler steps show furthest off: in L², and at a probe."""
        rule = StepRule(self._schedule.end / _RANKING_STEPS, 1, True)
        options = replace(DEFAULT_OPTIONS, tolerance=self._tolerance)

        def states(method: str) -> Iterator[Floats]:
            scheme = ImplicitFlow(methods.unsplit(method), rule, options)
            state = Solution(scheme.system).state
            if methods.comm.allreduce(bool(methods.problem.inputs.initial.any())):
                yield state.u
            for index in range(_RANKING_STEPS):
                state = scheme.step(index, state, scheme.inputs(index))
                self._progress("ranking the scenarios", index + 1, _RANKING_STEPS)
                yield state.u

        own, fine = (Trial(methods.unsplit(m), states(m), methods.background) for m in (name, FINE))
        found, gaps = measured(own, fine, lambda u, exact: own.system.to_fine(u) - exact)
        errors = np.nan_to_num(relative(gaps.max(axis=0), found.scales))
        first = int(errors[0].argmax())
        others = np.argsort(
            -(errors[1:].max(axis=0) if len(errors) > 1 else errors[0]), kind="stable"
        )
        return list(methods.comm.bcast(sorted([first, int(others[others != first][0])])))
