"""Rational Arnoldi from several starting vectors, and the small system that it gives.

Each step applies Z_τ = (E + τK)⁻¹E to the oldest vector that has not had it. With ρ = τ₀/τ,

    w = Z_τ v    gives    Z_τ₀ ((1 − ρ) w + ρ v) = w,

so all shifts build one relation  Z_τ₀ V P = V R.  The model is projected on the span of V P.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from app.linalg.basis import OrthonormalBasis, orthogonalise
from app.runtime.arrays import Floats

_DEPENDENT = 1e-12  # of a vector: what is left of one that the basis holds already
_BALANCED = 0.1  # the share of the balance's row that the space must hold, to be bound by it


@dataclass(frozen=True, eq=False)
class Projection:
    """An orthonormal basis Q of the space, in the coordinates of V, and H = QᵀZ Q."""

    space: Floats
    matrix: Floats
    defect: Floats  # Z Q − Q H, in the coordinates of V


class Arnoldi:
    """The basis V, and its relation. The caller makes the solves, so that it can batch them."""

    def __init__(self, basis: OrthonormalBasis, agree: Callable[[bool], bool]) -> None:
        """`agree` makes a decision the same on all ranks."""
        self.basis, self._agree = basis, agree
        self._arguments: list[Floats] = []  # the columns of P
        self._images: list[Floats] = []  # and of R
        self._has_one_shift = True
        self.round = self._round_end = 0  # a round takes each vector that waits at its start

    @property
    def steps(self) -> int:
        return len(self._images)

    @property
    def is_complete(self) -> bool:
        """Whether Z maps the basis into itself. The projection is then exact."""
        return self.steps == self.basis.size

    def add(self, x: Floats) -> Floats:
        """Make x part of the span, and give its coordinates."""
        x = x.copy()
        return self._extended(x, *orthogonalise([self.basis], x[:, None])[0])

    def _extended(self, x: Floats, coordinates: Floats, norm: float) -> Floats:
        if not self._agree(bool(norm > _DEPENDENT * np.linalg.norm(coordinates))):
            return coordinates
        self.basis.append(x / norm)
        return np.append(coordinates, norm)

    def next_vector(self) -> Floats:
        """The one to which Z is to be applied."""
        with self.basis.columns() as columns:
            return columns[:, self.steps].copy()

    def step(self, rest: Floats, coordinates: Floats, norm: float, ratio: float) -> None:
        """Take Z of that vector, for the shift τ₀/`ratio`, as `orthogonalise` has left it."""
        self._round_end = self._round_end or self.basis.size
        found = self._extended(rest, coordinates, norm)
        argument = (1 - ratio) * found
        argument[self.steps] += ratio
        self._has_one_shift &= ratio == 1
        self._arguments.append(argument)
        self._images.append(found)
        if self.steps == self._round_end:
            self.round, self._round_end = self.round + 1, 0

    def projection(self, steps: int, balance: Floats) -> Projection:
        """On the space of the first so many steps.

        What H leaves of Z Q is orthogonal to `balance`, so the model keeps that one equation.
        """
        size = self.basis.size
        space, images = np.eye(size, steps), padded(self._images[:steps], size)
        if not self._has_one_shift:
            space, triangle = linalg.qr(padded(self._arguments[:steps], size), mode="economic")
            images = linalg.solve_triangular(triangle, images.T, trans="T").T
        matrix, held = space.T @ images, balance @ space
        if self._agree(
            bool(np.linalg.norm(held) > _BALANCED * np.linalg.norm(balance[: steps + 1]))
        ):
            matrix += np.outer(held, balance @ images - held @ matrix) / (held @ held)
        return Projection(space, matrix, images - space @ matrix)


def padded(columns: list[Floats], size: int) -> Floats:
    """Coordinates from when the basis was smaller, as the columns of one matrix."""
    matrix = np.zeros((size, len(columns)))
    for number, column in enumerate(columns):
        matrix[: len(column), number] = column
    return matrix
