"""A solution that Krylov spaces advance from one output time to the next.

One window covers the whole run if its spaces fit. Otherwise each restarts from the last one's end.
A window also ends where the flow changes.
"""

import copy
import functools
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from app.discrete.budget import MassBudget, handed_over
from app.discrete.schedule import JUST_BEFORE, OutputTimes
from app.discrete.solution import Restart, Solution
from app.discrete.system import System
from app.krylov.errors import ScenarioError
from app.krylov.resolvent import Resolvents
from app.krylov.window import Goal, Origin, Window
from app.linalg.solvers import SolverOptions
from app.runtime.arrays import Floats
from app.runtime.display import Progress
from app.runtime.errors import RunError

_SHRINK = 4  # the factor by which a full window is cut
_SHORTEST = 1 / 300  # of the run
_ROUNDING = 1e-12  # no smaller error is claimed
_ROOMY = 0.4  # of its room: after a window that took less, the next is twice as long
_MOST_PRODUCTS = 12  # per scenario
_SLICE_SECONDS = 1.0

type Sizes = tuple[
    tuple[float, tuple[int, ...]], ...
]  # per window: its share of the run, and its steps


def serves(system: System) -> bool:
    """Whether the model is linear, with data that are sums of a few products g(t) b(x)."""
    data = system.inputs.forcing, system.inputs.values
    columns = [column for part in data for column, _ in part.amplitudes]
    few = np.bincount(columns, minlength=1).max() <= _MOST_PRODUCTS
    return bool(few and not system.bounded and not any(part.rests for part in data))


class KrylovIntegrator:
    """Advances one system to a tolerance, as `TimeStepper` does by steps."""

    stride = 1

    def __init__(
        self,
        comm: MPI.Intracomm,
        system: System,
        schedule: OutputTimes,
        tolerance: float,
        background: Floats,
        options: SolverOptions,
        progress: Progress,
        may_restart: bool = True,
    ) -> None:
        """`comm` has all ranks that hold the system, or a copy of it."""
        self.solution, self.tolerance, self.progress = Solution(system), tolerance, progress
        self._comm, self._end = comm, schedule.end * JUST_BEFORE
        self._times = np.array(schedule.times) * JUST_BEFORE
        self._is_row = np.array([schedule.has_row(i) for i in range(len(self._times))])
        with self.solution.timed():
            self.resolvents = Resolvents(system, options, tolerance)
            _, norms, _, *probes = self.solution.readings().T
            masses = system.comm.allreduce(system.functionals @ system.inputs.initial)[0]
        self._switches = np.array(system.switches) * JUST_BEFORE
        starts = zip(background, np.array([norms, masses, *probes]).T, strict=True)
        errors = tuple(ScenarioError.at_start(system.volume, *own) for own in starts)
        self._first = Origin(0.0, self.solution.state, errors)
        self._window: Window | None = None  # once it has met its goal
        self._work: Iterator[None] | None = None
        self._length, self._bounded_to = self._end, 0.0
        self._shortest = self._end * (_SHORTEST if may_restart else 1)
        self.sizes: Sizes = ()  # so far
        self._earlier: Sizes = ()
        self._is_held = False

    def follow(self, sizes: Sizes, is_held: bool) -> None:
        """Begin with the windows and the spaces of a like run.

        If they are held, the solution is a smooth function of the model, and has no estimate.
        """
        self._earlier, self._is_held = sizes, is_held

    @property
    def error(self) -> Floats:
        """The estimate for each scenario, over the whole run. That is solved for if need be."""
        while not self.prepare(len(self._times) - 1):
            pass
        assert self._window
        return self._comm.bcast(np.maximum([own.value for own in self._window.errors], _ROUNDING))

    @property
    def solves(self) -> int:
        """One per vector and scenario, with those of its trials."""
        return self.resolvents.solves

    @property
    def used_options(self) -> set[str]:
        return self.resolvents.used

    def restarted(self) -> "KrylovIntegrator":
        """An integrator at t = 0 that shares this one's factorisations, and its first window."""
        while not self._window and not self.solution.index and not self.prepare(1):
            pass
        again = copy.copy(self)
        again.solution, again._work = Solution(self.solution.system), None
        again._bounded_to = self._end  # nothing watches a trial
        if self._window and self._window.origin.time:
            again._window = None
        return again

    def prepare(self, index: int) -> bool:
        """Work for about a second towards this output time. True once it can be given."""
        start = time.monotonic()
        with self.solution.timed():
            while not self._window or self._window.goal.times[-1] < self._times[index]:
                self._work = self._work or self._next_window()
                if next(self._work, True):
                    self._work = None
                elif self._comm.bcast(time.monotonic() - start > _SLICE_SECONDS):
                    return False
        return True

    def advance_to(self, index: int) -> None:
        """Put the solution at this output time. Its state is formed only if it is asked for."""
        while not self.prepare(index):
            pass
        window, solution = self._window, self.solution
        assert window
        place = int(window.goal.times.searchsorted(self._times[index]))
        with solution.timed():
            solution.defer(index, window.readings[place], functools.partial(window.state, place))
            solution.flow = self._flow_from(window.origin.time)
            self._widen_bound(window)

    def _flow_from(self, start: float) -> int:
        return self.solution.system.flow_at(start / JUST_BEFORE**2)

    def _widen_bound(self, window: Window) -> None:
        if (stop := window.goal.times[-1]) > self._bounded_to:
            data = window.system.inputs
            load, values = (own.largest() for own in (data.forcing, data.values))
            inputs = window.system.step_inputs(load, values, values)
            self.solution.bound.add(inputs, stop - self._bounded_to)
            self._bounded_to = stop

    def _origin(self) -> Origin:
        """That of the next window."""
        if window := self._window:
            last = len(window.goal.times) - 1
            origin = Origin(window.goal.times[last], window.state(last), window.errors)
            notes = {"time": origin.time, "errors": [own.notes() for own in origin.errors]}
            self.solution.restart = Restart(origin.state, notes)
            return origin
        if not (restart := self.solution.restart):
            return self._first
        pairs = zip(self._first.errors, restart.notes["errors"], strict=True)
        errors = tuple(own.restored(notes) for own, notes in pairs)
        return Origin(restart.notes["time"], restart.state, errors)

    def _next_window(self) -> Iterator[None]:
        origin = self._origin()
        self.solution.settle()
        if self._window:  # it may have had no output
            self._widen_bound(self._window)
        first, flow = self.solution.system, self._flow_from(origin.time)
        origin = replace(
            origin, state=handed_over(first, origin.state, first.flow_at(origin.time), flow)
        )
        self._window, system = None, first.under(flow)
        self.resolvents.take(system)
        budget, sizes = MassBudget(system), tuple[int, ...]()
        if len(self.sizes) < len(self._earlier):
            share, sizes = self._earlier[len(self.sizes)]
            self._length = share * self._end
        while True:
            goal = replace(self._goal(origin.time), sizes=sizes, is_held=self._is_held)
            window, sizes = Window(self._comm, budget, origin, goal), ()
            for _ in window.grow(self.resolvents):
                self._report(window)
                yield
            if not window.is_full or self._length / _SHRINK < self._shortest:
                break
            window.destroy()
            self._length = (window.goal.times[-1] - origin.time) / _SHRINK
        if not np.isfinite(window.excess):
            raise RunError(
                f"the solution blew up by t = {window.goal.times[-1]:.3g}; give a value on each "
                "side where the flow or a drift enters, or scale the data down if they are huge"
            )
        self.sizes += ((self._length / self._end, window.sizes),)
        if window.fill < _ROOMY:
            self._length = min(2 * self._length, self._end)
        self._window, self.solution.solver = window, self.resolvents.solver
        self.solution.work = {"integrator": "krylov", "steps": 0, "solves": self.solves}

    def _goal(self, start: float) -> Goal:
        """Half of the tolerance is for a window's own outputs, and half for what all hand on."""
        stop = self._end if start + 1.01 * self._length >= self._end else start + self._length
        stop = min(stop, self._switches[self._switches > start].min(initial=stop))
        inside = (self._times > start) & (self._times < stop)
        last = min(int(self._times.searchsorted(stop)), len(self._times) - 1)
        times = np.append(self._times[inside], stop)
        is_row = np.append(self._is_row[inside], self._is_row[last] and self._times[last] == stop)
        is_whole, half = start == 0 and stop == self._end, self.tolerance / 2
        handed_on = half * (stop - start) / self._end if stop < self._end else None
        return Goal(times, is_row, self.tolerance if is_whole else half, handed_on, self._end)

    def _report(self, window: Window) -> None:
        """The solves so far, and those in all if the error goes on falling at its rate."""
        solves = self.resolvents.solves
        gained = 1 - np.log(max(window.excess, 1)) / -np.log(min(window.goal.tolerance, 0.5))
        span = window.origin.time, window.goal.times[-1]
        done = np.interp(np.clip(gained, 0.2, 1), (0, 1), span) / self._end
        self.progress("solves", solves, max(int(solves / done), solves + 1))
