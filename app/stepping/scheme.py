"""What the time schemes share. They solve for the change of u, which keeps rounding small.

Every operator sees the mean of the data over the step, so a pulse of any length delivers its mass.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from app.discrete.budget import MassBudget
from app.discrete.system import State, StepInputs, System
from app.linalg.response import Response
from app.linalg.solvers import Solver
from app.runtime.arrays import Floats
from app.stepping.rule import StepRule

JUST_BEFORE = 1 - 1e-13  # of a time: a row at the moment of a jump shows the state before it


@dataclass(frozen=True, eq=False)
class UnequalSteps:
    """The steps of a run that changes their length. Each length has a scheme of its own."""

    times: Floats  # before each step, and after the last
    after_jumps: frozenset[int]  # the steps that begin where the data jump


class Scheme(ABC):
    """A way to take one step of a system."""

    solvers: list[Solver]  # the one for u first

    def __init__(self, system: System, rule: StepRule) -> None:
        self.system, self.budget, self.rule = system, MassBudget(system), rule
        self._has_given = system.count(system.given) > 0
        self.responses: list[Response] = []
        self._steady: StepInputs | None = None
        self.unequal: UnequalSteps | None = None
        self.starts_apart = system.inputs.impulse is not None  # the first step is unlike the rest

    @abstractmethod
    def advance(self, state: State, inputs: StepInputs) -> State:
        """Take one plain step."""

    def expect(self, steps: int) -> None:
        """Prepare for so many steps, if that makes them cheaper."""
        for response in self.responses:
            response.expect(steps, self.system.inputs.initial.shape[1])

    def join(self, steps: UnequalSteps, earlier: "Scheme | None") -> None:
        """Take over among these steps, from the scheme that took the last one."""
        self.unequal = steps

    def span(self, index: int) -> tuple[float, float]:
        """The times before and after a step."""
        if self.unequal:
            return self.unequal.times[index], self.unequal.times[index + 1]
        return index * self.rule.step, (index + 1) * self.rule.step

    def step(self, index: int, state: State, inputs: StepInputs) -> State:
        """Take the step of this number, counted from 0."""
        return self.advance(state, inputs)

    def inputs(self, index: int) -> StepInputs:
        """The inputs of the step of this number."""
        inputs, step = self.system.inputs, self.rule.step
        kicked = index == 0 and inputs.impulse is not None
        if self._steady and not kicked:
            return self._steady
        start, stop = self.span(index)
        forcing = inputs.forcing.mean(start, stop)
        for number, fading in inputs.fading.items():
            forcing += self._faded(self.system.equation.terms[number].decay, index) * fading
        if kicked and inputs.impulse is not None:
            forcing += inputs.impulse / step
        values = inputs.values.mean(start, stop), inputs.values(stop * JUST_BEFORE)
        found = self.system.step_inputs(forcing, *values)
        if inputs.steady and not kicked:
            self._steady = found
        return found

    def _faded(self, decay: float, index: int) -> float:
        """e^(−βt) as this step sees it, so that a constant state stays constant."""
        rule = self.rule
        if self.unequal:
            start, stop = self.span(index)
            lost = decay * (stop - start)
            return math.exp(-decay * start) * (-math.expm1(-lost) / lost if lost else 1)
        return (1 - decay * rule.gain(decay)) ** index * (1 - decay * rule.lead_gain(decay))

    def _with_mean_values(self, u: Floats, inputs: StepInputs) -> Floats:
        if not self._has_given:
            return u
        seen = u.copy(order="F")
        seen[self.system.given] = inputs.values
        return seen

    def _stored_by_given(self, state: State, inputs: StepInputs) -> Floats:
        """B times the change of the given unknowns."""
        change = np.zeros_like(state.u)
        change[self.system.given] = inputs.end_values - state.u[self.system.given]
        is_still = not self.system.count(change != 0)
        return change if is_still else self.system.equation.storage @ change
