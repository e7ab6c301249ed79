"""What moves a system away from a state x₀, as a sum of products g(t) b.

x − x₀ starts at 0, under the data less K x₀. So a steady state stays steady to rounding.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from app.discrete.system import System
from app.linalg.piecewise import Piecewise, combined
from app.runtime.arrays import Floats

_INSTANT = 1e-14  # of the span: the length of the pulse that stands for an impulse
_SAME = 1e-12  # relative: shapes that differ by less, up to a factor, are one
_ROUNDED_VALUE = 1e-8  # of the given values: a smaller change at the start is none
_TYPICAL = 100  # times its mean: an amplitude that starts higher has no steady state to keep
_SKETCHES = 3


@dataclass(frozen=True, eq=False)
class Shape:
    """Loads, with values for the given unknowns. It stands for b − K x if it has an x."""

    load: Floats
    values: Floats
    state: Floats | None = None


@dataclass(frozen=True, eq=False)
class Loads:
    """The distinct shapes of all scenarios."""

    shapes: list[Shape]
    amplitudes: list[dict[int, Piecewise]]  # per scenario, by the number of the shape

    def groups(self) -> list[list[int]]:
        """The scenarios that can share a basis. The first of each has all the shapes."""
        groups: list[list[int]] = []
        used = [set(own) for own in self.amplitudes]
        for column in sorted(range(len(used)), key=lambda column: -len(used[column])):
            if group := next((own for own in groups if used[column] <= used[own[0]]), None):
                group.append(column)
            else:
                groups.append([column])
        return groups


def loads_from(
    system: System, state: Floats, start: float, stop: float, agree: Callable[..., object]
) -> Loads:
    """The loads between these times, for a run that leaves this state."""
    one, found = Piecewise.constant(start, stop), _Distinct(system, agree)
    amplitudes = []
    for column, own in enumerate(state.T):
        held = own[: len(system.given)][system.given]
        load = system.loads(system.inputs.forcing.base[:, column])
        values = system.inputs.values.base[:, column] - held
        has_state, products = system.count(own != 0) > 0, []
        for shape, amplitude in _products(system, column, start, stop):
            first, mean = amplitude.coefficients[0, 0], _mean_size(amplitude)
            if amplitude.is_constant or (has_state and abs(first) <= _TYPICAL * mean):
                load += first * shape.load
                values += first * shape.values
                amplitude = combined([1, -first], [amplitude, one])
            if amplitude.coefficients.any():
                products.append((shape, amplitude))
        if not system.count(np.abs(values) > _ROUNDED_VALUE * np.abs(held)):
            values[:] = 0
        products.append((Shape(load, values, own if has_state else None), one))
        amplitudes.append(found.merged(products))
    return Loads(found.shapes, amplitudes)


def _mean_size(amplitude: Piecewise) -> float:
    edges = amplitude.edges
    return float(np.average(np.abs(amplitude((edges[1:] + edges[:-1]) / 2)), 0, np.diff(edges)))


def _products(
    system: System, column: int, start: float, stop: float
) -> Iterator[tuple[Shape, Piecewise]]:
    data = system.inputs
    no_load, no_values = 0 * system.loads(data.forcing.base[:, 0]), np.zeros(len(data.values.base))
    for shape, (own, course) in zip(data.forcing.shapes.T, data.forcing.amplitudes, strict=True):
        if own == column:
            yield Shape(system.loads(shape), no_values), course.piecewise.between(start, stop)
    for shape, (own, course) in zip(data.values.shapes.T, data.values.amplitudes, strict=True):
        if own == column:
            yield Shape(no_load, shape), course.piecewise.between(start, stop)
    for number, fading in data.fading.items():
        decay = system.equation.terms[number].decay
        yield Shape(system.loads(fading[:, column]), no_values), _fading(decay, start, stop)
    if start == 0 and data.impulse is not None and data.jumps is None:
        pulse = Piecewise.constant(0, stop).on(np.array([0, _INSTANT * stop, stop]))
        pulse.coefficients[:, 0] = 1 / (_INSTANT * stop), 0
        yield Shape(system.loads(data.impulse[:, column]), no_values), pulse


def _fading(decay: float, start: float, stop: float) -> Piecewise:
    edges = np.append(start, start + (stop - start) * 0.5 ** np.arange(60, -1, -1))
    edges = edges[(edges == start) | (edges == stop) | (decay * (edges - start) > 0.1)]
    return Piecewise.fitted(lambda times: np.exp(-decay * times), edges)


class _Distinct:
    """Numbers the shapes. Multiples of one are known by their products with random vectors."""

    def __init__(self, system: System, agree: Callable[..., object]) -> None:
        self.shapes, self._sketches = list[Shape](), list[Floats]()
        self._system, self._agree, random = system, agree, np.random.default_rng(system.comm.rank)
        self._random = random.standard_normal((len(system.given), _SKETCHES))

    def merged(self, products: list[tuple[Shape, Piecewise]]) -> dict[int, Piecewise]:
        """The amplitude of each distinct shape in this sum."""
        parts: dict[int, list[tuple[float, Piecewise]]] = {}
        for shape, amplitude in products:
            if found := self._number(shape):
                parts.setdefault(found[0], []).append((found[1], amplitude))
        return {number: combined(*zip(*own, strict=True)) for number, own in parts.items()}

    def _number(self, shape: Shape) -> tuple[int, float] | None:
        system, size = self._system, len(self._random)
        loads, fields = 1 + len(system.equation.inlets), system.equation.fields
        sketch = np.zeros((loads + 1 + fields, _SKETCHES))
        sketch[:loads] = shape.load.reshape(loads, size) @ self._random
        sketch[loads] = shape.values @ self._random[system.given]
        if shape.state is not None:
            sketch[loads + 1 :] = shape.state.reshape(fields, size) @ self._random
        sketch = np.array(self._agree(system.comm.allreduce(sketch)))
        if not sketch.any():
            return None
        place = np.argmax(np.abs(sketch))
        for number, known in enumerate(self._sketches):
            factor = sketch.flat[place] / known.flat[place] if known.flat[place] else 0
            gaps = np.abs(sketch - factor * known).max(axis=1)
            if (gaps <= _SAME * np.abs(sketch).max(axis=1)).all():
                return number, factor
        self.shapes.append(shape)
        self._sketches.append(sketch)
        return len(self.shapes) - 1, 1.0
