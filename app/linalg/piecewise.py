"""A function of time as a polynomial on each of some intervals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre, polynomial

from app.runtime.arrays import Floats

DEGREE = 5
_NODES, _WEIGHTS = legendre.leggauss(DEGREE + 3)
_TO_LEGENDRE = legendre.legvander(_NODES, DEGREE + 2) * np.outer(
    _WEIGHTS, np.arange(DEGREE + 3) + 0.5
)
_TO_POWERS = np.linalg.solve(
    polynomial.polyvander((_NODES[: DEGREE + 1] + 1) / 2, DEGREE),
    legendre.legvander(_NODES[: DEGREE + 1], DEGREE),
).T
_MISFIT = 1e-9  # of the function's usual size
_NARROW = 1e-14  # of its own time: such a piece holds a jump, and keeps only its mean
_ROUNDED, _MOST_NOISE = 2e-15, 1e-2  # of a time; of the range of a piece, which a jump exceeds
_NARROWEST = 1e-30  # of the whole span
_MOST_PIECES = 400_000
_BRIEF, _JUMP = 1e-11, 1e-3  # of the span and of the range: so much change in so little time


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Σ c_k (t − a)^k on each interval (a, b]."""

    edges: Floats
    coefficients: Floats  # a row per interval

    @staticmethod
    def constant(start: float, stop: float, value: float = 1.0) -> "Piecewise":
        """One value between these times."""
        return Piecewise(np.array([start, stop]), value * np.eye(1, DEGREE + 1))

    @staticmethod
    def fitted(function: Callable[[Floats], Floats], edges: Floats) -> "Piecewise":
        """Halve these intervals until each polynomial fits. Each has the function's integral."""
        low, high, found, usual = edges[:-1], edges[1:], [], None
        while len(low):
            width = high - low
            values = function(low[:, None] + width[:, None] * (_NODES + 1) / 2)
            values = np.where(np.isfinite(values), values, 0)
            modes, sizes = values @ _TO_LEGENDRE, np.abs(values).max(axis=1)
            usual = width @ sizes / np.ptp(edges) if usual is None else usual
            # Where it is steep, the rounding of t alone makes a misfit that no halving lowers.
            noise = np.ptp(values, axis=1) * np.minimum(_ROUNDED * high / width, _MOST_NOISE)
            allowed = np.maximum(_MISFIT * np.maximum(sizes, usual), noise)
            fits = np.abs(modes[:, DEGREE + 1 :]).sum(axis=1) <= allowed
            narrow = width <= np.maximum(_NARROW * high, _NARROWEST * edges[-1])
            level = np.ptp(values, axis=1) == 0
            modes[level, 0] = values[level, 0]
            modes[level | narrow, 1:] = 0
            powers = modes[:, : DEGREE + 1] @ _TO_POWERS
            powers[level | narrow] = modes[level | narrow, : DEGREE + 1]
            done = fits | narrow | (len(low) > _MOST_PIECES)
            found.append((low[done], powers[done] / width[done, None] ** np.arange(DEGREE + 1)))
            middle = (low + width / 2)[~done]
            low, high = np.concatenate([low[~done], middle]), np.concatenate([middle, high[~done]])
        starts, rows = (np.concatenate(part) for part in zip(*found, strict=True))
        starts, rows = np.sort(starts), rows[np.argsort(starts)]
        same = np.append(False, (rows[1:] == rows[:-1]).all(axis=1) & ~rows[1:, 1:].any(axis=1))
        return Piecewise(np.append(starts[~same], edges[-1]), rows[~same])

    @property
    def is_constant(self) -> bool:
        rows = self.coefficients
        return not rows[:, 1:].any() and np.ptp(rows[:, 0]) == 0

    def __call__(self, times: Floats) -> Floats:
        places = self.pieces_of(times)
        offsets = times - self.edges[places]
        return polynomial.polyval(offsets, self.coefficients[places].T, tensor=False)

    def pieces_of(self, times: Floats) -> np.ndarray:
        """The interval of each time."""
        return np.clip(self.edges.searchsorted(times) - 1, 0, len(self.coefficients) - 1)

    def on(self, edges: Floats) -> "Piecewise":
        """The same function on intervals that each lie within one of its own."""
        places = np.minimum(self.edges.searchsorted(edges[:-1], "right"), len(self.edges) - 1) - 1
        rows, offsets = self.coefficients[places], edges[:-1] - self.edges[places]
        for first in range(rows.shape[1] - 1):  # Horner's scheme, which moves the origin
            for power in range(rows.shape[1] - 2, first - 1, -1):
                rows[:, power] += offsets * rows[:, power + 1]
        return Piecewise(edges, rows)

    def between(self, start: float, stop: float) -> "Piecewise":
        """Its part between these times."""
        inside = self.edges[(self.edges > start) & (self.edges < stop)]
        return self.on(np.concatenate([[start], inside, [stop]]))

    def integrated(self) -> "Piecewise":
        """Its integral from the first edge."""
        rows = np.pad(self.coefficients / np.arange(1, DEGREE + 2), ((0, 0), (1, 0)))
        parts = polynomial.polyval(np.diff(self.edges), rows.T, tensor=False)
        rows[1:, 0] = np.cumsum(parts[:-1])
        return Piecewise(self.edges, rows)

    def jumps(self) -> Floats:
        """The times at which it jumps."""
        return self.rises()[0][1:]

    def rises(self) -> tuple[Floats, Floats]:
        """The time and the height of each jump. The first is from 0, where it begins."""
        edges, widths = self.edges, np.diff(self.edges)
        wide = np.flatnonzero(widths > _BRIEF * np.ptp(edges))
        first = self.coefficients[wide, 0]
        last = polynomial.polyval(widths[wide], self.coefficients[wide].T, tensor=False)
        least = max(_JUMP * np.ptp([first, last]), 100 * _MISFIT * np.abs(first).max())
        heights = first - np.append(0, last[:-1])
        kept = np.append(True, np.abs(heights[1:]) > least)
        return edges[wide][kept], heights[kept]


def combined(weights: Sequence[float], parts: Sequence[Piecewise]) -> Piecewise:
    """Σ w_j g_j, for functions over one span."""
    edges = np.unique(np.concatenate([part.edges for part in parts]))
    rows = [w * part.on(edges).coefficients for w, part in zip(weights, parts, strict=True)]
    return Piecewise(edges, np.sum(rows, axis=0))
