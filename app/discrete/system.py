"""The model in time, fine or coarse. Arrays have this rank's rows, and one column per scenario."""

import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from mpi4py import MPI
from scipy import sparse

from app.discrete.equation import Equation, Gains
from app.linalg.matrix import Matrix
from app.linalg.separable import Separable
from app.runtime.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class Inputs:
    """What drives the model."""

    initial: Floats
    forcing: Separable  # the load F; under it each budget entry's part of its total, then each P c
    values: Separable  # of the given unknowns
    fading: dict[int, Floats]  # by term: a forcing that decays as the term does
    impulse: Floats | None = None  # at t = 0, laid out as the forcing
    jumps: Floats | None = None  # its cause: u₀ less the given values, where the flow enters
    immobile: Floats | None = None  # each w at t = 0: u₀ before any value is given
    known: Callable[[float], Floats] | None = None  # by time: the part of each curve that is data

    @property
    def steady(self) -> bool:
        """Whether all steps after the first see the same inputs."""
        return self.forcing.steady and self.values.steady and not self.fading

    def of_scenarios(self, columns: list[int]) -> "Inputs":
        """Those of these scenarios alone."""
        data = self.forcing.of_columns(columns), self.values.of_columns(columns)
        fading = {number: own[:, columns] for number, own in self.fading.items()}
        impulse, jumps, immobile = (
            None if own is None else own[:, columns]
            for own in (self.impulse, self.jumps, self.immobile)
        )
        initial = self.initial[:, columns].copy(order="F")
        return Inputs(initial, *data, fading, impulse, jumps, immobile)


@dataclass(frozen=True)
class StepInputs:
    """The inputs as one step sees them: their means over it, and the given values at its end."""

    load: Floats
    gains: Floats  # each budget entry's part of the load's total
    values: Floats  # of the given unknowns
    end_values: Floats
    inlets: dict[int, Floats] = field(default_factory=dict, kw_only=True)  # each P c, by term

    @property
    def largest_load(self) -> Floats:
        """As large as any load that the step takes."""
        return self.load


@dataclass(frozen=True, eq=False)
class Periods:
    """The spans of time in which a flow that changes is steady. Periods may share a flow."""

    switches: tuple[float, ...]  # the times between them
    flows: tuple[int, ...]  # the number of each one's flow; the first is 0
    system: Callable[[int], "System"]  # under each other flow


@dataclass(frozen=True)
class Capacity:
    """The mass that a unit of u stands for, per volume."""

    mean: float = 1.0  # of the mobile water
    contrast: float = 1.0  # the greatest of all water, over the least of the mobile


@dataclass(frozen=True, eq=False)
class System:
    """An equation with its inputs: all that a scheme or an observer needs."""

    comm: MPI.Intracomm  # COMM_SELF for a small system that every rank holds whole
    equation: Equation[Matrix]
    inputs: Inputs
    implicit: Mask  # all unknowns but the explicit ones of the partially explicit scheme
    given: Mask  # unknowns of u that are not solved for
    tests: Gains  # for a side with given values: the equations that its flux balances
    functionals: sparse.csr_array  # rows: ∫u, then what stands for each curve in an error
    gauges: tuple[sparse.csr_array, ...]  # of u and each v: the mass held, then each curve
    to_fine: Callable[[Floats], Floats]  # gives the values at this rank's fine nodes
    volume: float  # of the domain
    dimension: int | None = None  # of the mesh, if the unknowns are its nodes
    bounded: bool = False  # whether a limiter keeps u within the range of its data
    capacity: Capacity = Capacity()
    retardation: float = 1.0  # each v is so many times the case's
    periods: Periods | None = None  # if it has any, the rest is that of the first

    @property
    def switches(self) -> tuple[float, ...]:
        return self.periods.switches if self.periods else ()

    def flow_at(self, time: float) -> int:
        """The number of the flow just after this time."""
        return self.periods.flows[bisect.bisect_right(self.switches, time)] if self.periods else 0

    def under(self, flow: int) -> "System":
        """The system under the flow of this number. It has the same unknowns."""
        if not flow or not self.periods:
            return self
        return replace(self.periods.system(flow), implicit=self.implicit, periods=self.periods)

    def step_inputs(self, forcing: Floats, values: Floats, end_values: Floats) -> StepInputs:
        """A forcing in its parts, with these given values."""
        size, terms = len(self.given), self.equation.inlets
        first = size + len(self.equation.entries)
        inlets = {n: forcing[first + i * size :][:size] for i, n in enumerate(terms)}
        load = np.asfortranarray(forcing[:size])
        return StepInputs(load, forcing[size:first], values, end_values, inlets=inlets)

    def loads(self, forcing: Floats) -> Floats:
        """A forcing without the budget's rows: F on top of each P c."""
        return np.delete(forcing, len(self.given) + np.arange(len(self.equation.entries)), axis=0)

    def measured(self, fields: Sequence[Floats]) -> Floats:
        """This rank's part of the mass held and of each curve, from u, each v and each w."""
        gauges = *self.gauges[1:], *(own.gauges for own in self.equation.exchanges)
        others = (rows @ own for rows, own in zip(gauges, fields[1:], strict=True) if rows.nnz)
        return sum(others, start=self.gauges[0] @ fields[0])

    def count(self, unknowns: Mask) -> int:
        """How many unknowns are marked, on all ranks."""
        return int(self.comm.allreduce(int(unknowns.sum())))


@dataclass(frozen=True)
class State:
    """The unknowns at one time."""

    u: Floats
    v: tuple[Floats, ...]
    totals: Floats  # this rank's part of each entry of the mass budget, so far
    w: tuple[Floats, ...] = ()

    @property
    def fields(self) -> tuple[Floats, ...]:
        return self.u, *self.v, *self.w

    @staticmethod
    def of(fields: Sequence[Floats], totals: Floats, system: System) -> "State":
        """The state with these `fields`."""
        first = 1 + len(system.equation.terms)
        return State(fields[0], tuple(fields[1:first]), totals, tuple(fields[first:]))
