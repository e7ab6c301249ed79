"""The scheme with convection and drift implicit: the midpoint rule, or backward Euler.

With h the lead (Δt/2 or Δt), u + ε the value of u there, and z_i = M⁻¹C̃_i v̄_i:

    v*_i = v_i + σ_i (u − β_i v_i),        v̄_i = v*_i + σ_i (ε − z_i)
    (M + h (C + R) + h Σ σ_i Â_i) ε − h Σ σ_i A_i z_i = h (F − (C + R) u − Σ A_i v*_i)
    (M + σ_i C̃_i) z_i − σ_i C̃_i ε = C̃_i v*_i

Â is A without its block between explicit unknowns. Where V¹ and V² are A-orthogonal, that is half a
step of v² on either side of a midpoint step. Where they are not, it still keeps an energy.
"""

import numpy as np

from app.linalg import Matrix, total
from app.stepping.coupled import Drifting, coupled_solver
from app.stepping.rule import Rule
from app.stepping.scheme import Drive, Scheme
from app.stepping.solvers import SolverOptions
from app.system import State, System


class ImplicitFlow(Scheme):
    def __init__(self, system: System, rule: Rule, options: SolverOptions) -> None:
        super().__init__(system, rule)
        matrices, explicit = system.matrices, ~system.implicit
        terms = matrices.terms
        self._gains = [rule.lead_gain(term.decay) for term in terms]
        self._flow = matrices.convection + matrices.damping
        stiff = total(gain * term.flux for gain, term in zip(self._gains, terms, strict=True))
        if system.count(explicit):
            held = total(g * term.stiffness for g, term in zip(self._gains, terms, strict=True))
            stiff += -1.0 * held.masked(explicit, explicit)
        self._matrix = Matrix.of((matrices.mass + rule.lead * (self._flow + stiff)).assembled())
        self._drifting = {
            number: Drifting(
                flux=-rule.lead * gain * term.flux,
                drift=-gain * term.drift,
                own=matrices.mass + gain * term.drift,
                given=system.terms_given[number],
            )
            for number, (gain, term) in enumerate(zip(self._gains, terms, strict=True))
            if term.drift
        }
        drifting = list(self._drifting.values())
        self._coupled = coupled_solver(self._matrix, system.given, drifting, options)
        self.solvers = [self._coupled.solver]

    def advance(self, state: State, drive: Drive) -> State:
        system, rule, u = self.system, self.rule, state.u
        terms = system.matrices.terms
        v = [
            old + g * (u - t.decay * old)
            for old, g, t in zip(state.v, self._gains, terms, strict=True)
        ]
        right = drive.forcing.load - self._flow @ u
        for term, predicted in zip(terms, v, strict=True):
            right -= term.flux @ predicted
        rights = [rule.lead * right, *(terms[n].drift @ v[n] for n in self._drifting)]
        known = self._given_change(state, drive) / rule.order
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
        totals = self._totals(state, drive, u + change, u + change, v)
        return State(np.asfortranarray(u + rule.order * change), tuple(new_v), totals)
