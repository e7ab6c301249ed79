"""Integrals of a formula against the hat functions, over cells or over facets."""

import functools
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from app.case.formula import Formula
from app.case.intervals import Interval, enclose
from app.model.bisection import Pieces, bisect, gauss_rule
from app.runtime.arrays import Floats, Integers, Mask

_TOLERANCE = 1e-6  # of ∫|f|
_MOST_PIECES = 20_000
_CHUNK = 20_000  # pieces
_RIM = 1e-9  # of a cell's width: a jump that close to a node may have either value there
# By dimension and corners: a simplex is a cube with some corners repeated.
_AS_CUBE = {(2, 3): [0, 1, 2, 2], (3, 4): [0, 1, 2, 2, 3, 3, 3, 3]}
# The same: the centre's weight in the rule of corners and centre that is exact for degree 2.
_CENTRE_WEIGHT = {(2, 3): 3 / 4, (3, 4): 4 / 5}


@dataclass(frozen=True)
class Moments:
    """(f, ψ) for each corner's hat in each cell, and ∫|f| on this rank."""

    values: Floats
    size: float


class Quadrature:
    """Integrates over this rank's cells or facets, which have `dimension` axes. Collective."""

    def __init__(
        self,
        comm: MPI.Intracomm,
        points: Floats,
        corners: Integers,
        dimension: int,
        sizes: Floats | None = None,
        density: Floats | None = None,
    ) -> None:
        """`sizes` has the cells' volumes. They only guide the cuts, so the default is 1.

        Each cell's integrals are multiplied by its `density`.
        """
        self._density = density
        self.comm, self.points, self.corners = comm, points, corners
        self._sizes = np.ones(len(corners)) if sizes is None else sizes
        self._sizes = self._sizes if density is None else self._sizes * np.abs(density)
        self._dimension, self._kind = dimension, (dimension, corners.shape[1])
        self._order = _AS_CUBE.get(self._kind, list(range(2**dimension)))

    def _over_corners(self, combine: np.ufunc, values: Floats) -> Floats:
        return functools.reduce(combine, (values.take(own, axis=0) for own in self.corners.T))

    @functools.cached_property
    def _boxes(self) -> tuple[Floats, Floats]:
        low, high = (self._over_corners(pick, self.points) for pick in (np.minimum, np.maximum))
        return low - _RIM * (high - low), high + _RIM * (high - low)

    @functools.cached_property
    def _centres(self) -> Floats:
        return self._over_corners(np.add, self.points) / self.corners.shape[1]

    def rough(self, formula: Formula) -> Mask:
        """The cells in which a formula without t may jump, kink or peak."""
        return np.asarray(_enclosure(formula, 0.0, *self._boxes).rough, bool)

    def interpolation_error(self, formula: Formula, time: float) -> float | None:
        """The relative error of the interpolant's integral, or None unless the formula is smooth.

        It costs far less than `moments`.
        """
        found, nodal = _enclosure(formula, time, *self._boxes), formula(self.points, time)
        central, weight = formula(self._centres, time), _CENTRE_WEIGHT.get(self._kind, 2 / 3)
        with np.errstate(all="ignore"):
            errors = [
                self._sizes @ (of(central) - self._over_corners(np.add, of(nodal)) / self._kind[1])
                for of in (np.positive, np.abs)
            ]
            doubt = self._sizes[found.rough] @ (found.high - found.low)[found.rough]
            sums = self.comm.allreduce(np.array([doubt, self._sizes @ np.abs(central), *errors]))
        if not sums[0] <= 100 * _TOLERANCE * sums[1]:
            return None
        return float(weight * np.abs(sums[2:]).max() / max(sums[1], 1e-300))

    def moments(
        self, formula: Formula, time: float, within: Mask | bool = True, most: int = _MOST_PIECES
    ) -> Moments:
        """The integrals in these cells, with about `most` pieces along the formula's jumps."""
        found = _enclosure(formula, time, *self._boxes)
        whole = self._whole(np.flatnonzero(((found.low != 0) | (found.high != 0)) & within))
        enclosure = functools.partial(_enclosure, formula, time)
        pieces = Pieces.joined(list(bisect(self.comm, whole, enclosure, _TOLERANCE, most)))
        return self._summed(formula, time, pieces, 3)

    def smooth_moments(self, formula: Formula, time: float) -> Moments:
        """The same for a formula that is known to be smooth, with no cell cut."""
        return self._summed(formula, time, self._whole(np.arange(len(self.corners))), 2)

    def _whole(self, cells: Integers) -> Pieces:
        shape = (len(cells), *[2] * self._dimension, self.points.shape[1])
        corners = self.points[self.corners[cells][:, self._order]].reshape(shape)
        return Pieces.whole(cells, corners, self._sizes[cells])

    def _summed(self, formula: Formula, time: float, pieces: Pieces, per_axis: int) -> Moments:
        values, size = np.zeros(self.corners.shape), 0.0
        for start in range(0, len(pieces.cells), _CHUNK):
            some = pieces[start : start + _CHUNK]
            points, weights, hats = _gauss_points(some, per_axis)
            sampled = formula(points.reshape(-1, points.shape[-1]), time).reshape(weights.shape)
            amounts = weights * np.where(np.isfinite(sampled), sampled, 0)
            if self._density is not None:
                amounts *= self._density[some.cells, None]
            shares = np.einsum("pq,pqk->pk", amounts, hats)
            np.add.at(values, (some.cells[:, None], np.array(self._order)), shares)
            size += float(np.abs(amounts).sum())
        return Moments(values, size)


def _enclosure(formula: Formula, time: float, low: Floats, high: Floats) -> Interval:
    space = {name: Interval(*ends) for name, *ends in zip("xyz", low.T, high.T, strict=False)}
    return enclose(formula, {"t": Interval(*np.full(2, time)), **space}, len(low))


def _gauss_points(pieces: Pieces, per_axis: int) -> tuple[Floats, Floats, Floats]:
    """By piece and Gauss point: its place, its weight, and the hats of the cell's corners there."""
    count, axes = pieces.widths.shape
    nodes, weights = gauss_rule(per_axis)
    linear, slope = np.stack([1 - nodes, nodes], axis=1), np.tile([-1.0, 1.0], (len(nodes), 1))
    corners = pieces.corners.reshape(count, 2**axes, -1)
    # From the first corner, so that a coordinate that a facet keeps stays exact.
    offsets = corners - corners[:, :1]

    def mapped(along: int | None) -> Floats:
        factors = [slope if axis == along else linear for axis in range(axes)]
        return functools.reduce(np.kron, factors) @ offsets

    tangents = [mapped(axis) for axis in range(axes)]
    if axes == 1:
        stretch = np.linalg.norm(tangents[0], axis=-1)
    elif corners.shape[2] == 2:
        (ax, ay), (bx, by) = (np.moveaxis(tangent, -1, 0) for tangent in tangents)
        stretch = np.abs(ax * by - ay * bx)
    elif axes == 2:
        stretch = np.linalg.norm(np.cross(tangents[0], tangents[1]), axis=-1)
    else:
        stretch = np.abs(np.sum(np.cross(tangents[0], tangents[1]) * tangents[2], axis=-1))
    hats = np.ones((count, 1, 1))
    for start, width in zip(pieces.starts.T, pieces.widths.T, strict=True):
        place = start[:, None] + width[:, None] * nodes
        own = np.stack([1 - place, place], axis=2)
        hats = (hats[:, :, None, :, None] * own[:, None, :, None, :]).reshape(
            count, hats.shape[1] * len(nodes), -1
        )
    weight = functools.reduce(np.multiply.outer, [weights] * axes).ravel()
    return corners[:, :1] + mapped(None), stretch * weight, hats
