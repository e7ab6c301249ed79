"""The least-squares problem near a point: its Gauss–Newton step, and the covariance s²(JᵀJ)⁻¹."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from app.runtime.arrays import Floats

# Of J with columns of length 1. A smaller singular value may be the error of the differences.
LEAST_SINGULAR = 1e-3


@dataclass(frozen=True, eq=False)
class Linearised:
    """Residuals r + J δ, for steps δ between two bounds."""

    residuals: Floats
    jacobian: Floats
    freedom: int  # n − p
    room: tuple[Floats, Floats]

    @property
    def variance(self) -> float:
        """s², the sum of squares over n − p."""
        return float(self.residuals @ self.residuals) / self.freedom

    @cached_property
    def lengths(self) -> Floats:
        """Of the columns. One of length 0 has no effect on the data."""
        return np.linalg.norm(self.jacobian, axis=0)

    @cached_property
    def _scales(self) -> Floats:
        return np.where(self.lengths > 0, self.lengths, 1)

    @cached_property
    def _singular(self) -> tuple[Floats, Floats]:
        """The singular values, and a row for each direction, in the coordinates."""
        _, values, directions = np.linalg.svd(self.jacobian / self._scales, full_matrices=False)
        return values, directions / self._scales

    @property
    def damped(self) -> Floats:
        """J over a row per parameter, which keeps steps out of the directions without effect."""
        least = np.where(self.lengths > 0, self.lengths, self.lengths.max() or 1)
        return np.vstack([self.jacobian, LEAST_SINGULAR * np.diag(least)])

    def step(self, change: Floats | float = 0.0) -> Floats:
        """The step to the least squares within the bounds, once the residuals have so changed."""
        size, count = float(np.linalg.norm(self.residuals + change)) or 1.0, len(self.lengths)
        matrix = self.damped / self._scales
        right = np.append(-(self.residuals + change) / size, np.zeros(count))
        low, high = (own * self._scales / size for own in self.room)
        return optimize.lsq_linear(matrix, right, (low, high), "bvls").x * size / self._scales

    def gain(self, step: Floats) -> float:
        """By how much a step lowers the sum of squares."""
        change = self.jacobian @ step
        return float(-change @ (2 * self.residuals + change))

    def parts(self, gradients: Floats) -> Floats:
        """For quantities with these rows of slopes: their error along each singular direction."""
        values, directions = self._singular
        effective = gradients * (self.lengths > 0)
        return (
            np.sqrt(self.variance) * effective @ directions.T / np.maximum(values, LEAST_SINGULAR)
        )

    def errors(self, gradients: Floats) -> Floats:
        """Their standard errors, or NaN where most of that is along a direction without effect."""
        squares = self.parts(gradients) ** 2
        unseen = squares[:, self._singular[0] < LEAST_SINGULAR].sum(axis=1)
        is_free = (unseen > squares.sum(axis=1) / 2) | gradients[:, self.lengths == 0].any(axis=1)
        return np.where(is_free, np.nan, np.sqrt(squares.sum(axis=1)))

    def profiles(self) -> Floats:
        """A row per parameter: the best point with that one a standard error higher."""
        parts = self.parts(np.eye(len(self.lengths)))
        return parts @ parts.T / np.maximum(np.linalg.norm(parts, axis=1), 1e-300)[:, None]

    def correlation(self) -> Floats:
        """That of the parameters."""
        values, directions = self._singular
        parts = directions.T / np.maximum(values, LEAST_SINGULAR)
        parts /= np.linalg.norm(parts, axis=1, keepdims=True)
        return np.clip(parts @ parts.T, -1, 1)
