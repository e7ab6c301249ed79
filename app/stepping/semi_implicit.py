"""The paper's first-order scheme, with decay, convection and drift explicit.

    v*_i = v_i + τ_i (u − β_i v_i − M⁻¹C̃_i v_i)
    (M + Δt R + Δt Σ τ_i A_i P) δ = Δt (F − C u − R u − Σ A_i v*_i)
    u ← u + δ,     v_i ← v*_i + τ_i P δ

P selects the implicit unknowns. With P = I this is the semi-implicit scheme; otherwise it is the
partially explicit one, whose first line takes only the diagonal blocks of M and C̃.
"""

import numpy as np

from app.linalg import Matrix, pinned, total
from app.stepping.choice import definite_solver
from app.stepping.rule import Rule
from app.stepping.scheme import Drive, Scheme
from app.stepping.solvers import Solver, SolverOptions
from app.system import State, System
from meshes.arrays import Floats


class SemiImplicit(Scheme):
    def __init__(self, system: System, rule: Rule, options: SolverOptions) -> None:
        super().__init__(system, rule)
        matrices, implicit = system.matrices, system.implicit
        self._split = system.count(~implicit) > 0
        stiff = total(rule.gain(term.decay) * term.flux for term in matrices.terms)
        stiff = stiff.masked(None, implicit) if self._split else stiff
        self._matrix = Matrix.of(
            (matrices.mass + rule.step * (matrices.damping + stiff)).assembled()
        )
        del stiff
        mat = pinned(self._matrix, system.given)
        if self._split or any(term.outlet for term in matrices.terms):
            self.solvers = [Solver(mat, options, definite=False)]
        else:
            self.solvers = [definite_solver(system, mat, options)]
        self._drifts = [self._own_blocks(term.drift) for term in matrices.terms]
        self._mass_solvers = self._solvers_for_drifts(options.for_mass())
        self._flow = matrices.convection + matrices.damping

    def _own_blocks(self, matrix: Matrix) -> Matrix:
        return matrix.decoupled(self.system.implicit) if self._split else matrix

    def _solvers_for_drifts(self, options: SolverOptions) -> list[Solver | None]:
        """Terms whose drifts enter through the same sides share one."""
        system = self.system
        known: dict[tuple[int, ...], Solver] = {}
        chosen: list[Solver | None] = []
        for drift, given in zip(self._drifts, system.terms_given, strict=True):
            key = tuple(system.comm.allgather(hash(given.tobytes())))
            if drift and key not in known:
                mass = pinned(self._own_blocks(system.matrices.mass), given)
                known[key] = definite_solver(system, mass, options)
            chosen.append(known[key] if drift else None)
        self.solvers += known.values()
        return chosen

    def advance(self, state: State, drive: Drive) -> State:
        system, rule, u = self.system, self.rule, state.u
        terms = system.matrices.terms
        v = [self._predicted(number, u, old) for number, old in enumerate(state.v)]
        right = drive.forcing.load - self._flow @ u
        for term, predicted in zip(terms, v, strict=True):
            right -= term.flux @ predicted
        right *= rule.step
        if self._has_given:
            known = self._given_change(state, drive)
            right -= self._matrix @ known
            right[system.given] = 0
            change = self.solvers[0].solve(right)
            change[system.given] = known[system.given]
        else:
            change = self.solvers[0].solve(right)
        seen = change * system.implicit[:, None] if self._split else change
        for term, predicted in zip(terms, v, strict=True):
            predicted += rule.gain(term.decay) * seen
        new = np.add(u, change, out=change)
        return State(new, tuple(v), self._totals(state, drive, u, new, v))

    def _predicted(self, number: int, u: Floats, v: Floats) -> Floats:
        decay, solver = self.system.matrices.terms[number].decay, self._mass_solvers[number]
        rate = u - decay * v
        if solver:
            carried = self._drifts[number] @ v
            carried[self.system.terms_given[number]] = 0
            rate -= solver.solve(carried)
        rate *= self.rule.gain(decay)
        rate += v
        return rate
