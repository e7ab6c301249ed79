"""The flow of `[darcy]`:  −∇·(bK∇h) = Σ Q δ + recharge.

The flux is q = −K∇h of the Galerkin head, kept exactly. So −(bq, ∇ψ) is the water that is added at
the node of ψ, unless its head is given: the flow makes no solute, and none crosses a closed side.
"""

from typing import Any

import numpy as np
import ufl
from scipy import sparse

from app.case.formula import Formula
from app.case.schema import Case, Field
from app.linalg.choice import elliptic_solver
from app.linalg.matrix import Matrix, pinned
from app.model.aquifer import Aquifer
from app.model.closed_parts import ClosedParts
from app.model.medium import DarcyFlow, eigenvalues, extremes, normalised, scaled_by
from app.model.moments import Factor, factor_of, moments, signed_part
from app.model.pumping import Pumping
from app.model.sampling import FieldSampler
from app.model.sides import Side
from app.runtime.arrays import Floats, Integers
from app.runtime.errors import InputError
from app.runtime.form_cache import compile_expression
from forms import darcy as forms
from meshes.domain import Domain
from meshes.points import PointWeights


class DarcyFlows:
    """The flow of each set of rates. Its head is the first one's, plus the wells' responses."""

    def __init__(
        self,
        case: Case,
        sampler: FieldSampler,
        sides: tuple[Side, ...],
        aquifer: Aquifer | None,
        wells: list[PointWeights],
        pumping: Pumping,
    ) -> None:
        darcy, self._domain, self._rates = case.darcy, sampler.geometry.domain, pumping.rates
        assert darcy
        domain, self._conductivity = self._domain, sampler.tensor(darcy.conductivity)
        if extremes(domain.comm, eigenvalues(self._conductivity))[0] <= 0:
            raise InputError(
                "darcy.conductivity: it is 0 in some cells; make it positive, or leave them "
                "out of the mesh"
            )
        thickness = aquifer.thickness if aquifer else np.ones(len(self._conductivity))
        self._porosity: Floats | float = (
            aquifer.porosity[:, None, None] if aquifer else darcy.porosity or 1.0
        )
        self._names = [side.name for side in sides if not side.is_zone]
        heads = {side: own for side in sides if (own := darcy.head_on(side.name, side.covered))}
        self._fluxes = {
            side.name: domain.nodal(
                *moments(sampler, [_on_side(own, side, sampler), thickness], facets=side.facets)
            )
            for side in sides
            if (own := (darcy.flux or {}).get(side.name))
        }
        self._walls = frozenset(self._names) - {side.name for side in heads} - set(self._fluxes)
        self._recharge = _recharge(darcy.recharge, sampler) if darcy.recharge else None
        rows = [sparse.csr_array(domain.nodal(*own)[None]) for own in wells]
        self._wells = sparse.vstack([sparse.csr_array((0, domain.owned_count)), *rows], "csr")

        self._head_sides, given, self._datum = _given_heads(domain, heads, sampler, self._names)
        closed = ClosedParts(domain, self._head_sides >= 0)
        steady = sum(self._fluxes.values(), start=0 * given)
        steady += np.subtract(*self._recharge) if self._recharge else 0
        closed.check_balance(steady, self._wells, pumping, case)
        self._switched = np.flatnonzero(np.ptp(self._rates, axis=0))
        loads = [steady + self._rates[0] @ self._wells, *self._wells[self._switched].toarray()]
        self._heads = np.zeros((len(given), len(loads)), order="F")
        self._heads[:, 0], fixed = given, (self._head_sides >= 0) | closed.anchors

        scale, shape = normalised(domain.comm, scaled_by(thickness, self._conductivity))
        arguments = ufl.TrialFunction(domain.space), ufl.TestFunction(domain.space)
        matrix = Matrix.of(
            domain.matrix(forms.conductance(domain.cell_function(shape), *arguments))
        )
        solver = elliptic_solver(pinned(matrix, fixed), domain.dimension)
        right = np.array(loads).T / scale
        for _ in range(2):  # the second pass takes out the rounding that a high contrast leaves
            self._heads += solver.solve((right - matrix @ self._heads) * ~fixed[:, None])
        mean = pumping.durations(case.time.end) @ self._rates / case.time.end
        entering = scale * (matrix @ self._heads - right) @ self._mix(mean)
        periods = {"periods": len(pumping.flows), "budget": self._budget(entering, mean)}
        self._summary = solver.summary | periods

    def _mix(self, rates: Floats) -> Floats:
        return np.append(1, (rates - self._rates[0])[self._switched])

    def _budget(self, entering: Floats, rates: Floats) -> dict[str, Any]:
        """The mean rates at which water enters. `entering` has those at the given heads."""
        comm = self._domain.comm
        parts = {
            name: self._fluxes.get(name, entering[self._head_sides == number])
            for number, name in enumerate(self._names)
        }
        sides = {name: float(comm.allreduce(own.sum())) for name, own in parts.items()}
        recharge = [
            float(comm.allreduce(own.sum())) for own in self._recharge or (np.zeros(1),) * 2
        ]
        gross = comm.allreduce(sum(np.abs(own).sum() for own in parts.values()))
        gross += np.abs(self._rates).sum(axis=1).max() + sum(recharge)
        found = {"wells": float(rates.sum()), "recharge": recharge[0] - recharge[1]}
        residual = sum(sides.values()) + sum(found.values())
        closure = {"residual": residual, "relative_residual": 2 * abs(residual) / (gross or 1)}
        return {"sides": sides, **found, **closure}

    def head(self, number: int) -> Floats:
        """At the owned nodes, under the set of rates of this number."""
        return self._heads @ self._mix(self._rates[number]) + self._datum

    def flow(self, number: int) -> DarcyFlow:
        """The flow under that set."""
        domain, rates = self._domain, self._rates[number]
        head = domain.node_function(self._heads @ self._mix(rates))
        flux = forms.specific_discharge(domain.cell_function(self._conductivity), head)
        points = domain.space.element.interpolation_points
        at_corners, values = compile_expression(domain.comm, flux, points), np.empty(0)
        if len(self._conductivity):
            values = at_corners.eval(domain.mesh, domain.mesh_cells)
        velocity = values.reshape(*domain.cell_nodes.shape, domain.dimension) / self._porosity
        sources = self._fluxes, self._recharge, self._wells, rates
        return DarcyFlow(velocity, self._walls, self._summary, *sources)


def _on_side(field: Field, side: Side, sampler: FieldSampler) -> Factor:
    sampler.at_points(field, sampler.geometry.partition.cells.points[side.nodes])
    return field.value if isinstance(field.value, Formula) else sampler.at_cells(field)


def _recharge(field: Field, sampler: FieldSampler) -> tuple[Floats, Floats]:
    factor, domain = factor_of(field, sampler), sampler.geometry.domain
    gained, lost = (domain.nodal(*moments(sampler, [signed_part(factor, s)])) for s in (1, -1))
    return gained, lost


def _given_heads(
    domain: Domain, heads: dict[Side, Field], sampler: FieldSampler, names: list[str]
) -> tuple[Integers, Floats, float]:
    """Each owned node's side among `names`, or −1; the heads less the lowest; and that one.

    Measured so, an elevation of 1,000 m costs no digits.
    """
    sides, head = np.full(domain.owned_count, -1), np.zeros(domain.owned_count)
    for side, field in reversed(heads.items()):
        nodes = np.flatnonzero(domain.owned(side.nodes))
        sides[nodes] = names.index(side.name)
        head[nodes] = sampler.at_points(field, domain.node_points[nodes])
    datum = extremes(domain.comm, head[sides >= 0])[0] if heads else 0.0
    head[sides >= 0] -= datum
    return sides, head, datum
