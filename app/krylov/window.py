"""A system's solution over one span of time, from one state: a Krylov space per set of loads."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from app.discrete.budget import MassBudget
from app.discrete.system import State, StepInputs, System
from app.krylov.arnoldi import Arnoldi
from app.krylov.convergence import Approximation, Convergence
from app.krylov.errors import ScenarioError
from app.krylov.loads import Loads, loads_from
from app.krylov.reduced import ReducedModel, Start
from app.krylov.resolvent import Resolvent, Resolvents, weighed
from app.krylov.shifts import Shifts, shifts_for
from app.linalg.basis import orthogonalise
from app.linalg.piecewise import Piecewise
from app.runtime.arrays import Floats, Mask

_NUMBERS = 5e8  # that all bases may hold together, unless each is left with too few vectors
_VECTORS = 60, 400  # the least and the most that one may have
_SPARE = 0.25  # of that room: what the spaces of many scenarios may take beyond it together
_STEADY = 1e-14  # of a state: a smaller change in one shift is rounding


@dataclass(frozen=True, eq=False)
class Origin:
    """Where a window begins."""

    time: float
    state: State
    errors: tuple[ScenarioError, ...]


@dataclass(frozen=True, eq=False)
class Goal:
    """What is asked of a window."""

    times: Floats  # of its outputs, and of its end
    is_row: Mask
    tolerance: float
    handed_on: float | None  # what the error of its last state may come to, if a window follows
    horizon: float  # the run's end
    sizes: tuple[int, ...] = ()  # of the spaces of a like window
    is_held: bool = False  # whether its spaces take just those


class Window:
    """Grows its spaces until the goal is met or they are full, and then gives any of its times."""

    def __init__(self, comm: MPI.Intracomm, budget: MassBudget, origin: Origin, goal: Goal) -> None:
        """`comm` has all ranks that hold the system, or a copy of it."""
        self.system, self.origin, self.goal = budget.system, origin, goal
        self._agree, self._budget = comm.bcast, budget
        self._groups: list[tuple[list[int], Convergence]] = []

    @property
    def is_full(self) -> bool:
        """Whether a space ran out of room before it met the goal."""
        return any(own.is_full for _, own in self._groups)

    @property
    def excess(self) -> float:
        """The largest error so far, over what it may be."""
        return max((own.best.excess if own.best else np.inf for _, own in self._groups), default=0)

    @property
    def fill(self) -> float:
        """The share of its room that the largest space has taken."""
        return max(own.model.arnoldi.steps for _, own in self._groups) / self._most

    @property
    def sizes(self) -> tuple[int, ...]:
        """The steps of each space that its solution uses."""
        return tuple(best.steps for _, _, best in self._solved())

    def grow(self, resolvents: Resolvents) -> Iterator[None]:
        """Build the spaces. It yields before each vector, which all that still grow get at once."""
        shifts = self._begin(resolvents)
        growing = [own for _, own in self._groups]
        while True:
            for own in growing:
                own.test()
            self._limit_room(growing)
            if not (growing := [own for own in growing if not own.is_done and not own.is_full]):
                return
            yield
            batches: dict[float, list[Arnoldi]] = {}
            for arnoldi in (own.model.arnoldi for own in growing):
                batches.setdefault(shifts.of_round(arnoldi.round), []).append(arnoldi)
            rounds = (own.model.arnoldi.round for own in growing)
            resolvents.keep_only([*shifts.early, *map(shifts.main, rounds)])
            for shift, batch in batches.items():
                vectors = np.array([arnoldi.next_vector() for arnoldi in batch]).T
                images = resolvents[shift](vectors)
                parts = orthogonalise([arnoldi.basis for arnoldi in batch], images)
                for arnoldi, rest, part in zip(batch, images.T, parts, strict=True):
                    arnoldi.step(rest, *part, shifts.first / shift)

    def _limit_room(self, growing: list[Convergence]) -> None:
        """A few spaces may pass the even share, so that they do not make all others restart."""
        over = [max(own.model.arnoldi.steps - self._most, 0) for _, own in self._groups]
        if sum(over) > _SPARE * self._most * len(over):
            for own in growing:
                own.is_full = not own.is_done and own.best is not None

    def _begin(self, resolvents: Resolvents) -> Shifts:
        """Give each group of scenarios its starting vectors, and choose the shifts."""
        system, start, times = self.system, self.origin.time, self.goal.times
        states = _first_states(system, self.origin)
        loads = loads_from(system, states, start, times[-1], self._agree)
        shifts, groups = shifts_for(loads, start, times), loads.groups()
        resolvents.keep_only([shifts.first, *shifts.early])
        starts = self._starts(resolvents[shifts.first], loads)
        room = _NUMBERS / len(groups) / system.comm.allreduce(len(states))
        self._most = int(np.clip(room, *_VECTORS))
        most = min(self._most + int(_SPARE * self._most * (len(groups) - 1)), _VECTORS[1])
        nothing = Piecewise.constant(start, times[-1], 0.0)
        sizes = self.goal.sizes if len(self.goal.sizes) == len(groups) else ()
        for place, columns in enumerate(groups):
            used = [number for number in loads.amplitudes[columns[0]] if number in starts]
            amplitudes = [[loads.amplitudes[c].get(n, nothing) for n in used] for c in columns]
            data = states[:, columns], [starts[number] for number in used], amplitudes
            scales = shifts.first, start, self.goal.horizon
            model = ReducedModel(self._budget, *data, *scales, self._agree)
            judge = functools.partial(self._excesses, columns)
            known = (sizes[place], self.goal.is_held) if sizes else (0, False)
            convergence = Convergence(model, times, most, judge, self._agree, *known)
            self._groups.append((columns, convergence))
        return shifts

    def _starts(self, resolvent: Resolvent, loads: Loads) -> dict[int, Start]:
        """By the number of its shape, each vector that is more than rounding."""
        system, shapes = self.system, loads.shapes
        if not shapes:
            return {}
        zero = np.zeros(len(system.given) * system.equation.fields)
        states = np.array([zero if own.state is None else own.state for own in shapes]).T
        data = (np.array([getattr(own, part) for own in shapes]).T for part in ("load", "values"))
        changes = resolvent.change(next(data), next(data), states)
        sizes = [
            np.einsum("ij,ij->j", own, weighed(system, own, self.goal.horizon))
            for own in (changes, states)
        ]
        moved, held = system.comm.allreduce(np.array(sizes))
        found = {}
        for number in self._agree(np.flatnonzero(moved > _STEADY**2 * held).tolist()):
            change = changes[:, number]
            found[number] = Start(change, None)
            if self._agree(system.count(shapes[number].values != 0) > 0):
                found[number] = Start(resolvent(change[:, None])[:, 0], change)
        return found

    def _excesses(
        self, columns: list[int], readings: Floats, distances: Floats, last: Floats
    ) -> Floats:
        goal, found = self.goal, []
        for column, read, gaps, error in zip(columns, readings, distances, last, strict=True):
            earlier = self.origin.errors[column]
            errors = earlier.with_window(read, gaps, goal.is_row, 0, inherits=False)
            handed_on = errors.share_of(error) / goal.handed_on if goal.handed_on else 0
            found.append(np.maximum(errors.value / goal.tolerance, handed_on))
        return np.array(found)

    def _solved(self) -> Iterator[tuple[list[int], ReducedModel, Approximation]]:
        for columns, own in self._groups:
            assert own.best
            yield columns, own.model, own.best

    @functools.cached_property
    def errors(self) -> tuple[ScenarioError, ...]:
        """Those of each scenario, up to the end of this window."""
        found = list(self.origin.errors)
        for columns, _, best in self._solved():
            parts = zip(columns, best.readings, best.distances, best.last_error, strict=True)
            for column, readings, distances, last in parts:
                found[column] = found[column].with_window(
                    readings, distances, self.goal.is_row, last
                )
        return tuple(found)

    @functools.cached_property
    def readings(self) -> Floats:
        """By time and scenario: the mass, ‖u‖, the energy and each probe."""
        shape = len(self.goal.times), len(self.origin.errors), self.system.functionals.shape[0] + 2
        found = np.empty(shape)
        for columns, model, best in self._solved():
            norms, _, *probes = np.moveaxis(best.readings, -1, 0)
            masses, energies = model.masses(best.coordinates), model.energies(best.coordinates)
            found[:, columns] = np.array([masses, norms, energies, *probes]).T
        return found

    @functools.cached_property
    def _integrals(self) -> list[Floats]:
        times = self.goal.times
        return [model.coordinates(best.steps, times, True) for _, model, best in self._solved()]

    def state(self, place: int) -> State:
        """The state at one of its times."""
        system, origin, fields = self.system, self.origin, self.system.equation.fields
        both = np.empty((2, len(origin.errors), fields * len(system.given)))
        for (columns, model, best), integrals in zip(self._solved(), self._integrals, strict=True):
            now = best.coordinates[:, place]
            rows = np.vstack([now, integrals[:, place, : now.shape[1]]])
            both[:, columns] = model.vectors(rows).T.reshape(2, len(columns), -1)
        values, (summed, *others) = (
            [np.asfortranarray(part) for part in np.split(own.T, fields)] for own in both
        )
        supplied = _supplied(system, origin.time, self.goal.times[place])
        gained = self._budget.rates(supplied, summed, summed, others)
        return State.of(values, origin.state.totals + gained, system)

    def destroy(self) -> None:
        """Free the bases."""
        for _, own in self._groups:
            own.model.arnoldi.basis.destroy()


def _first_states(system: System, origin: Origin) -> Floats:
    """The impulse at t = 0 is that of a jump in the given values. So begin before that jump."""
    jumps = system.inputs.jumps if origin.time == 0 else None
    u = origin.state.u if jumps is None else origin.state.u + jumps
    return np.asfortranarray(np.concatenate([u, *origin.state.fields[1:]]))


def _supplied(system: System, start: float, stop: float) -> StepInputs:
    """The integrals of the data."""
    data = system.inputs
    forcing = (stop - start) * data.forcing.mean(start, stop)
    for number, fading in data.fading.items():
        decay = system.equation.terms[number].decay
        kept = -np.expm1(-decay * (stop - start)) / decay if decay else stop - start
        forcing += np.exp(-decay * start) * kept * fading
    if start == 0 and data.impulse is not None:
        forcing += data.impulse
    return system.step_inputs(forcing, data.values.base, data.values.base)
