"""The memory term of small random velocity fluctuations.

With mean ā, reaction k and covariance  σ² e^(−|lag|/ℓ):  a = ã = ā,  κ = σ²,  β = k + |ā|/ℓ.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage, optimize

from app.runtime.arrays import Floats
from app.runtime.errors import InputError

_LONGEST_LAG = 0.5  # of the field's extent: beyond it too few pairs are left
_FITTED_LENGTHS = 4  # times the lag at which the correlation has fallen to 1/e
_FITTED_LAGS = 200


@dataclass(frozen=True, eq=False)
class Covariance:
    """The mean and the exponential covariance of a velocity field."""

    mean: Floats
    variance: Floats  # a tensor
    length: float  # along the mean flow; infinite for layers


@dataclass(frozen=True, eq=False)
class CovarianceTerm:
    """The memory term of a covariance. The mean `velocity` is its drift too."""

    velocity: Floats
    kappa: Floats  # a tensor
    decay: float
    fluctuation: float  # σ/|ā|. The theory needs it to be small.


def upscale_covariance(
    mean: ArrayLike, variance: ArrayLike, length: float, *, reaction: float = 0.0
) -> CovarianceTerm:
    """The memory term of a random flow. `variance` is a number, a diagonal or a tensor."""
    velocity, kappa = np.array(mean, float), np.array(variance, float)
    size = velocity.size
    if velocity.ndim != 1 or kappa.shape not in ((), (size,), (size, size)):
        raise InputError(
            "the variance does not fit the mean; give a number, a diagonal or a tensor"
        )
    kappa = kappa if kappa.ndim == 2 else np.eye(size) * kappa
    if not (np.isfinite(kappa + velocity).all() and length > 0 and 0 <= reaction < np.inf):
        raise InputError(
            "give a finite mean and variance, a length above 0 and no negative reaction"
        )
    values, slack = np.linalg.eigvalsh(kappa), 1e-12 * np.abs(kappa).max()
    if values[0] < -slack or np.abs(kappa - kappa.T).max() > slack:
        raise InputError("the variance is no covariance; make it symmetric and not negative")
    speed, spread = float(np.linalg.norm(velocity)), math.sqrt(values[-1])
    fluctuation = spread / speed if speed else math.inf if spread else 0.0
    return CovarianceTerm(velocity, kappa, reaction + speed / length, fluctuation)


def measure_covariance(velocity: ArrayLike, spacing: ArrayLike) -> Covariance:
    """The statistics of a velocity indexed [z,] y, x, component, with `spacing` x first.

    NaN marks a cell outside the domain. The length is that of the exponential which spreads a
    plume along the flow as the measured covariance does.
    """
    field, spacing = np.array(velocity, float), np.array(spacing, float)
    size = field.ndim - 1
    if size < 1 or field.shape[-1] != size or spacing.shape != (size,) or not spacing.min() > 0:
        raise InputError("give a velocity of shape ([nz,] ny, nx, d), and d positive cell sizes")
    inside = np.isfinite(field).all(axis=-1)
    mean = field[inside].sum(axis=0) / max(inside.sum(), 1)
    if not np.linalg.norm(mean) > 1e-9 * np.abs(field[inside]).max(initial=0):
        raise InputError("the field has no mean flow to measure along; give one that has")
    fluctuation = np.where(inside[..., None], field - mean, 0)
    fluctuation[np.abs(fluctuation) < 1e-10 * np.linalg.norm(mean)] = 0  # rounding
    variance = fluctuation[inside].T @ fluctuation[inside] / inside.sum()
    direction = mean / np.linalg.norm(mean)
    along = fluctuation @ direction
    # Where only the transverse part varies, it has the only length there is.
    parts = [along] if along.any() else list(np.moveaxis(fluctuation, -1, 0))
    if not fluctuation.any():
        return Covariance(mean, variance, math.inf)
    cells_per_length = (direction / spacing)[::-1]
    step = 1 / np.abs(cells_per_length).max()
    return Covariance(
        mean, variance, step * _length(_correlation(parts, inside, step * cells_per_length))
    )


def _correlation(parts: list[Floats], inside: np.ndarray, step: Floats) -> Floats:
    """At the multiples of a step, which is given in cells."""
    padded = [fft.next_fast_len(2 * count) for count in inside.shape]
    reach = _LONGEST_LAG / np.max(np.abs(step) / inside.shape)
    lags = step[:, None] * np.arange(int(reach) + 1)

    def pairs(values: np.ndarray) -> Floats:
        products = fft.irfftn(np.abs(fft.rfftn(values, padded)) ** 2, padded)
        return ndimage.map_coordinates(products, lags, order=1, mode="grid-wrap")

    covariance = sum(map(pairs, parts)) / np.maximum(pairs(inside.astype(float)), 1)
    return covariance / covariance[0]


def _length(correlation: Floats) -> float:
    """In steps. A plume's variance is twice the double integral of the covariance."""
    if correlation.min() > 1 - 1e-6:
        return math.inf
    reach = len(correlation) - 1.0
    if len(fallen := np.flatnonzero(correlation < 1 / math.e)):
        before, after = correlation[fallen[0] - 1 : fallen[0] + 1]
        crossing = fallen[0] - (1 / math.e - after) / (before - after)
        reach = min(reach, _FITTED_LENGTHS * crossing)
    lags = np.linspace(0, reach, _FITTED_LAGS)

    def spread(values: Floats) -> Floats:
        once = np.cumsum(values) - (values + values[0]) / 2
        return (np.cumsum(once) - once / 2)[1:]

    measured = spread(np.interp(lags, np.arange(len(correlation)), correlation))
    fit = optimize.minimize_scalar(
        lambda log: np.abs(measured / spread(np.exp(-lags / math.exp(log))) - 1).max(),
        bounds=(math.log(reach) - 6, math.log(reach) + 14),
    )
    return math.exp(fit.x)
