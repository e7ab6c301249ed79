"""When a Krylov space is large enough.

Its solution is compared with that of a space a fifth smaller. Where that distance falls slowly, the
error is the sum of all such distances to come, as of a geometric series. Waves that are too fast
for both spaces leave no distance, so the model's residual stands for them.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from app.krylov.reduced import ReducedModel
from app.runtime.arrays import Floats

_GROWTH, _LESSER = 1.25 ** (1 / 3), 0.8  # from one size to the next; to the one compared with
_LEAST_ROUNDS = 8  # steps per starting vector
_FAR = 10  # times the goal: so far off, a test at every size would be wasted
_SLOWEST = 4  # the most by which slow convergence multiplies a distance
# A distance counts for more in a small space, or if twice the size has left this share of it.
_DOUBT, _FEW_ROUNDS, _STALLED = 1.5, 18, 0.3
# Fast waves are taken as this share of the residual at first, and as all of it after these rounds.
_LEAST_FAST, _ALL_FAST = 0.25, 90
_SPURIOUS = 3  # times the norm of the next size: a mode of the projection has grown
_NEARLY_ROUNDING = 1e-7  # of ‖u‖
_PATIENCE = 1.5  # times the best size so far, when rounding may be all that is left

# From readings, distances and the distance in energy at the end, to each scenario's error over
# what it may be.
type Judge = Callable[[Floats, Floats, Floats], Floats]


@dataclass(frozen=True, eq=False)
class Approximation:
    """A model's solution on the space of some steps. Arrays are by scenario, then by time."""

    steps: int
    coordinates: Floats
    readings: Floats  # ‖u‖, ∫u and each curve
    distances: Floats  # estimated errors: in L², and at each probe
    last_error: Floats  # in the energy norm, scaled to that of L², at the last time
    excess: float  # the error over what it may be


class Convergence:
    """Follows one model as its space grows, and keeps its best approximation."""

    def __init__(
        self,
        model: ReducedModel,
        times: Floats,
        most: int,
        judge: Judge,
        agree: Callable[[float], float],
        known: int = 0,
        is_held: bool = False,
    ) -> None:
        """A space is not tested before its `known` size. One that is held ends there, untested."""
        self._held = known if is_held else None
        self.model, self._times, self._judge, self._agree = model, times, judge, agree
        starts, self._sizes = max(model.arnoldi.basis.size, 1), list[int]()
        size = 3 * starts
        while size < most:
            self._sizes.append(size)
            size = max(size + starts, round(size * _GROWTH))
        self._sizes.append(most)
        self._next = min(max(_LEAST_ROUNDS * starts, known), most)
        self._known: dict[int, Floats] = {}
        self._distances: dict[int, Floats] = {}  # by size, over what they may be
        self._root = model.system.capacity.mean**0.5
        self.best: Approximation | None = None
        self.is_done = self.is_full = False

    def test(self) -> None:
        """Judge the space as it is now, if that is due."""
        arnoldi = self.model.arnoldi
        steps = arnoldi.steps
        if self._held is not None:
            if steps >= self._held or arnoldi.is_complete:
                with np.errstate(all="ignore"):
                    self.best, self.is_done = self._approximation(steps, True), True
            return
        if not arnoldi.is_complete and (steps < self._next or steps not in self._sizes):
            return
        with np.errstate(all="ignore"):
            found = self._approximation(steps, arnoldi.is_complete)
        if self.best is None or found.excess < self.best.excess:
            self.best = found
        norms = self.best.readings[..., 0].max(axis=1)
        rounded = np.all(self.best.distances[..., 0].max(axis=1) <= _NEARLY_ROUNDING * norms)
        stalled = self._agree(float(rounded)) and steps >= _PATIENCE * self.best.steps
        self.is_done = bool(found.excess <= 1 or arnoldi.is_complete or stalled)
        self.is_full = not self.is_done and steps >= self._sizes[-1]
        self._next = steps + 1
        if self.best.excess > _FAR and found is self.best:
            self._next = min(round(steps / _LESSER) - 1, self._sizes[-1])
        self._known = {size: own for size, own in self._known.items() if size > steps / 2}

    def _coordinates(self, steps: int) -> Floats:
        if steps not in self._known:
            self._known[steps] = self.model.coordinates(steps, self._times)
        own = self._known[steps]
        return np.pad(own, ((0, 0), (0, 0), (0, self.model.size - own.shape[2])))

    def _lesser(self, steps: int, norm: float) -> int:
        """The size to compare with. One with a growing mode would say nothing."""
        sizes = (size for size in reversed(self._sizes) if size <= _LESSER * steps + 0.5)
        for size in (tried := list(itertools.islice(sizes, 3))):
            own = self.model.readings(self._coordinates(size))[..., 0].max()
            if self._agree(float(own <= _SPURIOUS * norm)):
                return size
        return tried[0] if tried else self._sizes[0]

    def _approximation(self, steps: int, is_exact: bool) -> Approximation:
        own = self._coordinates(steps)
        readings = self.model.readings(own)
        errors = self._gaps(0 * own) if is_exact else self._errors(steps, readings)
        excess = float(self._judge(readings, *errors).max())
        sound = np.isfinite(readings).all() and np.isfinite(excess)
        excess = self._agree(excess if sound else np.inf)
        return Approximation(steps, own, readings, *errors, excess)

    def _gaps(self, change: Floats) -> tuple[Floats, Floats]:
        """A difference in L² and at each probe, and in energy at the last time."""
        found = np.abs(np.delete(self.model.readings(change), 1, axis=-1))
        return found, np.linalg.norm(change[:, -1], axis=-1) / self._root

    def _errors(self, steps: int, readings: Floats) -> tuple[Floats, Floats]:
        lesser = self._lesser(steps, norm := readings[..., 0].max())
        own, middle, least = map(self._coordinates, (steps, lesser, self._lesser(lesser, norm)))
        distances, last = self._gaps(own - middle)
        self._distances[steps] = now = self._judge(readings, distances, last)
        rate = now / self._judge(readings, *self._gaps(middle - least))
        rate = np.clip(np.nan_to_num(rate), 0.5, _SLOWEST / (1 + _SLOWEST))
        halves = [own for size, own in self._distances.items() if 0.4 < size / steps < 0.6]
        stalled = now > _STALLED * np.min(halves, axis=0, initial=np.inf)
        rounds = self.model.arnoldi.round
        factor = np.fmax(rate / (1 - rate), _DOUBT * (stalled | (rounds < _FEW_ROUNDS)))
        if self._agree(float((now * factor).max())) <= 1:  # or else it is too far off already
            waves, shown = self.model.fast_waves(steps, self._times)
            waves *= np.clip(rounds / _ALL_FAST, _LEAST_FAST, 1)
            fast = waves[..., None] * shown, waves[:, -1] / self._root
            # The two errors add up even if their worst places differ, since neither is sharp.
            total = now * factor + self._judge(readings, *fast)
            distances, last = distances * factor[:, None, None] + fast[0], last * factor + fast[1]
            factor = np.nan_to_num(total / self._judge(readings, distances, last), nan=1)
        return distances * factor[:, None, None], last * factor
