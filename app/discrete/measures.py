"""Norms and relative distances of states and of probe curves."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.discrete.system import System
from app.runtime.arrays import Floats

_FAINT_PROBE = 0.01  # of the highest probe's peak
_FAINTEST = 1e-6  # of the largest |u|
_SMALL_CHANGE = 0.25  # of the background
_ROUNDED = 1e-5  # of the background: a smaller change may be the solver's tolerance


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
    def scales(self) -> Floats:
        """What each distance is divided by."""
        sizes = np.split(self.maxima[:-1].copy(), 2)[1]
        highest = sizes[1:].max(axis=0, initial=0)
        least = np.maximum(_FAINT_PROBE * highest, _FAINTEST * self.maxima[-1])
        sizes[1:] = np.maximum(sizes[1:], least)
        return sizes

    @property
    def value(self) -> Floats:
        return relative(self.maxima[: len(self.maxima) // 2], self.scales).max(axis=0)


class ChangeDistance:
    """That distance, but over the change from a background level where the level dwarfs it.

    A temperature in kelvin or a head of 100 m would otherwise hide any error.
    """

    def __init__(self, volume: float, background: Floats) -> None:
        """`background` has a level per scenario."""
        self.volume, self._level, self._plain = volume, background, HistoryDistance()
        self._changes = np.zeros(1)  # so far: the largest of the norm's, then of each probe's

    def add(self, distances: Floats, system: System, u: Floats) -> None:
        """Count one time, at which the reference has this system and this u."""
        readings = np.vstack([norms(system, u), system.comm.allreduce(system.functionals @ u)])
        # A coarse system's unknowns are not values of u.
        peak = largest(system, u) if system.dimension else None
        self.add_readings(distances[None], readings[None], peak)

    def add_readings(self, distances: Floats, readings: Floats, peak: Floats | None = None) -> None:
        """Count several times, by the reference's ‖u‖, mass and probes. Time is the first axis."""
        level, size, mass, probes = self._level, readings[:, :1], readings[:, 1:2], readings[:, 2:]
        change = np.sqrt(np.abs(size**2 - 2 * level * mass + level**2 * self.volume))
        gaps, sizes, changes = (
            np.abs(np.concatenate(parts, axis=1)).max(axis=0, initial=0)
            for parts in ([distances], [size, probes], [change, probes - level])
        )
        self._plain.add(gaps, sizes, sizes[0] / self.volume**0.5 if peak is None else peak)
        self._changes = np.fmax(self._changes, changes)

    def sizes_alone(self) -> "ChangeDistance":
        """A copy without the distances so far."""
        found = copy.deepcopy(self)
        found._plain.maxima[: len(self._plain.maxima) // 2] = 0
        return found

    @property
    def scales(self) -> Floats:
        """What each distance is divided by."""
        root, level = self.volume**0.5, np.abs(self._level)
        typical = np.maximum(self._changes[0] / root, _ROUNDED * level)
        sizes = np.vstack([typical * root, np.maximum(self._changes[1:], typical)])
        dwarfed = np.vstack([typical, sizes[1:]]).max(axis=0) < _SMALL_CHANGE * level
        return np.where(dwarfed, sizes, self._plain.scales)

    @property
    def value(self) -> Floats:
        scales = self.scales
        return relative(self._plain.maxima[: len(scales)], scales).max(axis=0)

    def notes(self) -> list[Any]:
        """What a checkpoint holds of it."""
        return [self._plain.maxima.tolist(), self._changes.tolist()]

    def restored(self, notes: list[Any]) -> "ChangeDistance":
        """One like it, with a checkpoint's notes."""
        found = ChangeDistance(self.volume, self._level)
        found._plain.maxima, found._changes = map(np.array, notes)
        return found


@dataclass(frozen=True)
class ProbeCurves:
    """u at the probes. Each array has a row per time and a column per probe."""

    times: Floats
    of: dict[str, Floats]  # by method or comparison; the first is the reference

    def distance(self, values: Floats) -> float:
        """The relative distance from the reference, over all times and probes."""
        reference = next(iter(self.of.values()))
        return float(np.linalg.norm(values - reference) / max(np.linalg.norm(reference), 1e-300))
