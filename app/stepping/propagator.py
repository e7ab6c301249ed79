"""Many steps as one matrix product. Under steady data a step is  x ← G x + b."""

import numpy as np

from app.discrete.system import State, StepInputs
from app.linalg.response import COLUMNS_AT_FULL_SPEED
from app.runtime.arrays import Floats
from app.stepping.scheme import Scheme

_LARGEST_STATE = 12_000  # two matrices of this order take 2.3 GB
_PRODUCTS_PER_FIELD = 1.5  # in a plain step, each of the size of one coarse matrix
_CHUNK = 600  # columns of G that are built together


class Propagator:
    """The matrix and the offset of `stride` steps of a scheme."""

    def __init__(self, scheme: Scheme, stride: int, inputs: StepInputs) -> None:
        self.stride = stride
        system = scheme.system
        self._system, self._fields = system, system.equation.fields
        self._size = len(system.given) * self._fields
        matrix = self._one_step(scheme)
        rest = self._shaped(np.zeros((len(matrix), inputs.load.shape[1])))
        offset = self._flat(scheme.advance(rest, inputs))
        self._matrix, self._offset = matrix, offset
        for bit in f"{stride:b}"[1:]:
            self._matrix, self._offset = self._after(self._matrix, self._offset)
            if bit == "1":
                self._matrix, self._offset = self._after(matrix, offset)

    def _one_step(self, scheme: Scheme) -> Floats:
        """The budget's totals act on nothing, so G has no columns for them."""
        rows = self._size + len(scheme.system.equation.entries)
        matrix = np.empty((rows, self._size), order="F")
        given = int(scheme.system.given.sum())
        for first in range(0, self._size, _CHUNK):
            width = min(_CHUNK, self._size - first)
            unit = self._shaped(np.eye(rows, width, -first, order="F"))
            values = np.zeros((given, width))
            rest = StepInputs(0 * unit.u, 0 * unit.totals, values, values)
            matrix[:, first : first + width] = self._flat(scheme.advance(unit, rest))
        return matrix

    def _after(self, matrix: Floats, offset: Floats) -> tuple[Floats, Floats]:
        return self._times(matrix), self._times(offset) + self._offset

    def _times(self, columns: Floats) -> Floats:
        result = np.empty(columns.shape, order="F")
        np.matmul(self._matrix, columns[: self._size], out=result)
        result[self._size :] += columns[self._size :]
        return result

    def jump(self, state: State) -> State:
        """The state `stride` steps later."""
        return self._shaped(self._times(self._flat(state)) + self._offset)

    def _flat(self, state: State) -> Floats:
        return np.concatenate([*state.fields, state.totals])

    def _shaped(self, flat: Floats) -> State:
        fields = [np.asfortranarray(part) for part in np.split(flat[: self._size], self._fields)]
        return State.of(fields, flat[self._size :], self._system)


def best_stride(unknowns: int, fields: int, columns: int, gaps: dict[int, int]) -> int | None:
    """The stride that costs least, or None if plain steps do. `gaps` counts each gap's repeats."""
    size = unknowns * fields
    if size > _LARGEST_STATE or not gaps:
        return None
    width = max(columns, COLUMNS_AT_FULL_SPEED)
    plain = _PRODUCTS_PER_FIELD * fields * unknowns**2

    def cost(stride: int) -> float:
        products = stride.bit_length() + stride.bit_count() - 2
        jumps = sum(count * (gap // stride) for gap, count in gaps.items())
        singles = sum(count * (gap % stride) for gap, count in gaps.items())
        return plain * size + products * size**3 + width * (jumps * size**2 + singles * plain)

    usual = max(gaps, key=lambda gap: gap * gaps[gap])
    strides = {usual // parts for parts in range(1, 65)} | {2**k for k in range(usual.bit_length())}
    stride = min(sorted(strides - {0}), key=cost)
    steps = sum(gap * count for gap, count in gaps.items())
    return stride if cost(stride) < steps * width * plain else None
