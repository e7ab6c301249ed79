"""A system's solution so far: what the time loop advances, and its observers read."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from app.discrete.bound import NormBound
from app.discrete.budget import handed_over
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
        v, start = tuple(np.zeros_like(u) for _ in system.equation.terms), system.inputs.immobile
        w = () if start is None else (start,) * len(system.equation.exchanges)
        self.state, self.flow = State(u, v, totals, w), 0  # the flow that has led to it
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

    def enter(self, flow: int) -> None:
        """Go on under the flow of this number."""
        if flow != self.flow:
            self.state, self.flow = handed_over(self.system, self.state, self.flow, flow), flow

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
        """Per scenario: the mass, ‖u‖, the energy, and each curve less its known part."""
        if self._readings is not None:
            return self._readings
        system, u = self.system.under(self.flow), self.state.u
        equation = system.equation
        with self.timed():
            squared, plain = equation.mass.quadratic(u), equation.storage == equation.mass
            energy = squared.copy() if plain else equation.storage.quadratic(u)
            for term, v in zip(equation.terms, self.state.v, strict=True):
                for part in self._parts:
                    energy += term.stiffness.quadratic(v * part)
            for exchange, w in zip(equation.exchanges, self.state.w, strict=True):
                energy += exchange.storage.quadratic(w)
            linear = system.measured(self.state.fields)
            rows = system.comm.allreduce(np.vstack([linear[0], squared, energy, linear[1:]]))
            rows[1] = np.sqrt(np.abs(rows[1]))
        return rows.T

    def known_parts(self, time: float) -> Floats | float:
        """Per scenario, what the data add to each curve of the readings."""
        known = self.system.under(self.flow).inputs.known
        return known(time).T if known else 0.0

    def fine_fields(self, column: int) -> list[Floats]:
        """One scenario's u, each v, and any immobile water's mean, at this rank's fine nodes."""
        system = self.system
        fields = system.to_fine(np.array([field[:, column] for field in self.state.fields]).T).T
        own = State.of(list(fields), np.empty(0), system)
        shares = (one.shares * w for one, w in zip(system.equation.exchanges, own.w, strict=True))
        mean = [sum(shares, start=0 * own.u)] if own.w else []
        return [own.u, *(v / system.retardation for v in own.v), *mean]


type Solutions = Mapping[str, Solution]  # by method


class Observer(Protocol):
    """Something that looks at the solutions between steps. All ranks call it alike."""

    def next_stop(self, index: int) -> int:
        """The next step, after this one, that it must see."""

    def observe(self, index: int, solutions: Solutions) -> None:
        """Look at the solutions: at the start, at the end, and at every observer's stops.

        It may be called more than once at a stop.
        """
