"""The coordinates in which parameters are fitted."""

import numpy as np

from app.case.parameters import bounds_of
from app.case.schema import Parameter
from app.runtime.arrays import Floats, Mask

_DECADE = 10  # a parameter whose bounds have this ratio is fitted in the logarithm
_SMALL = 0.01  # of the start: below it, a parameter that may be 0 moves by equal amounts
_OPEN_SPAN = 3  # units, over which starts are spread on a side that has no bound
_VAGUE = np.log(10)  # a standard error of a logarithm
_DIGITS = 11


class Coordinates:
    """z is 0 at the start. It is (value − start)/unit, or ln((value + c)/(start + c)).

    c is 0, unless the lower bound is: a rate from 0 up spans decades too.
    """

    def __init__(self, parameters: dict[str, Parameter], units: Floats | None = None) -> None:
        """`units` are for those that are `unscaled`: changes that have a fair effect."""
        self.names = list(parameters)
        self._start = start = np.array([own.value for own in parameters.values()])
        self._least, self._most = np.array([bounds_of(own) for own in parameters.values()]).T
        self._width, size = self._most - self._least, np.abs(start)
        self._is_log = (self._least >= 0) & (start > 0) & (self._most >= _DECADE * self._least)
        self._is_log &= np.isfinite(self._most) | (start >= 2 * self._least)  # or it is a place
        self._offset = np.where(self._is_log & (self._least == 0), _SMALL * start, 0)
        self._unit = np.where(np.isfinite(self._width), self._width / 2, np.where(size, size, 1))
        self.unscaled = ~self._is_log & (np.isinf(self._width) | (start == 0))
        self._reach = self._width
        if units is not None:
            self._unit = np.where(self.unscaled, np.minimum(units, self._width / 2), self._unit)
            self._reach = np.where(
                self.unscaled, np.minimum(_DECADE * units, self._width), self._width
            )
        self._floor = _SMALL * np.minimum(self._unit, np.where(size, size, np.inf))
        self.low, self.high = self._point_of(self._least), self._point_of(self._most)

    def _point_of(self, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            logs = np.log((values + self._offset) / (self._start + self._offset))
        return np.where(self._is_log, logs, (values - self._start) / self._unit)

    def _exact(self, point: Floats) -> Floats:
        logs = self.slopes(point) - self._offset
        return np.where(self._is_log, logs, self._start + self._unit * point)

    def values(self, point: Floats) -> tuple[float, ...]:
        """The parameters. They are rounded, so that a resumed fit meets its own trials."""
        exact = zip(self._exact(point), self.sizes(point) * self.slopes(point), strict=True)
        rounded = [round(float(own), _DIGITS - int(np.log10(size))) for own, size in exact]
        return tuple(np.clip(rounded, self._least, self._most).tolist())

    def slopes(self, point: Floats) -> Floats:
        """d value / dz."""
        logs = (self._start + self._offset) * np.exp(np.clip(point, -200, 200))
        return np.where(self._is_log, logs, self._unit)

    def sizes(self, point: Floats) -> Floats:
        """The change of z that counts as 100 %: the value's own size, but at most its range."""
        own = np.clip(np.abs(self._exact(point)), self._floor, self._reach)
        return np.where(self._is_log, 1.0, own / self._unit)

    def factor(self, point: Floats, other: Floats) -> float:
        """The largest by which a parameter in the logarithm differs between two points."""
        return float(np.exp(np.abs(other - point)[self._is_log].max(initial=0).clip(max=200)))

    def moved(self, point: Floats, changes: Floats) -> list[float]:
        """The values after small changes of z, within the bounds. Only a true logarithm bends."""
        straight = self._exact(point) + self.slopes(point) * changes
        found = np.where(self._offset, straight, self._exact(point + changes))
        return list(np.clip(found, self._least, self._most).tolist())

    def is_vague(self, point: Floats, errors: Floats) -> Mask:
        """Whether these errors of z outgrow both the value and its range."""
        value, slopes = np.abs(self._exact(point)), self.slopes(point)
        usual = np.maximum(value, np.where(self._is_log, self._start, self._unit))
        reach = np.minimum(self._width / 2, _VAGUE * usual) / slopes
        of_logs = np.minimum((self.high - self.low) / 2, _VAGUE)
        reach = np.where(self._is_log & (self._offset == 0), of_logs, reach)
        return errors > np.maximum(reach, value / slopes)

    def spread(self, count: int) -> list[Floats]:
        """So many points of a Latin hypercube between the bounds, the same ones every time."""
        low = np.where(
            np.isinf(self.low) | self.unscaled, np.maximum(self.low, -_OPEN_SPAN), self.low
        )
        high = np.where(
            np.isinf(self.high) | self.unscaled, np.minimum(self.high, _OPEN_SPAN), self.high
        )
        random = np.random.default_rng(0)
        shares = np.array([random.permutation(count) + 0.5 for _ in low]).T / max(count, 1)
        return list(low + shares * (high - low))
