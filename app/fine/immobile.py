"""Immobile water on the fine nodes:  φ_j R (w_t + k w) = ζ (u − w),  with its storage lumped.

A coarse space can hold a w only if its rates are the same everywhere. So there, water whose rates
vary is shared out among some uniform rates, by linear interpolation in their logarithms.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
import ufl
from scipy import sparse

from app.case.choices import Choices
from app.case.schema import SPHERES
from app.discrete.equation import Exchange, Gains, Rate
from app.fine.equation import REACTION
from app.fine.operators import Combination, LumpedMass
from app.model.aquifer import ImmobileWater
from app.model.medium import Medium, extremes
from app.runtime.arrays import Floats
from app.upscaling.matrix_diffusion import diffusion_modes
from forms import transport
from meshes.domain import Domain

_FASTEST = 30  # over the shortest time: faster modes of a block count as one
_UNIFORM = 1e-12  # relative
_SLOWEST = 0.1  # over the run's length: slower rates are interpolated as they are
_SPACING, _MOST_RATES = 0.35, 32  # of the logarithms


class ImmobileTerms:
    """Makes the fields w of a medium."""

    def __init__(
        self, domain: Domain, medium: Medium, probes: sparse.csr_array, choices: Choices
    ) -> None:
        """`probes` has a row per curve, with the weights of those that are in this water."""
        self._domain, self._medium, self._probes, self._choices = domain, medium, probes, choices

    def exchanges(self, uniform: bool) -> tuple[Exchange[Combination], ...]:
        """The fields for the fine nodes, or with `uniform` for any space."""
        if not (aquifer := self._medium.aquifer) or not aquifer.immobile:
            return ()
        volume, found = aquifer.thickness * aquifer.retardation, []
        whole = self._lumped(volume * aquifer.immobile_porosity)
        for number, water in enumerate(aquifer.immobile):
            capacity = volume * water.porosity
            if not self._domain.comm.allreduce(int(capacity.any())):
                continue
            rate, reaction = (
                self._nodal(own, capacity) for own in (water.rate, self._medium.reaction)
            )
            modes = list(zip(*self._modes(water), strict=True))
            parts = [(self._lumped(capacity), rate, reaction)]
            if uniform:
                parts = list(self._shared_out(*parts[0], modes[-1][1]))
            for place, (held, rate, reaction) in enumerate(parts):
                form = LumpedMass(f"immobile-{number}-{place}", held, definite=True)
                shares = held / np.where(whole > 0, whole, 1)
                gauges = sparse.vstack([held[None], self._probes.multiply(shares)], "csr")
                decayed = sparse.csr_array(-(held[:, None] * reaction).T)
                for share, factor in modes:
                    gains: Gains = {REACTION: share * decayed}
                    rows = gains, share * gauges, share * shares
                    found.append(Exchange(((share, form),), factor * rate, reaction, *rows))
        return tuple(found)

    def _lumped(self, values: Floats) -> Floats:
        domain, test = self._domain, ufl.TestFunction(self._domain.space)
        return domain.integrate(transport.mass(domain.cell_function(values), 1, test))

    def _nodal(self, rates: Floats, capacity: Floats) -> Rate:
        """One number, or the mean around each node."""
        low, high = extremes(self._domain.comm, rates[capacity > 0])
        if high - low <= _UNIFORM * high:
            return high
        held = self._lumped(capacity)
        return (self._lumped(capacity * rates) / np.where(held > 0, held, 1))[:, None]

    def _modes(self, water: ImmobileWater) -> tuple[list[float], list[float]]:
        """Their shares, and their rates over the water's."""
        least = extremes(self._domain.comm, water.rate[water.rate * water.porosity > 0])[0]
        if not water.shape or least == np.inf:
            return [1.0], [1.0]
        assert self._choices.shortest
        fastest = _FASTEST / self._choices.shortest / least
        shares, rates = diffusion_modes(water.shape == SPHERES, fastest)
        return shares.tolist(), rates.tolist()

    def _shared_out(
        self, held: Floats, rate: Rate, reaction: Rate, fastest: float
    ) -> Iterator[tuple[Floats, Rate, Rate]]:
        floor = _SLOWEST / self._choices.horizon
        both = self._hats(rate, held, floor / fastest), self._hats(reaction, held, floor)
        for (own_rate, first), (own_reaction, second) in itertools.product(*both):
            part = held * first * second
            if self._domain.comm.allreduce(int(np.any(part > 1e-9 * held))):
                yield part, own_rate, own_reaction

    def _hats(self, rate: Rate, held: Floats, floor: float) -> list[tuple[float, Floats | float]]:
        """Uniform rates, each with its share of every node."""
        if not isinstance(rate, np.ndarray):
            return [(rate, 1.0)]
        logs = np.log(rate[:, 0] + floor)
        low, high = extremes(self._domain.comm, logs[held > 0])
        levels = np.linspace(low, high, min(math.ceil((high - low) / _SPACING) + 1, _MOST_RATES))
        hats = (np.interp(logs, levels, unit) for unit in np.eye(len(levels)))
        return list(zip(np.maximum(np.exp(levels) - floor, 0).tolist(), hats, strict=True))
