"""Amplitudes that are polynomials between known times: a series, and a release at an instant."""

from dataclasses import dataclass

import numpy as np

from app.case.schema import LINEAR, Series
from app.linalg.piecewise import DEGREE, Piecewise
from app.runtime.arrays import Floats

_INSTANT = 1e-10  # of the run: the pulse that stands for it, which steps can still land on
_BRIEF = 1e-4  # of the run: bounds on the data take that pulse as this long


@dataclass(frozen=True, eq=False)
class Tabulated:
    """A `Course` of straight pieces."""

    piecewise: Piecewise
    extremes: tuple[float, float]
    instant: float | None = None

    def __call__(self, start: float, stop: float) -> float:
        """The mean between these times, or the value if they are the same."""
        if start == stop:
            return float(self.piecewise(np.array([start]))[0])
        part = self.piecewise.between(start, stop)
        widths, rows = np.diff(part.edges), part.coefficients
        return float(widths @ (rows[:, 0] + rows[:, 1] * widths / 2) / (stop - start))


def series_course(series: Series, end: float) -> Tabulated:
    """A series from 0 to the end."""
    times, values = map(np.array, series.rows)
    slopes = np.append(np.diff(values) / np.diff(times), 0) * (series.between == LINEAR)
    edges = np.concatenate([[0], times[(times > 0) & (times < end)], [end]])
    rows = np.maximum(times.searchsorted(edges[:-1], "right") - 1, 0)
    firsts, slopes = values[rows] + slopes[rows] * (edges[:-1] - times[rows]), slopes[rows]
    seen = np.append(firsts, firsts + slopes * np.diff(edges))
    new = np.append(True, (np.diff(firsts) != 0) | (slopes[1:] != 0) | (slopes[:-1] != 0))
    lines = _lines(np.append(edges[:-1][new], end), firsts[new], slopes[new])
    return Tabulated(lines, (float(seen.min()), float(seen.max())))


def instant_course(time: float, end: float, horizon: float) -> Tabulated:
    """A pulse of unit integral just after this time. `horizon` is the run's first end."""
    edges = np.unique(np.minimum([0, time, time + _INSTANT * horizon, end], end))
    heights = (edges[:-1] == time) / np.diff(edges)
    return Tabulated(_lines(edges, heights, 0 * heights), (0.0, 1 / (_BRIEF * horizon)), time)


def _lines(edges: Floats, firsts: Floats, slopes: Floats) -> Piecewise:
    return Piecewise(edges, np.pad(np.column_stack([firsts, slopes]), ((0, 0), (0, DEGREE - 1))))
