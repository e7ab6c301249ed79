"""The scheme with convection and drift implicit: the midpoint rule, or backward Euler.

With h the lead (Δt/2 or Δt), u + ε the value of u there, and z_i = M⁻¹C̃_i v̄_i:

    v*_i = v_i + σ_i (u − β_i v_i),        v̄_i = v*_i + σ_i (ε − z_i)
    (B + h (C + R) + h Σ σ_i Â_i) ε − h Σ σ_i A_i z_i = h (F − (C + R) u − Σ A_i v*_i)
    (M + σ_i C̃_i) z_i − σ_i C̃_i ε = C̃_i v*_i

Â is A without its block between explicit unknowns. Where V¹ and V² are A-orthogonal, that is half a
step of v² on either side of a midpoint step. Where they are not, it still keeps an energy.
"""

import numpy as np

from app.discrete.system import State, StepInputs, System
from app.linalg.coupled import DriftBlocks, coupled_solver
from app.linalg.matrix import Matrix, total
from app.linalg.solvers import SolverOptions
from app.stepping.rule import StepRule
from app.stepping.scheme import Scheme


class ImplicitFlow(Scheme):
    """The midpoint rule or backward Euler, with one coupled solve per step."""

    def __init__(self, system: System, rule: StepRule, options: SolverOptions) -> None:
        super().__init__(system, rule)
        equation, explicit = system.equation, ~system.implicit
        terms = equation.terms
        self._gains = [rule.lead_gain(term.decay) for term in terms]
        self._flow = equation.summed(convective=True) + equation.summed(convective=False)
        stiff = total(gain * term.flux for gain, term in zip(self._gains, terms, strict=True))
        if system.count(explicit):
            held = total(g * term.stiffness for g, term in zip(self._gains, terms, strict=True))
            stiff += -1.0 * held.masked(explicit, explicit)
        self._matrix = Matrix.of((equation.storage + rule.lead * (self._flow + stiff)).assembled())
        self._drifting = {
            number: DriftBlocks(
                flux=-rule.lead * gain * term.flux,
                drift=-gain * term.drift,
                own=equation.mass + gain * term.drift,
                given=term.given,
            )
            for number, (gain, term) in enumerate(zip(self._gains, terms, strict=True))
            if term.drift
        }
        drifting = list(self._drifting.values())
        self._coupled = coupled_solver(self._matrix, system.given, drifting, options)
        self.solvers = [self._coupled.solver]

    def advance(self, state: State, inputs: StepInputs) -> State:
        system, rule, u = self.system, self.rule, state.u
        terms = system.equation.terms
        v = [
            old + g * (u - t.decay * old)
            for old, g, t in zip(state.v, self._gains, terms, strict=True)
        ]
        right = inputs.load - self._flow @ u
        for term, predicted in zip(terms, v, strict=True):
            right -= term.flux @ predicted
        rights = [rule.lead * right, *(terms[n].drift @ v[n] for n in self._drifting)]
        known = self._given_change(state, inputs) / rule.order
        if self._has_given:
            rights[0] -= self._matrix @ known
            rights[0][system.given] = 0
            for part, drifting in zip(rights[1:], self._drifting.values(), strict=True):
                part -= drifting.drift @ known
                part[drifting.given] = 0
        change, *carried = self._coupled.solve(rights)
        change[system.given] = known[system.given]
        for number, part in zip(self._drifting, carried, strict=True):
            v[number] -= self._gains[number] * part
        new_v = []
        for term, gain, old, seen in zip(terms, self._gains, state.v, v, strict=True):
            seen += gain * change
            new_v.append(old + rule.gain(term.decay) / gain * (seen - old))
        totals = state.totals + rule.step * self.budget.rates(inputs, u + change, u + change, v)
        return State(np.asfortranarray(u + rule.order * change), tuple(new_v), totals)
