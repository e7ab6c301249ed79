"""What the two time schemes share. Both solve for the change of u, which keeps rounding small."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from app.stepping.rule import Rule
from app.stepping.solvers import Solver
from app.system import Forcing, State, System
from meshes.arrays import Floats


@dataclass(frozen=True)
class Drive:
    """The data of one step."""

    forcing: Forcing
    values: Floats  # of the given unknowns at the step's end


class Scheme(ABC):
    solvers: list[Solver]  # the one for u first

    def __init__(self, system: System, rule: Rule) -> None:
        self.system, self.rule = system, rule
        self._has_given = system.count(system.given) > 0
        self._steady: Drive | None = None

    @abstractmethod
    def advance(self, state: State, drive: Drive) -> State:
        """One step. It is linear in the state and the drive together."""

    def start(self) -> State:
        u = self.system.data.initial
        totals = np.zeros((self.system.ledger.tests.shape[0], u.shape[1]))
        return State(u, tuple(np.zeros_like(u) for _ in self.system.matrices.terms), totals)

    def drive(self, index: int) -> Drive:
        """For the step that leaves time index·Δt."""
        data, rule = self.system.data, self.rule
        drive = self._steady or Drive(
            data.forcing(index * rule.step + rule.lead), data.values((index + 1) * rule.step)
        )
        self._steady = drive if data.steady else None
        for number, fading in data.fading.items():
            # e^(−βt) as this scheme has it, so that a constant state stays constant.
            decay = self.system.matrices.terms[number].decay
            share = (1 - decay * rule.gain(decay)) ** index * (1 - decay * rule.lead_gain(decay))
            drive = Drive(drive.forcing.plus(share, fading), drive.values)
        return drive

    def _given_change(self, state: State, drive: Drive) -> Floats:
        change = np.zeros_like(state.u)
        change[self.system.given] = drive.values - state.u[self.system.given]
        return change

    def _totals(
        self, state: State, drive: Drive, carried: Floats, damped: Floats, v: list[Floats]
    ) -> Floats:
        """Add the step to the mass budget, from the values that each matrix acted on."""
        ledger = self.system.ledger
        rates = np.zeros_like(state.totals)
        pairs = [(ledger.convection, carried), (ledger.damping, damped)]
        for rows, values in (*pairs, *zip(ledger.terms, v, strict=True)):
            if rows.nnz:
                rates += rows @ values
        if ledger.tests.nnz:
            rates -= ledger.tests @ drive.forcing.load
        if self.system.comm.rank == 0:
            rates += drive.forcing.inputs
        return state.totals + self.rule.step * rates
