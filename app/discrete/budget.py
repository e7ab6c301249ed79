"""The mass budget. Every entry is a gain, and they sum to the change of the mass held."""

import numpy as np
from scipy import sparse

from app.discrete.equation import Gains
from app.discrete.system import State, StepInputs, System
from app.linalg.matrix import Matrix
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

    def _tested(self, gains: list[Gains], matrix: Matrix) -> sparse.csr_array:
        rows = stacked(self.system, gains)
        return rows + matrix.weighted_by(self._tests) if self.system.tests else rows

    def rates(self, inputs: StepInputs, convected: Floats, u: Floats, v: list[Floats]) -> Floats:
        """This rank's part of each rate, from the values that C, R and each A_i acted on."""
        rates = inputs.gains * float(self.system.comm.rank == 0)
        for rows, values in zip(self._rows, (convected, u, *v), strict=True):
            if rows.nnz:
                rates += rows @ values
        return rates - self._tests @ inputs.load if self._tests.nnz else rates

    def balance(self, duration: float, u: Floats, v: list[Floats]) -> Floats:
        """This rank's part of the mass that these fields hold, less their gains in this time."""
        held = self.system.functionals[[0]] @ u
        if self.system.tests:
            held -= np.sum(self._tests @ (self.system.equation.storage @ u), axis=0)
        pairs = zip(self._rows, (u, u, *v), strict=True)
        return held[0] - duration * sum(rows.sum(axis=0) @ values for rows, values in pairs)


def budget_totals(system: System, state: State) -> tuple[Floats, Floats]:
    """Per scenario: the change of the mass held, and what each entry has added to it."""
    change = state.u - system.inputs.initial
    entries = state.totals + stacked(system, [system.tests]) @ (system.equation.storage @ change)
    stored = (system.functionals[[0]] @ change)[0]
    return system.comm.allreduce(stored), system.comm.allreduce(entries).T


def stacked(system: System, gains: list[Gains]) -> sparse.csr_array:
    """The sum of these gains, with a row for each entry of the budget."""
    zero = sparse.csr_array((1, len(system.given)))
    rows = [sum((own[e] for own in gains if e in own), start=zero) for e in system.equation.entries]
    return sparse.vstack(rows, format="csr")
