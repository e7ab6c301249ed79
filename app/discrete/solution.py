"""A system's solution so far: what the time loop advances, and its observers read."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from app.discrete.bound import NormBound
from app.discrete.system import State, System
from app.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class Restart:
    """A state from which an integrator has solved on, and would again after a resume."""

    state: State
    notes: dict[str, Any]


class Solution:
    """The state at stop `index` of a schedule, and the seconds that it has cost."""

    def __init__(self, system: System) -> None:
        self.system, self.index, self.seconds, u = system, 0, 0.0, system.inputs.initial
        totals = np.zeros((len(system.equation.entries), u.shape[1]))
        self.state = State(u, tuple(np.zeros_like(u) for _ in system.equation.terms), totals)
        self.bound = NormBound(system)
        self.solver: dict[str, str] = {}  # what the summary says of it
        self.work: dict[str, Any] = {}  # and of the steps or solves, if `index` does not count them
        self.restart: Restart | None = None
        split = system.count(~system.implicit) > 0
        # The partially explicit scheme's energy takes the two parts of v separately.
        self._parts = [system.implicit[:, None], ~system.implicit[:, None]] if split else [1.0]

    @property
    def state(self) -> State:
        self.settle()
        assert isinstance(self._state, State)
        return self._state

    @state.setter
    def state(self, state: State) -> None:
        self._state: State | Callable[[], State] = state
        self._readings: Floats | None = None

    def defer(self, index: int, readings: Floats, state: Callable[[], State]) -> None:
        """Move to a stop whose readings are known, and whose state is formed on demand."""
        self.index, self._readings, self._state = index, readings, state

    def settle(self) -> None:
        """Form the state now, on all ranks."""
        if not isinstance(self._state, State):
            self._state = self._state()

    @contextmanager
    def timed(self) -> Iterator[None]:
        """Add the time of a block to `seconds`. An overflow in it is for the caller to find."""
        start = time.perf_counter()
        with np.errstate(all="ignore"):
            yield
        self.seconds += time.perf_counter() - start

    def readings(self) -> Floats:
        """Per scenario, a row with the mass, ‖u‖, the energy uᵀBu + Σ vᵀAv, and each probe."""
        if self._readings is not None:
            return self._readings
        system, equation, u = self.system, self.system.equation, self.state.u
        with self.timed():
            squared, plain = equation.mass.quadratic(u), equation.storage == equation.mass
            energy = squared.copy() if plain else equation.storage.quadratic(u)
            for term, v in zip(equation.terms, self.state.v, strict=True):
                for part in self._parts:
                    energy += term.stiffness.quadratic(v * part)
            linear = system.functionals @ u
            rows = system.comm.allreduce(np.vstack([linear[0], squared, energy, linear[1:]]))
            rows[1] = np.sqrt(np.abs(rows[1]))
        return rows.T

    def fine_fields(self, column: int) -> list[Floats]:
        """One scenario's u and each v, at this rank's fine nodes."""
        fields = np.array([field[:, column] for field in (self.state.u, *self.state.v)])
        return list(self.system.to_fine(fields.T).T)


type Solutions = Mapping[str, Solution]  # by method


class Observer(Protocol):
    """Something that looks at the solutions between steps. All ranks call it alike."""

    def next_stop(self, index: int) -> int:
        """The next step, after this one, that it must see."""

    def observe(self, index: int, solutions: Solutions) -> None:
        """Look at the solutions: at the start, at the end, and at every observer's stops.

        It may be called more than once at a stop.
        """
