"""The search for a time at which a formula in x and t has no value, before a run meets it."""

import numpy as np
from mpi4py import MPI

from app.case.formula import Formula
from app.runtime.arrays import Floats

_INSTANT = 2e-10 * np.sqrt(1.1)  # of the run; like the other offsets, it is no round number
_TIMES = 2048
_DIRECTIONS = 24


def undefined_times(
    comm: MPI.Intracomm, formula: Formula, points: Floats, edges: Floats
) -> list[float]:
    """The times at which to try all these points, the same on all ranks.

    They are the run's first instant, and the first of many times at which the formula fails at an
    outermost point. `edges` runs from 0 to the end, through the times at which the formula jumps.
    """
    instant, end = _INSTANT * edges[-1], edges[-1]
    even = (np.arange(_TIMES) + np.sqrt(0.3)) * end / _TIMES
    times = np.concatenate([even, np.geomspace(instant, even[0], 64), edges + instant])
    times = np.sort(times[times < end])
    outer = _outermost(np.concatenate(comm.allgather(_outermost(points))))
    values = formula(np.tile(outer, (len(times), 1)), times.repeat(len(outer)))
    failing = ~np.isfinite(values).reshape(len(times), len(outer)).all(axis=1)
    return comm.bcast([float(instant), *times[failing][:1].tolist()])


def _outermost(points: Floats) -> Floats:
    """The points that lie furthest in some fixed directions, such as the corners of a box."""
    if not len(points):
        return points
    directions = np.random.default_rng(0).normal(size=(_DIRECTIONS, points.shape[1]))
    along = (points @ direction for direction in directions)
    return points[[place for own in along for place in (own.argmin(), own.argmax())]]
