"""The solves of the Krylov integrator. With x = (u, v_1, …) the model is  E x′ + K x = b(t).

A vector here is u on top of each v and w. For a shift τ, and σ_i = τ/(1 + τβ_i),
(E + τK) x = (r, M a_i) is the system of an implicit step:

    v_i = v*_i + σ_i (u − z_i),    v*_i = a_i/(1 + τβ_i),    z_i = M⁻¹C̃_i v_i
"""

from dataclasses import replace

import numpy as np

from app.discrete.system import State, System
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
        x, exchange = parts_of(self.system, columns), self._matrix.exchange
        right = self.system.equation.storage @ x.u - exchange.uptake(0.0, x.w)
        u, *v = self._solve(right, list(x.v), [0.0] * len(x.v), {})
        return np.asfortranarray(np.concatenate([u, *v, *exchange.after(u, x.w)]))

    def change(self, load: Floats, values: Floats, state: Floats) -> Floats:
        """τ (E + τK)⁻¹(b − K x) for this load and this x, with these values where u is given."""
        x, inlets = parts_of(self.system, state), self.system.equation.inlets
        load, *entering = np.split(load, 1 + len(inlets))
        lifted, exchange = np.zeros_like(x.u), self._matrix.exchange
        lifted[self.system.given] = values
        u, v = x.u + lifted, x.v
        right = load - self._matrix.flow @ u
        for term, own in zip(self._terms, v, strict=True):
            right -= term.flux @ own
        right = self.shift * right - exchange.uptake(u, x.w)
        if self._has_given:
            right -= self.system.equation.storage @ lifted
        gains = [self.shift * (u - t.decay * own) for t, own in zip(self._terms, v, strict=True)]
        misfits = {
            n: self._terms[n].inlet @ u - own for n, own in zip(inlets, entering, strict=True)
        }
        change, *others = self._solve(right, gains, list(v), misfits)
        fields = [change + lifted, *others, *exchange.changes(u + change, x.w)]
        return np.asfortranarray(np.concatenate(fields))

    def _solve(
        self,
        right: Floats,
        sources: list[Floats],
        bases: list[Floats | float],
        misfits: dict[int, Floats],
    ) -> list[Floats]:
        """u and each v. The drifts act on `bases` too, and `misfits` has each P (u − c)."""
        terms, drifting = self._terms, self._matrix.drifting
        v = [gain / self.shift * own for gain, own in zip(self._gains, sources, strict=True)]
        for term, predicted in zip(terms, v, strict=True):
            right -= self.shift * (term.flux @ predicted)
        right[self.system.given] = 0
        rights = [
            (terms[n].drift @ (v[n] + bases[n]) + misfits.get(n, 0)) * ~terms[n].given[:, None]
            for n in drifting
        ]
        u, *carried = self._matrix.coupled.solve([right, *rights])
        for number, part in zip(drifting, carried, strict=True):
            v[number] -= self._gains[number] * part
        self.solves += u.shape[1]
        return [u, *(own + gain * u for gain, own in zip(self._gains, v, strict=True))]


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

    def take(self, system: System) -> None:
        """Serve this system from now on, which may be under another flow."""
        if system.equation is not self._system.equation:
            self.keep_only([])
            self._system = system

    def keep_only(self, shifts: list[float]) -> None:
        """Free the others."""
        for shift in set(self._held) - set(shifts):
            self._earlier_solves += self._held.pop(shift).solves


def parts_of(system: System, columns: Floats) -> State:
    """Vectors as their fields."""
    return State.of(np.split(columns, system.equation.fields), np.empty(0), system)


def weighed(system: System, columns: Floats, span: float | None) -> Floats:
    """W x for the energy  uᵀBu + Σ vᵀAv + Σ wᵀB_j w.

    With a span T it is definite: A stands for A + M/T², with M scaled to B.
    """
    equation, floor = system.equation, system.capacity.mean / span**2 if span else 0.0
    matrices = [equation.storage, *(t.stiffness + floor * equation.mass for t in equation.terms)]
    matrices += [own.storage for own in equation.exchanges]
    parts = [m @ own for m, own in zip(matrices, np.split(columns, len(matrices)), strict=True)]
    return np.concatenate(parts) if parts[1:] else parts[0]


def dissipation(system: System, columns: Floats) -> Floats:
    """The rate at which each column's energy falls, over 2, but for the part of the drifts."""
    equation, x = system.equation, parts_of(system, columns)
    found = total(own.matrix for own in equation.operators.values()).quadratic(x.u)
    for term, own in zip(equation.terms, x.v, strict=True):
        found += term.decay * term.stiffness.quadratic(own)
    for exchange, own in zip(equation.exchanges, x.w, strict=True):
        found += exchange.storage.quadratic(exchange.rate**0.5 * (x.u - own))
    return system.comm.allreduce(found)
