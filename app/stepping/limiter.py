"""Takes back as little of the fluxes from a safe solution to an accurate one as the bounds need.

    m_i u_i = m_i u^L_i + Σ_j α_ij f_ij + α_i g_i,      f_ij = −f_ji,      0 ≤ α ≤ 1

Zalesak's limiter starts from α = 0 and lets through what a node could hold if nothing left it. In a
long step far more passes through a node than it holds, so that stays at first order. This one
starts from α = 1: a node above its bound returns the excess to those that sent it, and so on.
"""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from app.linalg.edges import Edges
from app.runtime.arrays import Floats, Mask

_SWEEPS, _ROUNDS = 5, 40  # a sweep passes an excess on by one node; a round ends with a test
_SETTLED = 1e-13  # of the fluxes' mass


@dataclass(frozen=True)
class Correction:
    """A solution, and the mass by which it differs from the safe one."""

    u: Floats
    fluxes: Floats  # f_ij, into node i from node j
    gains: Floats  # g_i, into node i from outside: by a side, a reaction or a divergence


@dataclass(frozen=True)
class Limited:
    """A solution within its bounds, and what the mass budget needs of it."""

    u: Floats
    gains: Floats  # at a given node, the mass that it sent to the others


class Limiter:
    """Limits one scenario's step. Given nodes take and give any mass."""

    def __init__(self, comm: MPI.Intracomm, edges: Edges, masses: Floats, given: Mask) -> None:
        self.comm, self._edges, self._masses, self._given = comm, edges, masses, given

    def __call__(self, target: Correction, safe: Floats, low: Floats, high: Floats) -> Limited:
        """The solution between `low` and `high`, between which `safe` must lie."""
        found = self._returned(self._returned(target, 1, high), -1, low)
        gains = np.where(self._given, -self._edges.sums(found.fluxes), found.gains)
        return self._settled(Limited(found.u, gains), safe, low, high)

    def _returned(self, old: Correction, sign: int, bound: Floats) -> Correction:
        """Meet the upper bound, or with sign −1 the lower one. Neither upsets the other.

        Node i returns the share x_i of all that it got:  x_i P_i = (excess_i + Σ_j f⁺_ji x_j)⁺.
        """
        edges = self._edges
        excess = np.where(self._given, -np.inf, sign * self._masses * (old.u - bound))
        if not self.comm.allreduce(int(np.any(excess > 0))):
            return old
        inward, fed = np.maximum(sign * old.fluxes, 0), np.maximum(sign * old.gains, 0)
        outward = inward - sign * old.fluxes
        got, sent = edges.sums(inward) + fed, edges.weighing(outward)
        enough = _SETTLED * self.comm.allreduce(np.abs(excess[excess > 0]).sum())
        shares, back = np.zeros((2, len(got)))
        divisor = np.where(got > 0, got, 1)
        for _ in range(_ROUNDS):
            for _ in range(_SWEEPS):
                shares, before = np.minimum(np.maximum(excess + back, 0), got) / divisor, shares
                back = sent @ edges.reached(shares)
            if self.comm.allreduce((shares - before) @ got) <= enough:
                break
        undone = inward * edges.near(shares) - outward * edges.far(shares)
        u = old.u + sign * (back - shares * got) / self._masses * ~self._given
        return Correction(u, old.fluxes - sign * undone, old.gains - sign * shares * fed)

    def _settled(self, old: Limited, safe: Floats, low: Floats, high: Floats) -> Limited:
        """Return what is still under way to all that gave mass, in proportion to what they gave.

        They gave at least that much, so each ends between its value so far and the safe one.
        """
        u = np.where(self._given, old.u, np.clip(old.u, low, high))
        left = self.comm.allreduce(self._masses @ (old.u - u))
        sign = np.sign(left)
        room = np.maximum(sign * (safe - u), 0) * ~self._given
        fed = np.maximum(sign * old.gains, 0)
        gave = self.comm.allreduce(self._masses @ room + fed.sum())
        share = left / max(gave, abs(left)) if left else 0.0
        return Limited(u + share * room, old.gains - share * fed)
