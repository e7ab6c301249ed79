"""Diffusion into slabs or spheres as a few first-order exchanges.

In units of D*/ℓ², mode j has the rate x_j² and the share 2d/x_j² of the capacity. For slabs d = 1
and x_j = (j − ½)π; for spheres d = 3 and x_j = jπ. The slowest modes are kept. A Gauss rule in the
logarithm of the rate stands for the others, up to the fastest that matters. One last term has the
capacity and the mean delay of all the rest.
"""

import math

import numpy as np
from scipy import linalg, special

from app.runtime.arrays import Floats

MOST_TERMS = 40
_KEPT = 2
_SPACING = 0.75  # of the logarithms of the rates, on average
_SAMPLES = 4000  # runs of modes that stand for all
_FASTEST = 1e20  # faster modes hold under 1e-9 of the capacity


def diffusion_modes(is_sphere: bool, fastest: float) -> tuple[Floats, Floats]:
    """The shares, which sum to 1, and the rates. They follow the blocks up to this rate."""
    offset, weight = (0.0, 6 / np.pi**2) if is_sphere else (0.5, 2 / np.pi**2)

    def beyond(power: int, count: Floats | float) -> Floats:
        return weight * special.zeta(power, count + 1 - offset)

    last = max(math.ceil(math.sqrt(min(fastest, _FASTEST)) / np.pi), _KEPT)
    count = min(math.ceil(2 * math.log(last / _KEPT) / _SPACING) + 1, MOST_TERMS - _KEPT - 1)
    kept = last if last <= _KEPT + count else _KEPT
    places = np.arange(1, kept + 1) - offset
    shares, rates = weight / places**2, (np.pi * places) ** 2
    if kept < last:
        ends = np.unique(np.round(np.geomspace(kept, last, _SAMPLES)))
        held, delays = (-np.diff(beyond(power, ends)) for power in (2, 4))
        runs = np.pi**2 * held / delays
        # Tilted so that it is even in the logarithm, and the nodes reach the fast modes too.
        logs, weights = _gauss_rule(np.log(runs), held * np.sqrt(runs), count)
        found = weights * np.exp(-logs / 2)
        shares = np.append(shares, found * held.sum() / found.sum())
        rates = np.append(rates, np.exp(logs))
    rest = beyond(2, last)
    return np.append(shares, rest), np.append(rates, np.pi**2 * rest / beyond(4, last))


def _gauss_rule(points: Floats, masses: Floats, count: int) -> tuple[Floats, Floats]:
    """The nodes and weights for this discrete measure, by Lanczos's method."""
    basis = np.sqrt(masses / masses.sum())[None]
    while len(basis) < count:
        vector = points * basis[-1]
        for _ in range(2):
            vector -= (basis @ vector) @ basis
        basis = np.vstack([basis, vector / np.linalg.norm(vector)])
    nodes, vectors = linalg.eigh(basis * points @ basis.T)
    return nodes, masses.sum() * vectors[0] ** 2
