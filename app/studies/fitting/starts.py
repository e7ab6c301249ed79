"""Where a fit starts: where the case says, and again elsewhere if its optimum is doubtful."""

import numpy as np

from app.runtime.arrays import Floats, Mask
from app.runtime.errors import RunError
from app.studies.fitting.search import Optimum, Point, Search

POOR = 0.5  # of the data's scatter: a fit that leaves more has explained little
_SCREENED = 8  # points per parameter, after a start that has led nowhere
_NEAR = 0.01  # a bound, in a parameter's size
_EQUAL = 0.01  # of the mean square: a smaller difference between two optima is none
_BESIDE = 3  # standard errors
_MOST_HOPS = 5


def optima(search: Search, count: int) -> list[Optimum]:
    """Those of so many starts, and of any further ones. The best is the first."""
    starts, space, misfit = _Starts(search), search.space, search.misfit
    middle = space.spread(1)[0]
    starts.add([0 * middle, *space.spread(count - 1)])
    if not starts.found or misfit.unexplained(starts.best.model) > POOR:
        starts.add(space.spread(_SCREENED * len(middle)), most=2)
    if not starts.found:
        failure = next(iter(search.pool.used.values())).failure
        raise RunError(f"every trial of the fit failed; the first: {failure}")
    # A process that has been switched off there has no slope that would bring it back.
    if (moved := starts.is_weak | starts.is_near).any():
        starts.add([np.where(moved, middle, starts.best.at)])
    if starts.is_weak.any():
        starts.add([np.where(starts.is_weak, 0, starts.best.at)])
    if misfit.has_waves(starts.best.model):
        if starts.is_weak.any() or starts.is_near.any():
            starts.add(space.spread(3))
        for _ in range(_MOST_HOPS):
            if not starts.hop():
                break
    return starts.found


class _Starts:
    def __init__(self, search: Search) -> None:
        self._search, self.found = search, list[Optimum]()

    @property
    def best(self) -> Point:
        return self.found[0].point

    @property
    def is_weak(self) -> Mask:
        """The parameters that have next to no effect at the best optimum."""
        linear, sizes = self.found[0].linear, self._search.space.sizes(self.best.at)
        return (linear.lengths * sizes) ** 2 <= linear.variance

    @property
    def is_near(self) -> Mask:
        """Those that are at a bound there, or within their standard error of one."""
        linear, sizes = self.found[0].linear, self._search.space.sizes(self.best.at)
        near = np.fmax(_NEAR * sizes, linear.errors(np.eye(len(sizes))))
        return np.abs(linear.room).min(axis=0) < near

    def add(self, places: list[Floats], most: int | None = None) -> None:
        """Minimise from these places, or from the best so many of them."""
        solved = self._solved(places)
        for start in sorted(solved, key=self._squares)[:most] if most else solved:
            new = self._search.afresh(start)
            self.found.insert(0 if self._is_better(new.point) else len(self.found), new)

    def hop(self) -> bool:
        """Go on from a lower point a few standard errors away, if there is one."""
        space, linear = self._search.space, self.found[0].linear
        steps = linear.profiles()[np.isfinite(linear.errors(np.eye(len(space.names))))]
        steps /= np.maximum(_BESIDE * np.abs(steps / space.sizes(self.best.at)).max(axis=1), 1)[
            :, None
        ]
        places = np.clip(self.best.at + _BESIDE * np.vstack([steps, -steps]), space.low, space.high)
        requests = [self.best.held(space.values(own)) for own in places]  # which cost less
        tried = map(Point, places, requests, self._search.pool(requests))
        lower = [own.at for own in tried if not own.outcome.failure and self._is_better(own)]
        self.add(lower, most=1)
        return bool(lower)

    def _solved(self, places: list[Floats]) -> list[Point]:
        return [own for own in self._search.points(places) if not own.outcome.failure]

    def _squares(self, point: Point) -> float:
        return self._search.misfit.squares(point.model)

    def _is_better(self, point: Point) -> bool:
        """Among equals, the user's own start stays the first."""
        share = 1 - _EQUAL / self._search.misfit.count
        return not self.found or self._squares(point) < share * self._squares(self.best)
