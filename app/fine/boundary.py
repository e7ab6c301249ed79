"""The sides on the fine space: their nodes and areas, and the flow through them."""

from collections.abc import Iterable

import numpy as np
import ufl
from scipy import sparse

from app.case import schema
from app.discrete.equation import Entry, Gains
from app.fine.operators import Combination, LumpedMass
from app.model.medium import DarcyFlow
from app.model.sides import Side, given_nodes
from app.runtime.arrays import Floats
from forms import boundary as forms
from meshes.domain import Domain


class Boundary:
    """The sides on a domain. Its arrays have a row per side and a column per owned side node."""

    def __init__(self, domain: Domain, sides: tuple[Side, ...]) -> None:
        self.domain, self.sides, test = domain, sides, ufl.TestFunction(domain.space)
        # Of the mass budget.
        self.entries: list[Entry] = [("held" if s.is_zone else "sides", s.name) for s in sides]
        self.measures = [domain.side_measure(side.facets) for side in sides]
        on_side = np.array([domain.owned(side.nodes) for side in sides])
        self.nodes = np.flatnonzero(on_side.any(axis=0))
        areas = [domain.integrate(forms.area(test, ds))[self.nodes] for ds in self.measures]
        # A facet's quadrature leaves rounding errors on the other nodes of its cell.
        self.areas = areas * on_side[:, self.nodes]
        self.data_nodes = np.array([domain.owned(side.data_nodes)[self.nodes] for side in sides])
        self.given = domain.owned(given_nodes(sides))

    def of_kind(self, *kinds: str) -> list[int]:
        """The numbers of the sides that have one of these conditions."""
        return [number for number, side in enumerate(self.sides) if side.kind in kinds]

    def weighted_areas(self, side: int, weight: Floats) -> Floats:
        """⟨w, ψ⟩ on one side, for a weight per cell."""
        form = forms.area(
            self.domain.cell_function(weight) * ufl.TestFunction(self.domain.space),
            self.measures[side],
        )
        return self.domain.integrate(form)[self.nodes] * (self.areas[side] > 0)

    def gains(self, by_side: np.ndarray, chosen: Iterable[int] | None = None) -> Gains:
        """These rows as the budget's entries of all sides, or of the chosen ones."""
        gains, shape = {}, (1, self.domain.owned_count)
        for side in range(len(self.sides)) if chosen is None else chosen:
            at = np.flatnonzero(by_side[side])
            row = by_side[side, at], self.nodes[at], [0, len(at)]
            gains[self.entries[side]] = sparse.csr_array(row, shape, float)
        return gains

    @property
    def tests(self) -> Gains:
        """Per side with given values, the indicator of the nodes that take them."""
        return self.gains(self.data_nodes, self.of_kind(schema.VALUE))

    def lumped(self, key: str, weights: Floats) -> Combination:
        """The diagonal matrix with these weights at the side nodes."""
        if not self.domain.comm.allreduce(int(weights.any())):
            return ()
        return ((1.0, LumpedMass(key, self.spread(weights))),)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Values at the side nodes as values at all owned nodes, with 0 inside."""
        result = np.zeros((self.domain.owned_count, *values.shape[1:]), values.dtype)
        result[self.nodes] = values
        return result

    def outflows(
        self, velocity: Floats, walls: frozenset[str], darcy: DarcyFlow | None = None
    ) -> tuple[Floats, Floats]:
        """The flow out at each node of each side, and at each owned node what divergence adds.

        They sum to the column sums of the convection matrix, so the mass budget closes. With
        `darcy`, whose bq the velocity is, the sums also have the water of its wells and recharge.
        """
        domain, test = self.domain, ufl.TestFunction(self.domain.space)
        if not darcy and not domain.comm.allreduce(int(velocity.any())):
            return np.zeros_like(self.areas), np.zeros(domain.owned_count)
        flow = domain.flow_function(velocity)
        rest = domain.integrate(forms.weak_outflow(flow, test))
        crossed = np.array([side.name not in walls for side in self.sides])[:, None]
        found = [
            domain.integrate(forms.outflow(flow, test, ds)) if is_crossed else 0 * rest
            for ds, is_crossed in zip(self.measures, crossed[:, 0], strict=True)
        ]
        for flux, side in zip(found, self.sides, strict=True):
            if (faces := side.inner_faces) is not None:  # it takes what does not flow on beyond it
                flux += domain.integrate(forms.outflow(flow, test, domain.side_measure(faces)))
        through = np.array([flux[self.nodes] for flux in found]) * crossed
        # A flow along a side has no share in the difference, which is of the order of the cells.
        weights = np.abs(through)
        if darcy:
            rest += darcy.supply
            weights += 1e-150 * self.areas * crossed  # a well may lie on a given head
            for number, side in enumerate(self.sides):
                if side.name in darcy.fluxes:
                    through[number], weights[number] = -darcy.fluxes[side.name][self.nodes], 0
        shares = weights / np.maximum(weights.sum(axis=0), 1e-300)
        through += shares * (rest[self.nodes] - through.sum(axis=0))
        rest[self.nodes] -= through.sum(axis=0)
        return through, rest
