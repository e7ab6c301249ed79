"""Columns that vary in time, in a form that a linear map needs to touch only once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from app.runtime.arrays import Floats

type Amplitude = tuple[int, Callable[[float], float]]  # the column that it acts in, and g(t)


@dataclass(frozen=True, eq=False)
class Separable:
    """base + Σ g_p(t) b_p + rest(t), with one column per scenario."""

    base: Floats
    shapes: Floats  # the b_p, a column each
    amplitudes: tuple[Amplitude, ...] = ()
    rests: tuple[Callable[[float], Floats], ...] = ()  # what is no sum of products

    @property
    def steady(self) -> bool:
        return not self.amplitudes and not self.rests

    def __call__(self, time: float) -> Floats:
        values = self.base.copy(order="F")
        for shape, (column, amplitude) in zip(self.shapes.T, self.amplitudes, strict=True):
            values[:, column] += amplitude(time) * shape
        for rest in self.rests:
            values += rest(time)
        return values

    def __add__(self, other: "Separable") -> "Separable":
        shapes = np.hstack([self.shapes, other.shapes])
        amplitudes, rests = self.amplitudes + other.amplitudes, self.rests + other.rests
        return Separable(self.base + other.base, shapes, amplitudes, rests)

    def mapped(self, linear: Callable[[Floats], Floats]) -> "Separable":
        """Its image under a linear map of the columns."""
        base = linear(self.base)
        shapes = linear(self.shapes) if self.amplitudes else np.empty((len(base), 0))

        def rest(time: float) -> Floats:
            return linear(np.sum([part(time) for part in self.rests], axis=0))

        return Separable(base, shapes, self.amplitudes, (rest,) * bool(self.rests))
