"""The solves of the Krylov integrator. With x = (u, v_1, …) the model is  E x′ + K x = b(t).

A vector here is u on top of each v. For a shift τ, and σ_i = τ/(1 + τβ_i), (E + τK) x = (r, M a_i)
is the system of an implicit step:

    v_i = v*_i + σ_i (u − z_i),    v*_i = a_i/(1 + τβ_i),    z_i = M⁻¹C̃_i v_i
"""

from dataclasses import replace

import numpy as np

from app.discrete.system import System
from app.linalg.matrix import total
from app.linalg.solvers import SolverOptions
from app.runtime.arrays import Floats
from app.stepping.implicit_flow import StepMatrix


class Resolvent:
    """One factorisation of E + τK."""

    def __init__(
        self, system: System, shift: float, options: SolverOptions, tolerance: float
    ) -> None:
        self.system, self.shift, self.solves = system, shift, 0
        self._terms = system.equation.terms
        self._gains = [shift / (1 + shift * term.decay) for term in self._terms]
        self._matrix = StepMatrix(system, shift, self._gains, replace(options, tolerance=tolerance))
        self._has_given = system.count(system.given) > 0
        self.solver = self._matrix.coupled.solver

    def __call__(self, columns: Floats) -> Floats:
        """Z x = (E + τK)⁻¹E x, which is 0 at the given unknowns."""
        u, *v = np.split(columns, 1 + len(self._terms))
        return self._solve(self.system.equation.storage @ u, v, [0.0] * len(v))

    def change(self, load: Floats, values: Floats, state: Floats) -> Floats:
        """τ (E + τK)⁻¹(b − K x) for this load and this x, with these values where u is given."""
        u, *v = np.split(state.copy(order="F"), 1 + len(self._terms))
        lifted = np.zeros_like(u)
        lifted[self.system.given] = values
        u += lifted
        right = load - self._matrix.flow @ u
        for term, own in zip(self._terms, v, strict=True):
            right -= term.flux @ own
        right *= self.shift
        if self._has_given:
            right -= self.system.equation.storage @ lifted
        gains = [self.shift * (u - t.decay * own) for t, own in zip(self._terms, v, strict=True)]
        found = self._solve(right, gains, list(v))
        found[: len(u)] += lifted
        return found

    def _solve(self, right: Floats, sources: list[Floats], bases: list[Floats | float]) -> Floats:
        """The drifts act on `bases` too."""
        terms, drifting = self._terms, self._matrix.drifting
        v = [gain / self.shift * own for gain, own in zip(self._gains, sources, strict=True)]
        for term, predicted in zip(terms, v, strict=True):
            right -= self.shift * (term.flux @ predicted)
        right[self.system.given] = 0
        rights = [terms[n].drift @ (v[n] + bases[n]) * ~terms[n].given[:, None] for n in drifting]
        u, *carried = self._matrix.coupled.solve([right, *rights])
        for number, part in zip(drifting, carried, strict=True):
            v[number] -= self._gains[number] * part
        self.solves += u.shape[1]
        fields = [u, *(own + gain * u for gain, own in zip(self._gains, v, strict=True))]
        return np.asfortranarray(np.concatenate(fields))


class Resolvents:
    """A system's factorisations, by their shifts. Each is made when it is first needed."""

    def __init__(self, system: System, options: SolverOptions, tolerance: float) -> None:
        self._system, self._options, self._tolerance = system, options, tolerance
        self._held: dict[float, Resolvent] = {}
        self._earlier_solves = 0
        self.solver: dict[str, str] = {}  # what the summary says of them
        self.used: set[str] = set()  # of the user's options

    @property
    def solves(self) -> int:
        """How many right sides they have solved for."""
        return self._earlier_solves + sum(own.solves for own in self._held.values())

    def __getitem__(self, shift: float) -> Resolvent:
        if shift not in self._held:
            self._held[shift] = new = Resolvent(self._system, shift, self._options, self._tolerance)
            self.solver, self.used = new.solver.summary, self.used | new.solver.used
        return self._held[shift]

    def keep_only(self, shifts: list[float]) -> None:
        """Free the others."""
        for shift in set(self._held) - set(shifts):
            self._earlier_solves += self._held.pop(shift).solves


def weighed(system: System, columns: Floats, span: float | None) -> Floats:
    """W x for the energy  uᵀBu + Σ vᵀAv.  With a span T it is definite: A stands for A + M/T²."""
    equation = system.equation
    u, *v = np.split(columns, 1 + len(equation.terms))
    matrices = [t.stiffness + (span**-2 if span else 0.0) * equation.mass for t in equation.terms]
    parts = [matrix @ own for matrix, own in zip(matrices, v, strict=True)]
    return np.concatenate([equation.storage @ u, *parts]) if parts else equation.storage @ u


def dissipation(system: System, columns: Floats) -> Floats:
    """The rate at which each column's energy falls, over 2, but for the part of the drifts."""
    equation = system.equation
    u, *v = np.split(columns, 1 + len(equation.terms))
    found = total(own.matrix for own in equation.operators.values()).quadratic(u)
    for term, own in zip(equation.terms, v, strict=True):
        found += term.decay * term.stiffness.quadratic(own)
    return system.comm.allreduce(found)
