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
from app.linalg.matrix import Matrix, pinned, total
from app.linalg.solvers import Solver, SolverOptions
from app.runtime.arrays import Floats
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
        self._drifts = [self._own_blocks(term.drift) for term in equation.terms]
        self._mass_solvers = self._solvers_for_drifts(options.for_mass())
        self._flow = equation.summed(convective=True) + damping

    def _definite_solver(self, mat: PETSc.Mat, mass: Matrix, options: SolverOptions) -> Solver:
        columns = self.system.inputs.initial.shape[1]
        return definite_solver(mat, mass.shared(), self.system.dimension, columns, options)

    def _own_blocks(self, matrix: Matrix) -> Matrix:
        return matrix.decoupled(self.system.implicit) if self._split else matrix

    def _solvers_for_drifts(self, options: SolverOptions) -> list[Solver | None]:
        """Terms whose drifts enter through the same sides share one."""
        system = self.system
        known: dict[tuple[int, ...], Solver] = {}
        chosen: list[Solver | None] = []
        for drift, term in zip(self._drifts, system.equation.terms, strict=True):
            key = tuple(system.comm.allgather(hash(term.given.tobytes())))
            if drift and key not in known:
                mass = pinned(self._own_blocks(system.equation.mass), term.given)
                known[key] = self._definite_solver(mass, system.equation.mass, options)
            chosen.append(known[key] if drift else None)
        self.solvers += known.values()
        return chosen

    def advance(self, state: State, inputs: StepInputs) -> State:
        system, rule, u = self.system, self.rule, self._with_mean_values(state.u, inputs)
        terms = system.equation.terms
        v = [self._predicted(number, u, old) for number, old in enumerate(state.v)]
        right = inputs.load - self._flow @ u
        for term, predicted in zip(terms, v, strict=True):
            right -= term.flux @ predicted
        right *= rule.step
        if self._has_given:
            right -= self._stored_by_given(state, inputs)
            right[system.given] = 0
        change = self.solvers[0].solve(right)
        seen = change * system.implicit[:, None] if self._split else change
        for term, predicted in zip(terms, v, strict=True):
            predicted += rule.gain(term.decay) * seen
        new = np.add(u, change, out=change)
        totals = state.totals + rule.step * self.budget.rates(inputs, u, new, v)
        new[system.given] = inputs.end_values
        return State(new, tuple(v), totals)

    def _predicted(self, number: int, u: Floats, v: Floats) -> Floats:
        term, solver = self.system.equation.terms[number], self._mass_solvers[number]
        rate = u - term.decay * v
        if solver:
            carried = self._drifts[number] @ v
            carried[term.given] = 0
            rate -= solver.solve(carried)
        rate *= self.rule.gain(term.decay)
        rate += v
        return rate
