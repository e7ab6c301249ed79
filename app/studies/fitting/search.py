"""The least squares from one start, by SciPy's bounded trust region and difference quotients."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from app.runtime.arrays import Floats
from app.studies.fitting.coordinates import Coordinates
from app.studies.fitting.linearised import Linearised
from app.studies.fitting.misfit import Misfit
from app.studies.fitting.pool import TrialPool
from app.studies.fitting.trial import Outcome, Request

# Of a parameter's size. The longer ones are for curves that follow it in jumps, as they do the
# edge of a zone, which moves from cell to cell.
_DIFFERENCES = (1e-3, 1e-2, 1e-1)
_SETTLED = 2e-3  # of s²: a smaller gain is a step of under 0.05 standard errors
_LONGEST = 5  # the factor by which one step may change a parameter
_SHORTEST = 1e-6  # step, of a parameter's size
_NO_EFFECT = 1e-10  # of the data: a smaller difference is rounding
_ROUGH = 0.1  # the distance of the quotients on both sides, over their mean
_OVERSIZED = 0.01  # of the tolerance: spaces with a smaller error are no guide for the next trial
_MOST_POINTS = 40, 15  # and so many more per parameter


@dataclass(frozen=True, eq=False)
class Point:
    """Coordinates, with their trial."""

    at: Floats
    request: Request
    outcome: Outcome

    @property
    def model(self) -> Floats:
        return np.array(self.outcome.model)

    def held(self, values: tuple[float, ...]) -> Request:
        """A trial for other values, in which the solver chooses nothing anew."""
        return replace(self.request, values=values, sizes=self.outcome.sizes, is_held=True)


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where a search has ended."""

    point: Point
    converged: bool
    linear: Linearised  # by one-sided differences
    obstacle: str | None = None  # the failure of the trials beyond it, if that has ended it


class _Settled(Exception):
    """Ends SciPy's search."""


class Search:
    """Its trials are like `usual`, but for their values."""

    def __init__(self, pool: TrialPool, space: Coordinates, misfit: Misfit, usual: Request) -> None:
        self.pool, self.space, self.misfit, self.usual = pool, space, misfit, usual
        self.differences = np.full(len(space.names), _DIFFERENCES[0])
        self._freedom = misfit.count - len(space.names)

    def points(self, places: list[Floats]) -> list[Point]:
        """The trials at these coordinates."""
        requests = [replace(self.usual, values=self.space.values(at)) for at in places]
        return list(map(Point, places, requests, self.pool(requests)))

    def near(self, at: Floats, guide: Point) -> Point:
        """A trial whose Krylov spaces begin with the sizes of another's."""
        values = self.space.values(at)
        if guide.request == replace(self.usual, values=values, sizes=guide.request.sizes):
            return guide
        is_guide = guide.outcome.error > _OVERSIZED * self.usual.tolerance
        request = replace(self.usual, values=values, sizes=guide.outcome.sizes * is_guide)
        guess = Point(at, request, Outcome(sizes=request.sizes))
        likely = [guess.held(self.space.values(own)) for own in self._beside(at, self._steps(at))]
        return Point(at, request, self.pool([request], likely * is_guide)[0])

    def afresh(self, start: Point) -> Optimum:
        """Minimise from a point that has nothing to do with the last one."""
        self.differences = np.full(len(start.at), _DIFFERENCES[0])
        return self.minimise(start)

    def minimise(self, start: Point) -> Optimum:
        """Go from a point until a further step would be small beside the standard errors."""
        best, latest, failure, linears = start, start, None, list[Linearised]()

        def residuals(change: Floats) -> Floats:
            nonlocal latest, failure
            if self.space.factor(best.at, start.at + change) <= _LONGEST:
                latest = self.near(start.at + change, best)
                if not latest.outcome.failure:
                    return np.append(self.misfit.residuals(latest.model), 0 * change)
                failure = latest.outcome.failure
            return np.full(len(start.model) + len(change), np.inf)  # SciPy tries a shorter step

        def jacobian(_change: Floats) -> Floats:
            nonlocal best, failure
            if np.abs((latest.at - best.at) / self.space.sizes(best.at)).max() > _DIFFERENCES[0]:
                failure = None
            best = latest  # SciPy asks for it only where it has just gone
            linears.append(linear := self.linearised(best, self._forward(best)))
            if self._is_settled(linear, best):
                raise _Settled
            return linear.damped

        # On a bound SciPy would move the start a little, and then take steps of only that length.
        margin = _DIFFERENCES[0] * self.space.sizes(start.at)
        inside = np.clip(start.at, self.space.low + margin, self.space.high - margin)
        if not (moved := self.near(inside, start)).outcome.failure:
            best = start = moved
        try:
            found = optimize.least_squares(
                residuals,
                0 * start.at,
                jacobian,
                (self.space.low - start.at, self.space.high - start.at),
                ftol=_SETTLED / 2 / self._freedom,
                xtol=_DIFFERENCES[0] / 100,
                gtol=None,
                max_nfev=_MOST_POINTS[0] + _MOST_POINTS[1] * len(start.at),
            )
        except _Settled:
            return Optimum(best, True, linears[-1])
        return Optimum(best, found.status > 0 and not failure, linears[-1], failure)

    def _is_settled(self, linear: Linearised, point: Point) -> bool:
        step = linear.step()
        is_short = np.all(np.abs(step) <= _SHORTEST * self.space.sizes(point.at))
        return bool(is_short or linear.gain(step) <= _SETTLED * linear.variance)

    def linearised(self, point: Point, slopes: Floats) -> Linearised:
        """The problem near a point, at which the weighted model has these slopes."""
        jacobian = slopes * self.misfit.binding(point.model)[:, None]
        room = self.space.low - point.at, self.space.high - point.at
        return Linearised(self.misfit.residuals(point.model), jacobian, self._freedom, room)

    def central(self, point: Point) -> tuple[Floats, Floats]:
        """The slopes by differences on both sides, and how far the two sides disagree.

        Where that is much, the length of the difference is chosen again.
        """
        slopes, roughness = self._both_sides(point, self.differences)
        doubtful = (roughness > _ROUGH) | (self.differences > _DIFFERENCES[0])
        for length in _DIFFERENCES if doubtful.any() else ():
            lengths = np.where(doubtful, length, self.differences)
            own, rough = self._both_sides(point, lengths)
            better = rough < roughness
            slopes[:, better], roughness[better] = own[:, better], rough[better]
            self.differences = np.where(better, lengths, self.differences)
        return slopes, roughness

    def along(self, point: Point, times: tuple[float, ...]) -> tuple[Floats, Floats] | None:
        """The plain curves at other times, and their slopes. None if that trial fails."""
        request = replace(point.request, times=times)
        if (outcome := self.pool([request])[0]).failure:
            return None
        own = Point(point.at, request, outcome)
        return own.model, np.nan_to_num(self._quotients(own, self._steps(own.at), plain=True))

    def _steps(self, at: Floats, lengths: Floats | None = None) -> Floats:
        """Upwards, unless that leaves the bounds."""
        steps = (self.differences if lengths is None else lengths) * self.space.sizes(at)
        return np.where(at + steps <= self.space.high, steps, -steps)

    @staticmethod
    def _beside(at: Floats, steps: Floats) -> list[Floats]:
        return list(at + np.diag(steps))

    def _quotients(self, point: Point, steps: Floats, plain: bool = False) -> Floats:
        """A column per parameter; NaN where its trial fails, or would be out of bounds."""
        ends = point.at + steps
        tried = np.flatnonzero((self.space.low <= ends) & (ends <= self.space.high))
        places = self._beside(point.at, steps)
        outcomes = self.pool([point.held(self.space.values(places[i])) for i in tried])
        weighted = np.asarray if plain else self.misfit.weighted
        found = np.full((len(point.model), len(steps)), np.nan)
        for column, outcome in zip(tried, outcomes, strict=True):
            if not outcome.failure:
                change = weighted(np.array(outcome.model)) - weighted(point.model)
                is_real = plain or np.linalg.norm(change) > _NO_EFFECT * self.misfit.scale
                found[:, column] = is_real * change / steps[column]
        return found

    def _forward(self, point: Point) -> Floats:
        """The slopes by one-sided differences. One that shows nothing is made longer."""
        while True:
            steps = self._steps(point.at)
            found = self._quotients(point, steps)
            if (failed := np.isnan(found[0])).any():
                found = np.nan_to_num(self._quotients(point, np.where(failed, -steps, steps)))
            short = ~found.any(axis=0) & (self.differences < _DIFFERENCES[-1])
            if not short.any():
                return found
            longer = np.searchsorted(_DIFFERENCES, self.differences, "right")
            self.differences = np.where(
                short, np.take(_DIFFERENCES, longer, mode="clip"), self.differences
            )

    def _both_sides(self, point: Point, lengths: Floats) -> tuple[Floats, Floats]:
        steps = self._steps(point.at, lengths)
        one, other = self._quotients(point, steps), self._quotients(point, -steps)
        one, other = np.where(np.isnan(one), other, one), np.where(np.isnan(other), one, other)
        mean, gap = np.nan_to_num((one + other) / 2), np.nan_to_num(one - other)
        sizes = np.linalg.norm(mean, axis=0)
        roughness = np.full(len(steps), np.inf)
        return mean, np.divide(np.linalg.norm(gap, axis=0), sizes, out=roughness, where=sizes > 0)
