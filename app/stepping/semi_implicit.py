"""The paper's first-order scheme, with decay, convection and drift explicit.

    v*_i = v_i + τ_i (u − β_i v_i − M⁻¹C̃_i v_i)
    (B + Δt R + Δt Σ τ_i A_i P) δ = Δt (F − C u − R u − Σ A_i v*_i)
    u ← u + δ,     v_i ← v*_i + τ_i P δ

C sums the convective operators, and R the others.
P selects the implicit unknowns. With P = I this is the semi-implicit scheme; otherwise it is the
partially explicit one, whose first line takes only the diagonal blocks of M and C̃.
"""

import numpy as np
from petsc4py import PETSc

from app.discrete.system import State, StepInputs, System
from app.linalg.choice import definite_solver
from app.linalg.matrix import Matrix, pinned, selected, total
from app.linalg.response import Response
from app.linalg.solvers import Solver, SolverOptions
from app.runtime.arrays import Floats, Mask
from app.stepping.rule import StepRule
from app.stepping.scheme import Scheme


class SemiImplicit(Scheme):
    """The semi-implicit scheme, or the partially explicit one if some unknowns are explicit."""

    def __init__(self, system: System, rule: StepRule, options: SolverOptions) -> None:
        super().__init__(system, rule)
        equation, implicit = system.equation, system.implicit
        self._split = system.count(~implicit) > 0
        stiff = total(rule.gain(term.decay) * term.flux for term in equation.terms)
        stiff = stiff.masked(None, implicit) if self._split else stiff
        damping = equation.summed(convective=False)
        mat = pinned(equation.storage + rule.step * (damping + stiff), system.given)
        del stiff
        if self._split or any(term.outlet for term in equation.terms):
            self.solvers = [Solver(mat, options, definite=False)]
        else:
            self.solvers = [self._definite_solver(mat, equation.storage, options)]
        flow = equation.summed(convective=True) + damping
        acting = [rule.step * own for own in (flow, *(term.flux for term in equation.terms))]
        self._change = Response(self.solvers[0], acting, system.given)
        self._parts = [implicit, ~implicit] if self._split else [implicit]
        self._drifts = self._drift_responses(options.for_mass())
        self.responses = [self._change, *(own for parts in self._drifts for own in parts)]

    def _definite_solver(self, mat: PETSc.Mat, mass: Matrix, options: SolverOptions) -> Solver:
        columns = self.system.inputs.initial.shape[1]
        return definite_solver(mat, mass.shared(), self.system.dimension, columns, options)

    def _block(self, matrix: Matrix, part: Mask) -> Matrix:
        return Matrix.of(selected(matrix.shared(), part)) if self._split else matrix

    def _drift_responses(self, options: SolverOptions) -> list[list[Response]]:
        """−M⁻¹C̃_i on each part. Terms whose drifts enter through the same sides share solvers."""
        system = self.system
        known: dict[tuple[int, ...], Solver] = {}
        found: list[list[Response]] = []
        for term in system.equation.terms:
            found.append([])
            for number, part in enumerate(self._parts if term.drift else ()):
                key = number, *system.comm.allgather(hash(term.given[part].tobytes()))
                if key not in known:
                    mass = self._block(system.equation.memory_mass, part)
                    known[key] = self._definite_solver(
                        pinned(mass, term.given[part]), mass, options
                    )
                drift = self._block(term.drift, part)
                found[-1].append(Response(known[key], [drift], term.given[part]))
        self.solvers += known.values()
        return found

    def advance(self, state: State, inputs: StepInputs) -> State:
        system, rule, u = self.system, self.rule, self._with_mean_values(state.u, inputs)
        v = [self._predicted(number, u, old) for number, old in enumerate(state.v)]
        load = rule.step * inputs.load
        if self._has_given:
            load -= self._stored_by_given(state, inputs)
        change = self._change(load, [u, *v])
        seen = change * system.implicit[:, None] if self._split else change
        for term, predicted in zip(system.equation.terms, v, strict=True):
            predicted += rule.gain(term.decay) * seen
        new = np.add(u, change, out=change)
        totals = state.totals + rule.step * self.budget.rates(inputs, u, new, v)
        new[system.given] = inputs.end_values
        return State(new, tuple(v), totals)

    def _predicted(self, number: int, u: Floats, v: Floats) -> Floats:
        term = self.system.equation.terms[number]
        rate = u - term.decay * v
        for part, drift in zip(self._parts, self._drifts[number], strict=False):
            rows = part if self._split else slice(None)
            own = np.asfortranarray(v[rows])
            rate[rows] += drift(np.zeros_like(own), [own])
        rate *= self.rule.gain(term.decay)
        rate += v
        return rate
