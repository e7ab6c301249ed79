"""What the two time schemes share. Both solve for the change of u, which keeps rounding small."""

from abc import ABC, abstractmethod

import numpy as np

from app.discrete.budget import MassBudget
from app.discrete.system import State, StepInputs, System
from app.linalg.solvers import Solver
from app.runtime.arrays import Floats
from app.stepping.rule import StepRule


class Scheme(ABC):
    """A way to take one step of a system."""

    solvers: list[Solver]  # the one for u first

    def __init__(self, system: System, rule: StepRule) -> None:
        self.system, self.budget, self.rule = system, MassBudget(system), rule
        self._has_given = system.count(system.given) > 0
        self._steady: StepInputs | None = None

    @abstractmethod
    def advance(self, state: State, inputs: StepInputs) -> State:
        """Take one step. It is linear in the state and the inputs together."""

    def inputs(self, index: int) -> StepInputs:
        """The inputs of the step that leaves time index·Δt."""
        if self._steady:
            return self._steady
        inputs, rule, size = self.system.inputs, self.rule, len(self.system.given)
        forcing = inputs.forcing(index * rule.step + rule.lead)
        for number, fading in inputs.fading.items():
            # e^(−βt) as this scheme has it, so that a constant state stays constant.
            decay = self.system.equation.terms[number].decay
            share = (1 - decay * rule.gain(decay)) ** index * (1 - decay * rule.lead_gain(decay))
            forcing += share * fading
        values = inputs.values((index + 1) * rule.step)
        found = StepInputs(np.asfortranarray(forcing[:size]), forcing[size:], values)
        self._steady = found if inputs.steady else None
        return found

    def _given_change(self, state: State, inputs: StepInputs) -> Floats:
        change = np.zeros_like(state.u)
        change[self.system.given] = inputs.values - state.u[self.system.given]
        return change
