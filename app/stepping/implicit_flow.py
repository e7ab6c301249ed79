"""The scheme with convection and drift implicit: the midpoint rule, or backward Euler.

With h the lead (Δt/2 or Δt), u + ε the value of u there, and z_i = M⁻¹C̃_i v̄_i:

    v*_i = v_i + σ_i (u − β_i v_i),        v̄_i = v*_i + σ_i (ε − z_i)
    (B + h (C + R) + h Σ σ_i Â_i) ε − h Σ σ_i A_i z_i = h (F − (C + R) u − Σ A_i v*_i)
    (M + σ_i C̃_i) z_i − σ_i C̃_i ε = C̃_i v*_i

Â is A without its block between explicit unknowns. Where V¹ and V² are A-orthogonal, that is half a
step of v² on either side of a midpoint step. Where they are not, it still keeps an energy.

An inlet adds P_i (z_i − u − ε + c) to the last line. Immobile water adds its `ExchangeStep`.
"""

import functools

import numpy as np

from app.discrete.exchange import ExchangeStep
from app.discrete.system import State, StepInputs, System
from app.linalg.choice import shifted_solver
from app.linalg.coupled import DriftBlocks, coupled_solver
from app.linalg.matrix import Matrix, total
from app.linalg.response import Response
from app.linalg.solvers import Solver, SolverOptions
from app.runtime.arrays import Floats
from app.stepping.rule import StepRule
from app.stepping.scheme import Scheme


class StepMatrix:
    """The system above for a lead h and gains σ_i, ready to solve."""

    def __init__(
        self,
        system: System,
        lead: float,
        gains: list[float],
        options: SolverOptions,
    ) -> None:
        equation, explicit, terms = system.equation, ~system.implicit, system.equation.terms
        convection = equation.summed(convective=True)
        self.flow = convection + equation.summed(convective=False)
        stiff = total(gain * term.flux for gain, term in zip(gains, terms, strict=True))
        if system.count(explicit):
            held = total(gain * term.stiffness for gain, term in zip(gains, terms, strict=True))
            stiff += -1.0 * held.masked(explicit, explicit)
        self.exchange = ExchangeStep(equation.exchanges, lead)
        storage = equation.storage + self.exchange.storage
        matrix = Matrix.of((storage + lead * (self.flow + stiff)).assembled())
        self.drifting = {
            number: DriftBlocks(
                flux=-lead * gain * term.flux,
                drift=-gain * term.drift + -1.0 * term.inlet,
                own=equation.memory_mass + term.inlet + gain * term.drift,
                given=term.given,
            )
            for number, (gain, term) in enumerate(zip(gains, terms, strict=True))
            if term.drift
        }
        solver_for = functools.partial(Solver, options=options, definite=False)
        if options.tolerance:
            definite = not convection and not any(term.outlet or term.drift for term in terms)
            known = (
                system.dimension,
                1 + len(self.drifting),
                definite,
                system.inputs.initial.shape[1],
            )
            solver_for = functools.partial(shifted_solver, *known, options.tolerance, options)
        self.coupled = coupled_solver(matrix, system.given, [*self.drifting.values()], solver_for)


class ImplicitFlow(Scheme):
    """The midpoint rule or backward Euler, with one coupled solve per step."""

    def __init__(self, system: System, rule: StepRule, options: SolverOptions) -> None:
        super().__init__(system, rule)
        self._terms = system.equation.terms
        self._gains = [rule.lead_gain(term.decay) for term in self._terms]
        matrix = StepMatrix(system, rule.lead, self._gains, options)
        self._flow, self._drifting, self._coupled = matrix.flow, matrix.drifting, matrix.coupled
        self.solvers, self._exchange = [self._coupled.solver], matrix.exchange
        if not self._drifting:
            acting = [rule.lead * own for own in (self._flow, *(t.flux for t in self._terms))]
            self.responses = [Response(self.solvers[0], acting, system.given)]

    def advance(self, state: State, inputs: StepInputs) -> State:
        rule, given = self.rule, self.system.given
        seen, change, rates = self._at_lead(state, inputs, 1 / rule.order)
        new_v = []
        for term, gain, old, v in zip(self._terms, self._gains, state.v, seen.v, strict=True):
            new_v.append(old + rule.gain(term.decay) / gain * (v - old))
        new_w = (old + rule.order * (w - old) for old, w in zip(state.w, seen.w, strict=True))
        new = np.asfortranarray(seen.u + (rule.order - 1) * change)
        new[given] = inputs.end_values
        return State(new, tuple(new_v), state.totals + rule.step * rates, tuple(new_w))

    def _at_lead(
        self, state: State, inputs: StepInputs, share: float
    ) -> tuple[State, Floats, Floats]:
        """The state there, ε and the budget's rates. Given values go this share of their way."""
        terms, u = self._terms, self._with_mean_values(state.u, inputs)
        v = [
            old + g * (u - t.decay * old)
            for old, g, t in zip(state.v, self._gains, terms, strict=True)
        ]
        load = self.rule.lead * inputs.load
        if self._has_given:
            load -= share * self._stored_by_given(state, inputs)
        if state.w:
            load -= self._exchange.uptake(u, state.w)
        if self._drifting:
            change = self._drifted(load, inputs.inlets, u, v)
        else:
            change = self.responses[0](load, [u, *v])
        for gain, seen in zip(self._gains, v, strict=True):
            seen += gain * change
        u = np.asfortranarray(u + change)
        w = self._exchange.after(u, state.w)
        rates = self.budget.rates(inputs, u, u, [*v, *w])
        return State(u, tuple(v), state.totals + self.rule.lead * rates, tuple(w)), change, rates

    def _drifted(
        self, load: Floats, inlets: dict[int, Floats], u: Floats, v: list[Floats]
    ) -> Floats:
        """ε by the coupled solve. It takes each σ_i z_i from v*_i."""
        lost = self._flow @ u
        for term, predicted in zip(self._terms, v, strict=True):
            lost += term.flux @ predicted
        rights = [load - self.rule.lead * lost]
        rights[0][self.system.given] = 0
        for number, drifting in self._drifting.items():
            rights.append(self._terms[number].drift @ v[number])
            if self._terms[number].inlet:
                rights[-1] += self._terms[number].inlet @ u - inlets.get(number, 0)
            rights[-1][drifting.given] = 0
        change, *carried = self._coupled.solve(rights)
        for number, part in zip(self._drifting, carried, strict=True):
            v[number] -= self._gains[number] * part
        return change
