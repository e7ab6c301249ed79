"""The exact solution of a small system  y′ = −A y + C g(t),  for g a polynomial on each piece.

The derivatives of g join the unknowns, so that all of it is one matrix exponential. Eigenvectors
would not do: those of convection are nearly parallel.
"""

import math
from collections import Counter

import numpy as np

from app.linalg.piecewise import DEGREE, Piecewise
from app.runtime.arrays import Floats

_SHORT = 1 / 16  # ‖A‖ times the shortest interval, over which Taylor's series is summed
_TERMS = 11
_POWERS = DEGREE + 2  # of an integral of the data
_FACTORIALS = np.array([math.factorial(power) for power in range(_POWERS)])
_ROUNDING = 4e-16
_MOST_SHARED = 30


class SmallSystem:
    """Holds exp(G h 2^k) − I for each k, whose products give any interval up to `span`."""

    def __init__(self, matrix: Floats, inputs: Floats, span: float) -> None:
        self._size, count, self._span = *inputs.shape, span
        self._generator = generator = np.zeros((self._size + count * _POWERS,) * 2)
        generator[: self._size, : self._size] = -span * matrix
        generator[: self._size, self._size :: _POWERS] = span * inputs
        generator[self._size :, self._size :] = np.kron(np.eye(count), np.eye(_POWERS, k=1))
        stiffness = max(span * np.abs(matrix).sum(axis=0).max(initial=0), 1)
        self._levels = min(math.ceil(math.log2(stiffness / _SHORT)), 62)
        change = self._series(np.eye(len(generator)), 0.5**self._levels)
        self._changes = [change]
        for _ in range(self._levels):  # without I, the slow modes keep their digits
            self._changes.append(change := 2 * change + change @ change)

    def _series(self, columns: Floats, durations: Floats | float) -> Floats:
        """(exp(G h) − I) times the columns."""
        total = self._generator @ columns * (durations / _TERMS)
        for term in range(_TERMS - 1, 0, -1):
            total = self._generator @ (columns + total) * (durations / term)
        return total

    def _advanced(self, columns: Floats, durations: Floats) -> Floats:
        """Each column after its own interval."""
        shares = durations / self._span
        counts = np.rint(shares * 2.0**self._levels).astype(np.int64)
        rests = shares - counts * 0.5**self._levels
        if np.any(np.abs(rests) > _ROUNDING * shares):
            columns = columns + self._series(columns, rests)
        used = int(np.bitwise_or.reduce(counts))
        for level, change in enumerate(self._changes):
            if used >> level & 1:
                columns = columns + change @ columns * (counts >> level & 1)
        return columns

    def response(self, amplitudes: list[Piecewise], times: Floats) -> Floats:
        """y at these times, a column each. It is 0 where the amplitudes begin."""
        edges = np.unique(np.concatenate([own.edges for own in amplitudes]))
        edges = edges[: max(int(edges.searchsorted(times.max())) + 1, 2)]
        parts = [own.on(edges) for own in amplitudes]
        starts = np.zeros((len(edges) - 1, len(self._generator)))
        derivatives = _FACTORIALS * self._span ** np.arange(_POWERS)
        for number, part in enumerate(parts):
            first, powers = self._size + number * _POWERS, part.coefficients.shape[1]
            starts[:, first : first + powers] = part.coefficients * derivatives[:powers]
        self._chain(starts, np.diff(edges)[:-1])
        places = parts[0].pieces_of(times)
        return self._advanced(starts[places].T, times - edges[places])[: self._size]

    def _chain(self, starts: Floats, widths: Floats) -> None:
        """Fill in y at the start of each piece. Many pieces of one width share their matrix."""
        rounded = [float(f"{width:.13g}") for width in widths]
        size, identity = self._size, np.eye(len(self._generator))
        common = Counter(rounded).most_common(_MOST_SHARED)
        shared = {
            width: self._advanced(identity, np.full(len(identity), width))[:size]
            for width, count in common
            if count > len(identity) / 8
        }
        for piece, width in enumerate(rounded):
            if width in shared:
                starts[piece + 1, :size] = shared[width] @ starts[piece]
            else:
                end = self._advanced(starts[piece, :, None], widths[piece, None])
                starts[piece + 1, :size] = end[:size, 0]
