"""The multiscale error of many scenarios, from a fine solve of the two that seem worst.

The coarse and the fine system take the same steps, so the time error nearly cancels.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from app.case.schema import FINE
from app.discrete.measures import ChangeDistance, at_probes, norms, relative
from app.discrete.schedule import OutputTimes
from app.discrete.solution import Solution
from app.fine.problem import FineProblem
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
_MOST_STEPS = 400
_LEAST_SCENARIOS, _LEAST_WORK = 6, 1e6  # and nodes times scenarios: below, all are cheap to solve


def may_be_sampled(problem: FineProblem) -> bool:
    """Whether the scenarios are many, and differ only in the shapes of their sources."""
    data, comm = problem.inputs, problem.domain.comm
    count = data.initial.shape[1]
    if (
        problem.later
        or count < _LEAST_SCENARIOS
        or count * comm.allreduce(len(data.initial)) < _LEAST_WORK
    ):
        return False
    courses = [[g for own, g in data.forcing.amplitudes if own == c] for c in range(count)]
    same = all((own == own[:, :1]).all() for own in (data.initial, data.values.base))
    # The case itself often has no source, and only names the medium for its scenarios.
    same &= all(own == courses[-1] for own in courses[1:]) and courses[0] in ([], courses[-1])
    for column in range(1, count) if data.values.amplitudes else ():
        first, own = (data.values.of_columns([c]) for c in (0, column))
        same &= first.amplitudes == own.amplitudes and np.array_equal(first.shapes, own.shapes)
    return bool(comm.allreduce(same, MPI.LAND)) and not data.forcing.rests + data.values.rests


class Sample:
    """The two scenarios, and the fine solves that they have taken."""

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
        """The estimate for each scenario on this method's space; infinite if steps cannot tell."""
        judged, stops = methods.of_scenarios(self._columns, [name]), range(self._schedule.last + 1)
        goal = self._schedule, _LOOSE * self._tolerance, self._progress
        (coarse, _), in_time, _ = tried_steppers(judged, name, *goal, _MOST_STEPS)
        if in_time.max() > _LOOSE * self._tolerance:
            return np.full(self._count, np.inf)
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
