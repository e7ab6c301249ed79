"""Data that vary in time, in a form that a linear map needs to touch only once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from app.case.formula import Formula
from app.case.model import Field
from app.case.separation import separate
from app.errors import InputError
from meshes.arrays import Floats


@dataclass(frozen=True)
class Timing:
    column: int
    amplitude: Formula
    key: str

    def __call__(self, time: float) -> float:
        value = float(self.amplitude(np.empty((1, 0)), time)[0])
        if not np.isfinite(value):
            raise InputError(
                f"{self.key}: at t = {time:g} it is not finite; change the formula so that it is"
            )
        return value


@dataclass(frozen=True, eq=False)
class Signal:
    """base + Σ shape · timing(t) + rest(t), with one column per scenario."""

    base: Floats
    shapes: Floats  # one column per timing
    timings: tuple[Timing, ...] = ()
    rests: tuple[Callable[[float], Floats], ...] = ()

    @staticmethod
    def zero(rows: int, columns: int) -> "Signal":
        return Signal(np.zeros((rows, columns), order="F"), np.empty((rows, 0)))

    @staticmethod
    def of(fields: Sequence[Field], sample: Callable[[Field, float], Floats]) -> "Signal":
        """`sample` gives a field's values at a time."""
        nothing = sample(Field(0.0, ""), 0.0)
        base, shapes, timings, entangled = [], [], [], {}
        for column, field in enumerate(fields):
            base.append(nothing if field.varies_in_time else sample(field, 0.0))
            if not field.varies_in_time:
                continue
            products = separate(field.value) if isinstance(field.value, Formula) else None
            if products is None:
                entangled[column] = field
            for amplitude, shape in products or ():
                shapes.append(sample(Field(shape, field.key), 0.0))
                timings.append(Timing(column, amplitude, field.key))

        def rest(time: float) -> Floats:
            values = np.zeros((len(nothing), len(fields)), order="F")
            for column, field in entangled.items():
                values[:, column] = sample(field, time)
            return values

        shape_columns = np.array(shapes).reshape(len(shapes), len(nothing)).T
        return Signal(np.array(base).T, shape_columns, tuple(timings), (rest,) * bool(entangled))

    @property
    def steady(self) -> bool:
        return not self.timings and not self.rests

    def __call__(self, time: float) -> Floats:
        values = self.base.copy(order="F")
        for shape, timing in zip(self.shapes.T, self.timings, strict=True):
            values[:, timing.column] += timing(time) * shape
        for rest in self.rests:
            values += rest(time)
        return values

    def __add__(self, other: "Signal") -> "Signal":
        shapes = np.hstack([self.shapes, other.shapes])
        timings, rests = self.timings + other.timings, self.rests + other.rests
        return Signal(self.base + other.base, shapes, timings, rests)

    def mapped(self, linear: Callable[[Floats], Floats]) -> "Signal":
        base = linear(self.base)
        shapes = linear(self.shapes) if self.timings else np.empty((len(base), 0))

        def rest(time: float) -> Floats:
            return linear(np.sum([part(time) for part in self.rests], axis=0))

        return Signal(base, shapes, self.timings, (rest,) * bool(self.rests))
