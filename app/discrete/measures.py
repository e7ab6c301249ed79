"""Norms and relative distances of states and of probe curves."""

from dataclasses import dataclass

import numpy as np

from app.discrete.system import System
from app.runtime.arrays import Floats

_FAINT_PROBE = 0.01  # of the highest probe's peak
_FAINTEST = 1e-6  # of the largest |u|


def norms(system: System, values: Floats) -> Floats:
    """The L² norm of each column."""
    with np.errstate(all="ignore"):
        return np.sqrt(np.abs(system.comm.allreduce(system.equation.mass.quadratic(values))))


def relative(distances: Floats, sizes: Floats) -> Floats:
    """Distances over sizes; NaN, for "none", where only the size is 0."""
    return np.divide(distances, sizes, out=np.where(distances == 0, 0.0, np.nan), where=sizes > 0)


def at_probes(system: System, values: Floats) -> Floats:
    """A row per probe, and a column per scenario."""
    return system.comm.allreduce((system.functionals @ values)[1:])


def largest(system: System, values: Floats) -> Floats:
    """The largest size of an entry in each column."""
    return np.max(system.comm.allgather(np.abs(values).max(axis=0, initial=0)), axis=0)


class HistoryDistance:
    """The distance of one history from another, its reference, per scenario.

    It is the largest of: the L² distance at any time, over the reference's largest norm; and each
    probe's distance at any time, over that probe's peak.
    """

    def __init__(self, maxima: Floats | None = None) -> None:
        # So far: the largest distances and sizes, of the norm and each probe, and the largest |u|.
        self.maxima = np.zeros(1) if maxima is None else maxima

    def add(self, distances: Floats, sizes: Floats, peak: Floats) -> None:
        """Count one time. The first two have a row for the norm, then one per probe."""
        found = np.abs(np.vstack([distances, sizes, peak]))
        self.maxima = np.maximum(self.maxima, np.where(np.isfinite(found), found, np.inf))

    @property
    def value(self) -> Floats:
        distances, sizes = np.split(self.maxima[:-1].copy(), 2)
        highest = sizes[1:].max(axis=0, initial=0)
        least = np.maximum(_FAINT_PROBE * highest, _FAINTEST * self.maxima[-1])
        sizes[1:] = np.maximum(sizes[1:], least)
        return relative(distances, sizes).max(axis=0)


@dataclass(frozen=True)
class ProbeCurves:
    """u at the probes. Each array has a row per time and a column per probe."""

    times: Floats
    of: dict[str, Floats]  # by method or comparison; the first is the reference

    def distance(self, values: Floats) -> float:
        """The relative distance from the reference, over all times and probes."""
        reference = next(iter(self.of.values()))
        return float(np.linalg.norm(values - reference) / max(np.linalg.norm(reference), 1e-300))
