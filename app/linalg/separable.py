"""Columns that vary in time, in a form that a linear map needs to touch only once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from app.linalg.piecewise import Piecewise
from app.runtime.arrays import Floats

_TIMES = 64  # at which the range of a rest is sampled


class Course(Protocol):
    """An amplitude g(t)."""

    @property
    def extremes(self) -> tuple[float, float]:
        """Its least and its greatest value over the run."""

    @property
    def instant(self) -> float | None:
        """The time of the impulse that it stands for, if it does."""

    @property
    def piecewise(self) -> Piecewise:
        """It, over the run."""

    def __call__(self, start: float, stop: float) -> float:
        """Its mean between these times, or its value if they are the same."""


type Amplitude = tuple[int, Course]  # with the column that it acts in
type Rest = Callable[[float, float], Floats]  # means or values likewise, of all columns


@dataclass(frozen=True, eq=False)
class Separable:
    """base + Σ g_p(t) b_p + rest(t), with one column per scenario."""

    base: Floats
    shapes: Floats  # the b_p, a column each
    amplitudes: tuple[Amplitude, ...] = ()
    rests: tuple[Rest, ...] = ()  # what is no sum of products
    rest_jumps: tuple[float, ...] = ()  # the times at which that jumps

    @property
    def steady(self) -> bool:
        return not self.amplitudes and not self.rests

    def __call__(self, time: float) -> Floats:
        return self.mean(time, time)

    def mean(self, start: float, stop: float) -> Floats:
        """The mean between these times."""
        values = self.base.copy(order="F")
        found = {course: course(start, stop) for course in {own for _, own in self.amplitudes}}
        for shape, (column, course) in zip(self.shapes.T, self.amplitudes, strict=True):
            values[:, column] += found[course] * shape
        for rest in self.rests:
            values += rest(start, stop)
        return values

    def impulses(self, start: float, stop: float) -> tuple[Floats, Floats]:
        """The impulses' part of the mean, shared between these two times by how near they are."""
        early, late = 0 * self.base, 0 * self.base
        for shape, (column, course) in zip(self.shapes.T, self.amplitudes, strict=True):
            if course.instant is not None and (mean := course(start, stop)):
                share = min(max((course.instant - start) / (stop - start), 0), 1)
                early[:, column] += (1 - share) * mean * shape
                late[:, column] += share * mean * shape
        return early, late

    def extremes(self, end: float) -> tuple[Floats, Floats]:
        """Bounds on each entry up to this time, below and above. Those of a rest are sampled."""
        low, high = self.base.copy(), self.base.copy()
        for shape, (column, course) in zip(self.shapes.T, self.amplitudes, strict=True):
            ends = np.outer(course.extremes, shape)
            low[:, column] += ends.min(axis=0)
            high[:, column] += ends.max(axis=0)
        times = np.linspace(0, end, _TIMES + 1)
        # A moment stands for each inner time, at which sin(t − 1)/(t − 1) may have no value.
        moments = zip(times[1:], np.minimum(times[1:] + 1e-9 * end, end), strict=True)
        spans = [*zip(times, times[1:], strict=False), *moments]
        for rest in self.rests:
            least = most = rest(0, 1e-9 * end)
            for values in (rest(*span) for span in spans):
                least, most = np.minimum(least, values), np.maximum(most, values)
            low, high = low + least, high + most
        return low, high

    def largest(self) -> Floats:
        """A bound on the size of each entry, but for the rests."""
        found = np.abs(self.base)
        for shape, (column, course) in zip(self.shapes.T, self.amplitudes, strict=True):
            found[:, column] += max(map(abs, course.extremes)) * np.abs(shape)
        return found

    def jumps(self) -> Floats:
        """The times at which some entry jumps."""
        courses = {course for _, course in self.amplitudes}
        return np.concatenate([self.rest_jumps, *(own.piecewise.jumps() for own in courses)])

    def __add__(self, other: "Separable") -> "Separable":
        shapes = np.hstack([self.shapes, other.shapes])
        amplitudes, rests = self.amplitudes + other.amplitudes, self.rests + other.rests
        jumps = self.rest_jumps + other.rest_jumps
        return Separable(self.base + other.base, shapes, amplitudes, rests, jumps)

    def merged(self) -> "Separable":
        """The same, with one shape for all that have one amplitude and one column."""
        places = {own: place for place, own in enumerate(dict.fromkeys(self.amplitudes))}
        shapes = np.zeros((len(self.base), len(places)), order="F")
        for shape, own in zip(self.shapes.T, self.amplitudes, strict=True):
            shapes[:, places[own]] += shape
        return Separable(self.base, shapes, tuple(places), self.rests, self.rest_jumps)

    def of_columns(self, columns: list[int]) -> "Separable":
        """These columns alone."""
        kept = [number for number, (own, _) in enumerate(self.amplitudes) if own in columns]
        amplitudes = tuple((columns.index(own), g) for own, g in self.amplitudes if own in columns)

        def rest(start: float, stop: float) -> Floats:
            return np.sum([part(start, stop)[:, columns] for part in self.rests], axis=0)

        parts = self.base[:, columns], self.shapes[:, kept], amplitudes
        return Separable(*parts, (rest,) * bool(self.rests), self.rest_jumps)

    def mapped(self, linear: Callable[[Floats], Floats]) -> "Separable":
        """Its image under a linear map of the columns."""
        base = linear(self.base)
        shapes = linear(self.shapes) if self.amplitudes else np.empty((len(base), 0))

        def rest(start: float, stop: float) -> Floats:
            return linear(np.sum([part(start, stop) for part in self.rests], axis=0))

        return Separable(base, shapes, self.amplitudes, (rest,) * bool(self.rests), self.rest_jumps)
