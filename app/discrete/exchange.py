"""Immobile water in a backward Euler step of length h. It drops out of the solve for u:

    w_new = (w + hω u_new)/(1 + h(ω + k)),      g = hω/(1 + h(ω + k))

and it takes the mass  Σ B_j g_j ((1 + hk) u_new − w_j)  from the mobile water.
"""

from collections.abc import Sequence

import numpy as np

from app.discrete.equation import Exchange, Rate
from app.linalg.matrix import Matrix, summed_products, total
from app.runtime.arrays import Floats


class ExchangeStep:
    """All fields w of an equation, for one h."""

    def __init__(self, exchanges: Sequence[Exchange[Matrix]], step: float) -> None:
        self._matrices = [own.storage for own in exchanges]
        self._decays = [1 + step * own.reaction for own in exchanges]
        pairs = zip(exchanges, self._decays, strict=True)
        self._shares = [step * own.rate / (decay + step * own.rate) for own, decay in pairs]

    @property
    def storage(self) -> Matrix:
        """What the matrix of the step gains."""
        parts = zip(self._matrices, self._shares, self._decays, strict=True)
        return total(scaled(matrix, share * decay) for matrix, share, decay in parts)

    def uptake(self, u: Floats | float, w: Sequence[Floats]) -> Floats | float:
        """The mass that they take if the step ends at this u."""
        parts = zip(self._shares, self._decays, w, strict=True)
        return summed_products(self._matrices, (g * (decay * u - own) for g, decay, own in parts))

    def changes(self, u: Floats, w: Sequence[Floats]) -> list[Floats]:
        """Each w_new − w, for that u."""
        parts = zip(self._shares, self._decays, w, strict=True)
        return [g * (u - own) - (1 - g) * (1 - 1 / decay) * own for g, decay, own in parts]

    def after(self, u: Floats, w: Sequence[Floats]) -> list[Floats]:
        """Each w_new."""
        pairs = zip(w, self.changes(u, w), strict=True)
        return [np.add(own, change, order="F") for own, change in pairs]


def scaled(matrix: Matrix, rate: Rate) -> Matrix:
    """The matrix times a rate."""
    return matrix.scaled_rows(rate[:, 0]) if isinstance(rate, np.ndarray) else float(rate) * matrix
