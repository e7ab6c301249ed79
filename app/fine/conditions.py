"""What the sides add to the equation, and the rows that account for it in the mass budget.

A side with a total flux q lets in exactly q: the convection matrix gets −a·n there.

An open side keeps the boundary term of the memory flux where every wave leaves. Elsewhere it
absorbs. With s the fastest root of  s − a·n = Σ c_i,  c_i = n·κ_i n / (s − ã_i·n),  the outward
memory flux is that of a wave of speed s:  Σ c_i (u − β_i v_i − e^(−β_i t) u₀).
"""

import dataclasses
from dataclasses import dataclass

import numpy as np
import ufl
from scipy import sparse

from app.case import model
from app.fine.boundary import Boundary
from app.fine.medium import Medium, MediumTerm
from app.fine.operators import Combination, Diagonal, Equation, Operator
from app.system import DIVERGENCE, FIRST_SIDE, REACTION, Ledger
from forms import boundary as forms
from forms import transport
from meshes.arrays import Floats, Mask

_GRAZING = 1e-8  # of the speed: a smaller normal part is rounding


@dataclass(frozen=True, eq=False)
class Conditions:
    equation: Equation
    ledger: Ledger  # without the tests, which depend on the space
    terms_given: tuple[Mask, ...]
    absorption: Floats  # c_i times the area, per term, side and boundary node


def apply_conditions(equation: Equation, medium: Medium, boundary: Boundary) -> Conditions:
    domain = medium.domain
    through, divergence = boundary.outflows(medium.velocity, medium.walls_of(medium.velocity))
    needs_drifts = boundary.of_kind(model.VALUE, model.OPEN)
    drifts = [
        boundary.outflows(term.drift, medium.walls_of(term.drift))[0] if needs_drifts else through
        for term in medium.terms
    ]
    leaving, absorption = _outlets(medium, boundary, through, drifts)
    metered = boundary.of_kind(model.TOTAL_FLUX)
    convection = equation.convection + _lumped(boundary, "metered", -through[metered].sum(axis=0))
    through[metered] = 0
    damping = equation.damping + _lumped(boundary, "absorbed", absorption.sum(axis=(0, 1)))
    terms, term_rows = [], []
    for number, (term, operators) in enumerate(zip(medium.terms, equation.terms, strict=True)):
        returned = term.decay * absorption[number]
        outlet = _lumped(boundary, f"returned-{number}", -returned.sum(axis=0))
        rows = _budget_rows(boundary, returned)
        for side in boundary.of_kind(model.OPEN):
            if operators.stiffness and domain.comm.allreduce(int(leaving[side].any())):
                operator, total = _memory_outlet(boundary, side, leaving[side], term, number)
                outlet += ((1.0, operator),)
                rows += _row(boundary, FIRST_SIDE + side, -total)
        terms.append(dataclasses.replace(operators, outlet=outlet))
        term_rows.append(rows)

    reaction = domain.cell_function(medium.reaction)
    decayed = domain.integrate(transport.mass(reaction, 1, ufl.TestFunction(domain.space)))
    ledger = Ledger(
        convection=_budget_rows(boundary, -through) + _row(boundary, DIVERGENCE, -divergence),
        damping=_budget_rows(boundary, -absorption.sum(axis=0))
        + _row(boundary, REACTION, -decayed),
        terms=tuple(term_rows),
        tests=_budget_rows(boundary, np.zeros_like(through)),
    )
    return Conditions(
        Equation(equation.mass, convection, damping, tuple(terms)),
        ledger,
        tuple(_term_given(boundary, t, d) for t, d in zip(medium.terms, drifts, strict=True)),
        absorption,
    )


def _term_given(boundary: Boundary, term: MediumTerm, outflows: Floats) -> Mask:
    """v follows the given u where its drift enters, or is 0."""
    sides, domain = boundary.of_kind(model.VALUE), boundary.domain
    if not sides:
        return boundary.given
    speeds = np.abs(term.drift).max(axis=tuple(range(1, term.drift.ndim)))
    corners = domain.cell_nodes
    near = domain.sum_at_nodes(corners.ravel(), np.repeat(speeds, corners.shape[1]))[boundary.nodes]
    enters = (outflows < -_GRAZING * near * boundary.areas) & (boundary.areas > 0)
    return boundary.given & boundary.spread(enters[sides].any(axis=0) | (near == 0))


def _outlets(
    medium: Medium, boundary: Boundary, through: Floats, drifts: list[Floats]
) -> tuple[Mask, Floats]:
    """Where every wave leaves, and the absorption elsewhere."""
    domain, test = medium.domain, ufl.TestFunction(medium.domain.space)
    leaving = np.zeros(boundary.areas.shape, bool)
    absorption = np.zeros((len(medium.terms), *boundary.areas.shape))
    for side in boundary.of_kind(model.OPEN) if medium.terms else ():
        on = boundary.areas[side] > 0
        area, measure = boundary.areas[side, on], boundary.sides[side].measure
        kappas = [domain.cell_function(term.kappa) for term in medium.terms]
        parts = [domain.integrate(forms.normal_part(kappa, test, measure)) for kappa in kappas]
        kappa = np.maximum([part[boundary.nodes[on]] / area for part in parts], 0)
        flow, drift = through[side, on] / area, np.array([d[side, on] / area for d in drifts])
        # A still layer is the limit Σκ/ã = a, which rounding must not decide.
        carried = np.sum(kappa / np.maximum(drift, 1e-150), axis=0) <= flow * (1 + 1e-6)
        leaving[side, on] = carried
        absorption[:, side, on] = _impedances(flow, drift, kappa) * area * ~carried
    return leaving, absorption


def _impedances(flow: Floats, drift: Floats, kappa: Floats) -> Floats:
    """The c_i. The wave speeds are the eigenvalues of an arrow-shaped matrix."""
    terms = np.arange(1, len(drift) + 1)
    arrow = np.zeros((len(flow), len(terms) + 1, len(terms) + 1))
    arrow[:, 0, 0], arrow[:, terms, 0] = flow, np.sqrt(kappa.T)
    arrow[:, terms, terms] = np.where(kappa > 0, drift, flow).T
    fastest = np.linalg.eigvalsh(arrow)[:, -1]
    return np.where((kappa > 0) & (fastest > 0), kappa / np.maximum(fastest - drift, 1e-150), 0)


def _memory_outlet(
    boundary: Boundary, side: int, leaving: Mask, term: MediumTerm, number: int
) -> tuple[Operator, Floats]:
    """The operator, and its column sums."""
    domain, measure = boundary.domain, boundary.sides[side].measure
    kappa, weight = domain.cell_function(term.kappa), domain.node_function(boundary.spread(leaving))
    operator = Operator(
        f"outlet-{side}-{number}",
        lambda v, test: forms.outlet(kappa, weight, v, test, measure),
        reusable=False,
    )
    total = forms.outlet(kappa, weight, ufl.TestFunction(domain.space), 1, measure)
    return operator, domain.integrate(total)


def _lumped(boundary: Boundary, key: str, weights: Floats) -> Combination:
    if not boundary.domain.comm.allreduce(int(weights.any())):
        return ()
    return ((1.0, Diagonal(key, boundary.spread(weights))),)


def _budget_rows(boundary: Boundary, by_side: Floats) -> sparse.csr_array:
    sides, at = np.nonzero(by_side)
    shape = (FIRST_SIDE + len(boundary.sides), boundary.domain.owned_count)
    return sparse.csr_array((by_side[sides, at], (FIRST_SIDE + sides, boundary.nodes[at])), shape)


def _row(boundary: Boundary, entry: int, values: Floats) -> sparse.csr_array:
    at = np.flatnonzero(values)
    shape = (FIRST_SIDE + len(boundary.sides), len(values))
    return sparse.csr_array((values[at], (np.full(len(at), entry), at)), shape)
