"""The coefficients of one step, which the schemes and their step limits share."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class StepRule:
    """The length, the order and the kind of a step."""

    step: float
    order: int
    implicit_flow: bool  # convection and drift; always so at order 2
    ringing_decay: float = 0.0  # terms that decay faster count as damping, whose ringing is stopped

    @property
    def lead(self) -> float:
        """How far into the step the equation for u is balanced."""
        return self.step / self.order

    def gain(self, decay: float) -> float:
        """τ in  vⁿ⁺¹ = vⁿ + τ (u − βvⁿ). A fast term is integrated exponentially."""
        if decay * self.step > 1:
            return -math.expm1(-decay * self.step) / decay
        return self.step if self.order == 1 else self.step / (1 + decay * self.step / 2)

    def lead_gain(self, decay: float) -> float:
        """σ, the gain of the value of v that the equation for u sees."""
        if self.order == 1:
            return self.gain(decay)
        if decay * self.step > 1:  # the mean of v over the step
            return (1 - self.gain(decay) / self.step) / decay
        return self.gain(decay) / 2
