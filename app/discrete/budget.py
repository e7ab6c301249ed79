"""The mass budget. Every entry is a gain, and they sum to the change of the mass held."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from app.discrete.equation import STORAGE, Gains
from app.discrete.exchange import scaled
from app.discrete.system import State, StepInputs, System
from app.linalg.matrix import Matrix, summed_products
from app.runtime.arrays import Floats


class MassBudget:
    """The rates of a system's entries, as one row per entry for each field that a step uses.

    The flux through a side with given values is what the equations of its nodes lack.
    """

    def __init__(self, system: System) -> None:
        self.system, equation = system, system.equation
        self._tests = stacked(system, [system.tests])
        self._rows = []
        for kind in (True, False):
            gains = [k.gains for k in equation.operators.values() if k.convective == kind]
            self._rows.append(self._tested(gains, equation.summed(kind)))
        self._rows += [self._tested([term.gains], term.flux) for term in equation.terms]
        for own in equation.exchanges:
            decaying = scaled(own.storage, own.reaction) if system.tests else Matrix()
            self._rows.append(self._tested([own.gains], decaying))

    def _tested(self, gains: list[Gains], matrix: Matrix) -> sparse.csr_array:
        rows = stacked(self.system, gains)
        return rows + matrix.weighted_by(self._tests) if self.system.tests else rows

    def rates(self, inputs: StepInputs, convected: Floats, u: Floats, v: list[Floats]) -> Floats:
        """This rank's part of each rate, from the values that the operators acted on.

        Those are u for C and for R, and in `v` each v and then each w.
        """
        rates = inputs.gains * float(self.system.comm.rank == 0)
        for rows, values in zip(self._rows, (convected, u, *v), strict=True):
            if rows.nnz:
                rates += rows @ values
        return rates - self._tests @ inputs.load if self._tests.nnz else rates

    def balance(self, duration: float, u: Floats, v: list[Floats]) -> Floats:
        """This rank's part of the mass that these fields hold, less their gains in this time."""
        system = self.system
        held = system.measured([u, *v])[:1]
        if system.tests:
            stored = _stored(system, u, v[len(system.equation.terms) :])
            held -= np.sum(self._tests @ stored, axis=0)
        pairs = zip(self._rows, (u, u, *v), strict=True)
        return held[0] - duration * sum(rows.sum(axis=0) @ values for rows, values in pairs)


def budget_totals(system: System, state: State, flow: int = 0) -> tuple[Floats, Floats, Floats]:
    """Per scenario: the change of the mass held, that of its immobile part, and each entry.

    The state has come about under the flow of this number.
    """
    change, start = state.u - system.inputs.initial, system.inputs.immobile
    changes = [own - start for own in state.w] if start is not None else []
    mobile, immobile, held = _held(system, change, changes)
    if flow and STORAGE in system.equation.entries:
        more = _held_besides(system, system.under(flow), state)
        mobile, immobile, held = mobile + more[0], immobile + more[1], held + more[2]
    stored, immobile = system.comm.allreduce(np.array([mobile + immobile, immobile]))
    return stored, immobile, system.comm.allreduce(state.totals + held).T


def handed_over(system: System, state: State, before: int, after: int) -> State:
    """The state as one flow gives way to another. The water table moves at the same u."""
    if before == after or STORAGE not in system.equation.entries:
        return state
    mobile, immobile, held = _held_besides(system.under(before), system.under(after), state)
    totals = state.totals - held
    totals[system.equation.entries.index(STORAGE)] += mobile + immobile
    return replace(state, totals=totals)


def _held(system: System, u: Floats, w: Sequence[Floats]) -> tuple[Floats, Floats, Floats]:
    """This rank's part of the mobile mass, the immobile one, and that at given nodes by entry."""
    mobile, pairs = (system.gauges[0] @ u)[0], zip(system.equation.exchanges, w, strict=True)
    immobile = sum(((own.gauges @ one)[0] for own, one in pairs), start=0 * mobile)
    return mobile, immobile, stacked(system, [system.tests]) @ _stored(system, u, w)


def _held_besides(first: System, second: System, state: State) -> list[Floats]:
    """Those of a state in the second system, less those in the first."""
    both = (_held(own, state.u, state.w) for own in (first, second))
    return [later - earlier for earlier, later in zip(*both, strict=True)]


def _stored(system: System, u: Floats, w: Sequence[Floats]) -> Floats:
    matrices = (own.storage for own in system.equation.exchanges)
    return system.equation.storage @ u + summed_products(matrices, w)


def stacked(system: System, gains: list[Gains]) -> sparse.csr_array:
    """The sum of these gains, with a row for each entry of the budget."""
    zero = sparse.csr_array((1, len(system.given)))
    rows = [sum((own[e] for own in gains if e in own), start=zero) for e in system.equation.entries]
    return sparse.vstack(rows, format="csr")
