"""Cells cut into pieces until a formula is smooth on each, so that a Gauss rule integrates it.

A cell is the multilinear image of a unit cube with one, two or three axes.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np
from mpi4py import MPI

from app.case.intervals import Interval
from app.runtime.arrays import Floats, Integers, Mask

_DEEPEST = 200  # cuts
_RIM = 1e-9  # of a piece's width: a jump that close to its face is on it

type Enclosure = Callable[[Floats, Floats], Interval]  # from the low and high corners of boxes


@dataclass(frozen=True)
class Pieces:
    """Parts of cells. Each is a box in its cell's unit cube."""

    cells: Integers
    corners: Floats  # by piece, then by the cube's axes with x last, then by coordinate
    starts: Floats  # in the unit cube, with its axes in the same order
    widths: Floats
    measures: Floats  # a share of the cell's, as of the unit cube

    @staticmethod
    def whole(cells: Integers, corners: Floats, measures: Floats) -> "Pieces":
        """Each of these cells as one piece."""
        shape = (len(cells), corners.ndim - 2)
        return Pieces(cells, corners, np.zeros(shape), np.ones(shape), measures)

    @staticmethod
    def joined(parts: list["Pieces"]) -> "Pieces":
        """All these pieces in turn."""
        return Pieces(*map(np.concatenate, zip(*(part._arrays() for part in parts), strict=True)))

    def _arrays(self) -> list[np.ndarray]:
        return [getattr(self, field.name) for field in fields(self)]

    def __getitem__(self, chosen: Mask | Integers | slice) -> "Pieces":
        return Pieces(*(array[chosen] for array in self._arrays()))

    def bounds(self, enclosure: Enclosure) -> Interval:
        """The formula's bounds inside each piece."""
        axes = tuple(range(1, self.corners.ndim - 1))
        low, high = self.corners.min(axis=axes), self.corners.max(axis=axes)
        return enclosure(low + _RIM * (high - low), high - _RIM * (high - low))

    def halved(self, axis: int) -> "Pieces":
        """All lower halves along this axis, then all upper ones."""
        low, high = (self.corners.take(end, axis + 1) for end in (0, 1))
        middle, widths = low + (high - low) / 2, self.widths.copy()
        widths[:, axis] /= 2
        corners = [np.stack(pair, axis + 1) for pair in ((low, middle), (middle, high))]
        starts = self.starts, self.starts + (self.widths - widths)
        halves = zip(corners, starts, strict=True)
        return Pieces.joined(
            [Pieces(self.cells, *own, widths, self.measures / 2) for own in halves]
        )


@functools.cache
def gauss_rule(count: int) -> tuple[Floats, Floats]:
    """Gauss's points and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def bisect(
    comm: MPI.Intracomm, pieces: Pieces, enclosure: Enclosure, tolerance: float, most: int
) -> tuple[Pieces, Pieces]:
    """Cut rough pieces until they hold under `tolerance` of ∫|f|, or over `most` of them are left.

    Gives the pieces that are smooth or count for nothing, and those that are still rough.
    """
    done, settled, found, limit = list[Pieces](), 0.0, pieces.bounds(enclosure), None
    for _ in range(_DEEPEST):
        with np.errstate(all="ignore"):
            doubts = np.where(found.rough, (found.high - found.low) * pieces.measures, 0)
            sure = np.maximum(np.maximum(found.low, -found.high), 0) * pieces.measures
        sure[~np.isfinite(sure)] = 0
        total, count = comm.allreduce(np.array([settled + sure.sum(), np.count_nonzero(doubts)]))
        rough = doubts * count > tolerance * total
        done.append(pieces[~rough])
        pieces, settled = pieces[rough], settled + sure[~rough].sum()
        count = comm.allreduce(len(pieces.cells))
        limit = limit or max(most, 2 * count)
        if not count or count > limit:
            break
        pieces, found = _cut(pieces, enclosure)
    return Pieces.joined(done), pieces


def _cut(pieces: Pieces, enclosure: Enclosure) -> tuple[Pieces, Interval]:
    """Halve each piece across a jump if that leaves a smooth half, or else where it is widest."""
    count, axes = pieces.widths.shape
    halves = Pieces.joined([pieces.halved(axis) for axis in range(axes)])
    found = halves.bounds(enclosure)
    rough = found.rough.reshape(axes, 2, count).sum(axis=1)
    chosen = 2 * count * np.argmin(rough - pieces.widths.T / 2, axis=0) + np.arange(count)
    chosen = np.concatenate([chosen, chosen + count])
    return halves[chosen], Interval(*(part[chosen] for part in found))
