"""Immobile water in the flux-corrected scheme.

The accurate step gives it more mass than the safe one. That difference is one more gain of each
node, and each w ends as far towards its accurate value as the limiter keeps of that gain.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.discrete.equation import Exchange
from app.linalg.matrix import Matrix, summed_products
from app.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class Stage:
    """u and each w: at the end of a step, or as the operators see them in it."""

    u: Floats
    w: list[Floats]

    def towards(self, other: "Stage", share: float) -> "Stage":
        """This share of the way to the other."""
        pairs = zip((self.u, *self.w), (other.u, *other.w), strict=True)
        u, *w = (own + share * (far - own) for own, far in pairs)
        return Stage(u, w)


class ExchangeCorrection:
    """What the accurate step adds to the safe one's fields w, kept within the data's range."""

    def __init__(
        self,
        exchanges: Sequence[Exchange[Matrix]],
        step: float,
        safe: list[Floats],
        accurate: tuple[Stage, Stage],
        tops: Floats,
    ) -> None:
        """`accurate` has the end, then what was seen. `tops` has the greatest −u and u."""
        self._safe, (end, seen) = safe, accurate
        matrices = [own.storage for own in exchanges]
        self._ends = [
            np.clip(high, np.minimum(-tops[0], low), np.maximum(tops[1], low)) - low
            for high, low in zip(end.w, safe, strict=True)
        ]
        self._seen = [own - low for own, low in zip(seen.w, safe, strict=True)]
        parts = zip(exchanges, self._ends, self._seen, strict=True)
        taken = (change + step * own.reaction * decaying for own, change, decaying in parts)
        clipped = (w - low - own for w, low, own in zip(end.w, safe, self._ends, strict=True))
        self.taken = summed_products(matrices, taken) + 0 * end.u  # from the mobile water
        self.returned = summed_products(matrices, clipped) + 0 * end.u  # to it, by that range

    def limited(self, shares: Floats) -> tuple[list[Floats], list[Floats]]:
        """Each w at the end, and as its decay saw it, where the limiter keeps these shares."""
        end, seen = (
            [low + shares * change for low, change in zip(self._safe, own, strict=True)]
            for own in (self._ends, self._seen)
        )
        return end, seen
