"""What the conditions on the sides add to the equation.

A side with a total flux q lets in exactly q: the convection matrix gets −a·n there.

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
from app.model.medium import Medium
from app.runtime.arrays import Floats, Mask
from forms import boundary as forms

_GRAZING = 1e-8  # of the speed: a smaller normal part is rounding


class SideConditions:
    """The flows and waves at each side node, and what they mean for the memory terms."""

    def __init__(self, medium: Medium, boundary: Boundary) -> None:
        self.terms, self.boundary, self.domain = medium.terms, boundary, boundary.domain
        velocity = medium.velocity
        self.outflow, self.divergence = boundary.outflows(velocity, medium.walls_of(velocity))
        speeds = np.abs(velocity).max(axis=tuple(range(1, velocity.ndim)))
        least = _GRAZING * self.domain.sum_around_nodes(speeds)[boundary.nodes] * boundary.areas
        on_side = boundary.areas > 0  # by side and side node, as are the next two
        self.enters, self.leaves = ((sign * self.outflow > least) & on_side for sign in (-1, 1))
        drifts = medium.flows[1:] if boundary.of_kind(schema.VALUE, schema.OPEN) else []
        self._drifts = [boundary.outflows(drift, medium.walls_of(drift))[0] for drift in drifts]
        self._leaving = np.zeros(boundary.areas.shape, bool)  # where every wave leaves
        self.absorption = np.zeros((len(self.terms), *boundary.areas.shape))  # c_i times the area
        for side in boundary.of_kind(schema.OPEN) if self.terms else ():
            self._open(side)

    def _open(self, side: int) -> None:
        domain, boundary, test = self.domain, self.boundary, ufl.TestFunction(self.domain.space)
        on = boundary.areas[side] > 0
        area, measure = boundary.areas[side, on], boundary.measures[side]
        kappas = [domain.cell_function(term.kappa) for term in self.terms]
        parts = [domain.integrate(forms.normal_part(kappa, test, measure)) for kappa in kappas]
        kappa = np.maximum([part[boundary.nodes[on]] / area for part in parts], 0)
        flow = self.outflow[side, on] / area
        drift = np.array([outflow[side, on] / area for outflow in self._drifts])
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
        boundary, drift = self.boundary, self.terms[number].drift
        if not (sides := boundary.of_kind(schema.VALUE)):
            return boundary.given
        speeds = np.abs(drift).max(axis=tuple(range(1, drift.ndim)))
        near = self.domain.sum_around_nodes(speeds)[boundary.nodes]
        enters = (self._drifts[number] < -_GRAZING * near * boundary.areas) & (boundary.areas > 0)
        return boundary.given & boundary.spread(enters[sides].any(axis=0) | (near == 0))

    def memory_outlet(self, number: int, has_flux: bool) -> tuple[Combination, Gains]:
        """The boundary part of this term's flux, and what it adds to the mass budget."""
        domain, boundary, term = self.domain, self.boundary, self.terms[number]
        returned = term.decay * self.absorption[number]
        outlet = boundary.lumped(f"returned-{number}", -returned.sum(axis=0))
        gains = boundary.gains(returned, boundary.of_kind(schema.OPEN))
        for side in boundary.of_kind(schema.OPEN):
            if has_flux and domain.comm.allreduce(int(self._leaving[side].any())):
                kappa = domain.cell_function(term.kappa)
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
