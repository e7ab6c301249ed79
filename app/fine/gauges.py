"""The curves of the history as rows that act on the fields: the probes, then the wells."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import ufl
from scipy import sparse

from app.case.modflow import packages_of
from app.case.schema import Probe
from app.discrete.equation import Equation
from app.discrete.schedule import JUST_BEFORE
from app.discrete.system import Inputs
from app.fine.conditions import SideConditions
from app.fine.operators import Combination
from app.linalg.separable import Separable
from app.model.medium import Medium, as_matrices, cell_means
from app.model.model import Model
from app.runtime.arrays import Floats
from forms.boundary import weak_outflow


@dataclass(frozen=True, eq=False)
class Curves:
    """Each array has a row per curve."""

    of_fields: list[sparse.csr_array]  # for u, then each v
    in_errors: sparse.csr_array  # for u alone, which stands for the others
    of_immobile: sparse.csr_array  # for the mean of the immobile water
    of_entries: Floats  # per budget entry: its share in the curve, where it is data


def curves_of(
    model: Model, medium: Medium, conditions: SideConditions, equation: Equation[Combination]
) -> Curves:
    """Those of the case, under this medium's flow."""
    case, domain = model.case, conditions.domain
    none = np.zeros(domain.owned_count)
    fields, errors, immobile = list[list[sparse.csr_array]](), [], []
    entries = np.zeros((len(case.curves), len(equation.entries)))

    def add(rows: list[Floats], in_errors: Floats, of_immobile: Floats = none) -> None:
        rows = rows + [none] * (1 + len(medium.terms) - len(rows))
        fields.append([sparse.csr_array(row[None]) for row in rows])
        errors.append(sparse.csr_array(in_errors[None]))
        immobile.append(sparse.csr_array(of_immobile[None]))

    for number, (name, probe) in enumerate(case.output.probes.items()):
        if probe.side:
            add(*_effluent(probe, conditions, equation, entries[number]))
            continue
        if probe.package and case.modflow and medium.darcy and (own := medium.darcy.cells):
            taken = sum(
                (own.packages[n][1] for n in packages_of(case.modflow.flow, probe.package, "")),
                none,
            )
            add([mean := taken / (domain.comm.allreduce(taken.sum()) or 1)], mean)
            continue
        weights = domain.nodal(*model.places.probes[name])
        if probe.immobile and medium.aquifer and medium.aquifer.immobile:
            add([], weights, weights)
        else:
            rows = _flux_averaged(weights, medium, conditions) if probe.flux_averaged else [weights]
            add(rows, rows[0])
    for number, rates in enumerate(model.pumping.rates.T):
        assert medium.darcy
        weights = medium.darcy.wells[[number]].toarray()[0]
        add([weights * (medium.darcy.rates[number] <= 0)], weights * (rates.min() <= 0))

    def stacked(rows: list[sparse.csr_array]) -> sparse.csr_array:
        return sparse.vstack([sparse.csr_array((0, len(none))), *rows], "csr")

    of_fields = [stacked([own[field] for own in fields]) for field in range(1 + len(medium.terms))]
    return Curves(of_fields, stacked(errors), stacked(immobile), entries)


def _effluent(
    probe: Probe, conditions: SideConditions, equation: Equation[Combination], entries: Floats
) -> tuple[list[Floats], Floats]:
    """The solute that leaves by a side, over the water; or the side's mean while none does."""
    boundary, comm = conditions.boundary, conditions.domain.comm
    side = [own.name for own in boundary.sides].index(probe.side or "")
    leaving = conditions.outflow[side] * conditions.leaves[side]
    if not (water := comm.allreduce(leaving.sum())):
        mean = boundary.spread(boundary.areas[side] / comm.allreduce(boundary.areas[side].sum()))
        return [mean], mean
    entry, mean = boundary.entries[side], boundary.spread(leaving / water)
    rows = [mean + boundary.spread(conditions.absorption[:, side].sum(axis=0)) / water]
    for term in equation.terms:
        rows.append(-term.gains[entry].toarray()[0] / water if entry in term.gains else 0 * mean)
    entries[equation.entries.index(entry)] = -1 / water
    return rows, mean


def _flux_averaged(weights: Floats, medium: Medium, conditions: SideConditions) -> list[Floats]:
    """u − (D∇u + Σ κ∇v)·a/|a|², with each flux averaged around the nodes.

    A single cell's gradient would be of the first order.
    """
    domain = conditions.domain
    volumes = domain.sum_around_nodes(domain.cell_volumes) / domain.cell_nodes.shape[1]
    at_corners = domain.with_ghosts(weights / volumes)[domain.cell_nodes]
    shares = at_corners.mean(axis=1) * domain.cell_volumes
    water = domain.comm.allreduce(shares @ medium.weighted(cell_means(medium.velocity)))
    along, rows = water / ((water @ water) or 1), []
    for tensor in (medium.diffusion, *(term.kappa for term in medium.terms)):
        vectors = as_matrices(medium.weighted(tensor), domain.dimension) @ along
        flow = domain.flow_function(at_corners[:, :, None] * vectors[:, None])
        rows.append(-domain.integrate(weak_outflow(flow, ufl.TestFunction(domain.space))))
    return [weights + rows[0], *rows[1:]]


def known_parts(
    curves: Curves, injected: Separable | None, inputs: Inputs, medium: Medium
) -> Callable[[float], Floats] | None:
    """What is data in the curves: the wells' injected water, and what fades at an outlet."""
    entries = slice(len(inputs.initial), len(inputs.initial) + curves.of_entries.shape[1])
    fading = [
        (medium.terms[n].decay, curves.of_entries @ own[entries])
        for n, own in inputs.fading.items()
    ]

    def at(time: float) -> Floats:
        found = np.zeros((len(curves.of_entries), inputs.initial.shape[1]))
        if injected:
            found[-len(injected.base) :] = injected(time * JUST_BEFORE)
        return sum((np.exp(-decay * time) * own for decay, own in fading), start=found)

    return at if injected or fading else None
