"""What the conditions on the sides add to the equation.

A side with a total flux q lets in exactly q: the convection matrix gets −a·n there.

An inflow side has the total flux −a·n c where water enters, and is open where it leaves.

An open side keeps the boundary term of the memory flux where every wave leaves. Elsewhere it
absorbs. With s the fastest root of  s − a·n = Σ c_i,  c_i = n·κ_i n / (s − ã_i·n),  the outward
memory flux is that of a wave of speed s:  Σ c_i (u − β_i v_i − e^(−β_i t) u₀).
"""

import functools

import numpy as np
import ufl
from scipy import sparse

from app.case import schema
from app.discrete.equation import Gains
from app.fine.boundary import Boundary
from app.fine.operators import BilinearForm, Combination
from app.model.medium import Medium, scaled_by
from app.runtime.arrays import Floats, Mask
from forms import boundary as forms

_GRAZING = 1e-8  # of the speed: a smaller normal part is rounding
_PENALTY = 1e3  # times the volume of the cells at a node, which is then all but given


class SideConditions:
    """The flows and waves at each side node, and what they mean for the memory terms."""

    def __init__(self, medium: Medium, boundary: Boundary) -> None:
        self.terms, self.boundary, self.domain = medium.terms, boundary, boundary.domain
        self._medium, velocity = medium, medium.weighted(medium.velocity)
        # Only a site's flow is in the units of its sources.
        self.darcy = medium.darcy if medium.aquifer and velocity.ndim == 3 else None
        walls = medium.walls_of(velocity)
        self.outflow, self.divergence = boundary.outflows(velocity, walls, self.darcy)
        speeds = np.abs(velocity).max(axis=tuple(range(1, velocity.ndim)))
        least = _GRAZING * self.domain.sum_around_nodes(speeds)[boundary.nodes] * boundary.areas
        on_side = boundary.areas > 0  # by side and side node, as are the next two
        self.enters, self.leaves = ((sign * self.outflow > least) & on_side for sign in (-1, 1))
        for side, own in enumerate(boundary.sides):
            if own.cells is not None:
                self._cross_zone(side, velocity, own.cells, speeds)
        self._outlets = boundary.of_kind(schema.OPEN, schema.INFLOW)
        drifts = medium.flows[1:] if boundary.of_kind(schema.VALUE) or self._outlets else []
        self._drifts = [boundary.outflows(drift, medium.walls_of(drift))[0] for drift in drifts]
        self._leaving = np.zeros(boundary.areas.shape, bool)  # where every wave leaves
        self.absorption = np.zeros((len(self.terms), *boundary.areas.shape))  # c_i times the area
        for side in self._outlets if self.terms else ():
            self._open(side)

    def _cross_zone(self, number: int, velocity: Floats, cells: Mask, speeds: Floats) -> None:
        """Water that comes out of a held zone enters the rest, and other water leaves into it."""
        domain, nodes = self.domain, self.boundary.nodes
        outside = domain.flow_function(scaled_by(np.where(cells, 0.0, 1.0), velocity))
        crossing = domain.integrate(forms.weak_outflow(outside, ufl.TestFunction(domain.space)))
        faces = domain.cell_volumes ** (1 - 1 / domain.dimension)
        least = _GRAZING * domain.sum_around_nodes(speeds * faces)[nodes]
        for own, sign in ((self.enters, -1), (self.leaves, 1)):
            own[number] = (sign * crossing[nodes] > least) & self.boundary.data_nodes[number]

    def inflow(self, side: int) -> Floats:
        """The water that enters at each node of a side."""
        return np.maximum(-self.outflow[side], 0)

    def _open(self, side: int) -> None:
        domain, boundary, test = self.domain, self.boundary, ufl.TestFunction(self.domain.space)
        medium, measure = self._medium, boundary.measures[side]
        on = (
            boundary.areas[side] > 0
            if boundary.sides[side].kind == schema.OPEN
            else self.leaves[side]
        )
        if not domain.comm.allreduce(int(on.any())):
            return
        area = plain = boundary.areas[side, on]
        if medium.aquifer:
            area = boundary.weighted_areas(side, medium.capacity)[on]
        kappas = [domain.cell_function(medium.weighted(term.kappa)) for term in self.terms]
        parts = [domain.integrate(forms.normal_part(kappa, test, measure)) for kappa in kappas]
        kappa = np.maximum([part[boundary.nodes[on]] / area for part in parts], 0)
        flow = self.outflow[side, on] / area
        drift = np.array([outflow[side, on] / plain for outflow in self._drifts])
        # A still layer is the limit Σκ/ã = a, which rounding must not decide.
        carried = np.sum(kappa / np.maximum(drift, 1e-150), axis=0) <= flow * (1 + 1e-6)
        self._leaving[side, on] = carried
        self.absorption[:, side, on] = _impedances(flow, drift, kappa) * area * ~carried

    def free_inlets(self, u: Floats) -> dict[str, Floats | None]:
        """The sides where the flow enters, and no condition says what it brings.

        One by which it also leaves has the rate at which it brings |u| in, since its budget is net.
        """
        boundary, comm = self.boundary, self.domain.comm
        enters, leaves = (comm.allreduce(own.sum(axis=1)) for own in (self.enters, self.leaves))
        rates = comm.allreduce(-(self.outflow * self.enters) @ np.abs(u[boundary.nodes]))
        return {
            boundary.sides[side].name: rates[side] if leaves[side] else None
            for side in boundary.of_kind(schema.NO_FLUX, schema.OPEN)
            if enters[side]
        }

    def memory_given(self, number: int) -> Mask:
        """The nodes at which this term's v follows the given u: where its drift enters, or is 0."""
        boundary = self.boundary
        if not (sides := boundary.of_kind(schema.VALUE)):
            return boundary.given
        enters, is_still = self._drift_enters(number)
        zones = boundary.data_nodes[[side.is_zone for side in boundary.sides]].any(axis=0)
        return boundary.given & boundary.spread(enters[sides].any(axis=0) | is_still | zones)

    def _drift_enters(self, number: int) -> tuple[Mask, Mask]:
        """Where it does, by side and side node; and the side nodes at which it is 0."""
        boundary, drift = self.boundary, self.terms[number].drift
        speeds = np.abs(drift).max(axis=tuple(range(1, drift.ndim)))
        near = self.domain.sum_around_nodes(speeds)[boundary.nodes]
        enters = self._drifts[number] < -_GRAZING * near * boundary.areas
        return enters & (boundary.areas > 0), near == 0

    def memory_inlet(self, number: int) -> Floats:
        """This term's P, by side and side node: where its drift enters with an inflow."""
        domain, boundary = self.domain, self.boundary
        found, sides = np.zeros(boundary.areas.shape), boundary.of_kind(schema.INFLOW)
        if sides:
            volumes = domain.sum_around_nodes(self._medium.weighted(domain.cell_volumes))[
                boundary.nodes
            ]
            found[sides] = _PENALTY * volumes * (self._drift_enters(number)[0] & self.enters)[sides]
        return found

    def memory_outlet(self, number: int, has_flux: bool) -> tuple[Combination, Gains]:
        """The boundary part of this term's flux, and what it adds to the mass budget."""
        domain, boundary, term = self.domain, self.boundary, self.terms[number]
        returned = term.decay * self.absorption[number]
        outlet = boundary.lumped(f"returned-{number}", -returned.sum(axis=0))
        gains = boundary.gains(returned, self._outlets)
        for side in self._outlets:
            if has_flux and domain.comm.allreduce(int(self._leaving[side].any())):
                kappa = domain.cell_function(self._medium.weighted(term.kappa))
                weight = domain.node_function(boundary.spread(self._leaving[side]))
                form = functools.partial(forms.outlet, kappa, weight, side=boundary.measures[side])
                outlet += ((1.0, BilinearForm(f"outlet-{side}-{number}", form, reusable=False)),)
                sums = domain.integrate(form(ufl.TestFunction(domain.space), 1))
                gains[boundary.entries[side]] -= sparse.csr_array(sums[None])
        return outlet, gains


def _impedances(flow: Floats, drift: Floats, kappa: Floats) -> Floats:
    """The c_i. The wave speeds are the eigenvalues of an arrow-shaped matrix."""
    terms = np.arange(1, len(drift) + 1)
    arrow = np.zeros((len(flow), len(terms) + 1, len(terms) + 1))
    arrow[:, 0, 0], arrow[:, terms, 0] = flow, np.sqrt(kappa.T)
    arrow[:, terms, terms] = np.where(kappa > 0, drift, flow).T
    fastest = np.linalg.eigvalsh(arrow)[:, -1]
    return np.where((kappa > 0) & (fastest > 0), kappa / np.maximum(fastest - drift, 1e-150), 0)
