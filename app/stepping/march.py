"""One method on its way through time."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from app.linalg import is_dense
from app.stepping.implicit_flow import ImplicitFlow
from app.stepping.propagator import Propagator, best_stride
from app.stepping.rule import Rule
from app.stepping.semi_implicit import SemiImplicit
from app.stepping.solvers import DEFAULT_OPTIONS, SolverOptions
from app.stepping.supply import Supply
from app.system import System


class March:
    def __init__(
        self,
        system: System,
        rule: Rule,
        gaps: dict[int, int],
        options: SolverOptions = DEFAULT_OPTIONS,
    ) -> None:
        """`gaps` says how often each number of steps will be asked for at once."""
        self.system, self.rule = system, rule
        self.scheme = (ImplicitFlow if rule.implicit_flow else SemiImplicit)(system, rule, options)
        self.state = self.scheme.start()
        self.index = 0
        self.seconds = 0.0
        self.supply = Supply(system)
        self._propagator = None
        data = system.data
        if is_dense(self.scheme.solvers[0].mat) and data.steady and not data.fading:
            unknowns, columns = data.initial.shape
            if stride := best_stride(unknowns, 1 + len(self.state.v), columns, gaps):
                with np.errstate(all="ignore"):
                    self._propagator = Propagator(self.scheme, stride, self.scheme.drive(0))

    @property
    def stride(self) -> int:
        """The steps that are best taken at once."""
        return self._propagator.stride if self._propagator else 1

    @contextmanager
    def timed(self) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds += time.perf_counter() - start

    def advance_to(self, index: int, tick: Callable[[int], None] = lambda _: None) -> None:
        with self.timed(), np.errstate(all="ignore"):  # an overflow is for the caller to find
            while self.index < index:
                drive, steps = self.scheme.drive(self.index), 1
                if self._propagator and index - self.index >= self._propagator.stride:
                    self.state, steps = self._propagator.jump(self.state), self._propagator.stride
                else:
                    self.state = self.scheme.advance(self.state, drive)
                self.supply.add(drive, steps * self.rule.step)
                self.index += steps
                tick(self.index)
