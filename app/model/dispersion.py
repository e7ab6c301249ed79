"""Mechanical dispersion:  α_T |a| I + (α_L − α_T) a aᵀ/|a|.

A third dispersivity acts between z and the other axes, in the form of Burnett and Frind.
"""

import numpy as np

from app.runtime.arrays import Floats


def dispersion(dispersivities: list[Floats], velocity: Floats) -> Floats:
    """A matrix per cell, or along one axis a number, from the pore velocity of each cell."""
    speed, size = np.linalg.norm(velocity, axis=1), velocity.shape[1]
    if size == 1:
        return dispersivities[0] * speed
    direction = velocity / np.where(speed > 0, speed, 1)[:, None]
    tensor = _outer(dispersivities[0] * speed, direction)
    for first, second in ((0, 1), (0, 2), (1, 2))[: 2 * size - 3]:
        across = np.zeros_like(direction)
        across[:, first], across[:, second] = -direction[:, second], direction[:, first]
        tensor += _outer(dispersivities[1 if second == 1 else -1] * speed, across)
    return tensor


def _outer(sizes: Floats, vectors: Floats) -> Floats:
    return sizes[:, None, None] * vectors[:, :, None] * vectors[:, None, :]
