"""The exact memory terms of layered flow.

Layers of fractions m_k move at speeds a_k. Their mean moves at Σ m_k a_k, and has one term for each
root r of  Σ m_k/(r − a_k) = 0,  with drift r and weight  w = 1/Σ m_k/(r − a_k)².
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from app.runtime.arrays import Floats
from app.runtime.errors import InputError

_SAME_SPEED = 1e-12  # of the largest


@dataclass(frozen=True, eq=False)
class LayerTerms:
    """The terms of layers: term i has κ = weights[i] along the flow, drifts[i] and `decay`."""

    velocity: float
    drifts: Floats
    weights: Floats
    decay: float


def upscale_layers(
    thickness: ArrayLike, velocity: ArrayLike, *, terms: int | None = None, reaction: float = 0.0
) -> LayerTerms:
    """The terms of layered flow; with `terms` = n at most n, which keep moments to order 2n + 1.

    >>> upscale_layers([1, 1], [0.5, 1.5]).weights.round(12)
    array([0.25])
    """
    fractions, speeds = _merged(np.array(thickness, float), np.array(velocity, float))
    if not 0 <= reaction < np.inf or (terms is not None and terms < 0):
        raise InputError("reaction and terms must not be negative")
    mean = float(fractions @ speeds) if len(speeds) > 1 else float(speeds[0])
    scale = float(np.ptp(speeds)) or 1.0
    count = len(speeds) - 1 if terms is None else min(terms, len(speeds) - 1)
    diagonal, beside = _lanczos((speeds - mean) / scale, np.sqrt(fractions), count + 1)
    if not len(beside):
        return LayerTerms(mean, np.empty(0), np.empty(0), reaction)
    # Without its first row and column, the matrix is diag(a) on the complement of √m.
    roots, vectors = linalg.eigh_tridiagonal(diagonal[1:], beside[1:])
    drifts = np.clip(mean + scale * roots, speeds[0], speeds[-1])
    return LayerTerms(mean, drifts, (scale * beside[0] * vectors[0]) ** 2, reaction)


def _merged(thickness: Floats, velocity: Floats) -> tuple[Floats, Floats]:
    """The fractions of the distinct speeds, and those speeds in rising order."""
    if thickness.ndim != 1 or thickness.shape != velocity.shape or not thickness.size:
        raise InputError(
            f"there are {thickness.size} thicknesses and {velocity.size} velocities; "
            "give one of each per layer"
        )
    if not np.isfinite([thickness, velocity]).all() or thickness.min() < 0 or not thickness.any():
        raise InputError(
            "a layer's values are not finite, or its thickness is negative; correct it"
        )
    order = np.argsort(velocity)[thickness[np.argsort(velocity)] > 0]
    thickness, velocity = thickness[order] / thickness.max(), velocity[order]
    firsts = np.flatnonzero(
        np.diff(velocity, prepend=-np.inf) > _SAME_SPEED * np.abs(velocity).max()
    )
    return np.add.reduceat(thickness, firsts) / thickness.sum(), velocity[firsts]


def _lanczos(speeds: Floats, start: Floats, size: int) -> tuple[Floats, Floats]:
    """The tridiagonal form of diag(speeds), of this size at most."""
    basis, beside = np.zeros((size, len(speeds))), []
    basis[0] = start
    for row in range(1, size):
        vector = speeds * basis[row - 1]
        for _ in range(2):  # once is not enough to stay orthogonal
            vector -= (basis[:row] @ vector) @ basis[:row]
        if (length := np.linalg.norm(vector)) < 1e-15:
            break
        basis[row] = vector / length
        beside.append(length)
    return basis[: len(beside) + 1] ** 2 @ speeds, np.array(beside)
