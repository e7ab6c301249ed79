"""The model in time, fine or coarse. Arrays have this rank's rows, and one column per scenario."""

from collections.abc import Callable
from dataclasses import dataclass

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
    forcing: Separable  # the load F, and under it each budget entry's part of its total
    values: Separable  # of the given unknowns
    fading: dict[int, Floats]  # by term: a forcing that decays as the term does
    impulse: Floats | None = None  # at t = 0, laid out as the forcing
    jumps: Floats | None = None  # its cause: u₀ less the given values, where the flow enters

    @property
    def steady(self) -> bool:
        """Whether all steps after the first see the same inputs."""
        return self.forcing.steady and self.values.steady and not self.fading

    def of_scenarios(self, columns: list[int]) -> "Inputs":
        """Those of these scenarios alone."""
        data = self.forcing.of_columns(columns), self.values.of_columns(columns)
        fading = {number: own[:, columns] for number, own in self.fading.items()}
        start = (None if own is None else own[:, columns] for own in (self.impulse, self.jumps))
        return Inputs(self.initial[:, columns].copy(order="F"), *data, fading, *start)


@dataclass(frozen=True)
class StepInputs:
    """The inputs as one step sees them: their means over it, and the given values at its end."""

    load: Floats
    gains: Floats  # each budget entry's part of the load's total
    values: Floats  # of the given unknowns
    end_values: Floats

    @property
    def largest_load(self) -> Floats:
        """As large as any load that the step takes."""
        return self.load


@dataclass(frozen=True, eq=False)
class System:
    """An equation with its inputs: all that a scheme or an observer needs."""

    comm: MPI.Intracomm  # COMM_SELF for a small system that every rank holds whole
    equation: Equation[Matrix]
    inputs: Inputs
    implicit: Mask  # all unknowns but the explicit ones of the partially explicit scheme
    given: Mask  # unknowns of u that are not solved for
    tests: Gains  # for a side with given values: the equations that its flux balances
    functionals: sparse.csr_array  # rows: the mass held, then u at each probe
    to_fine: Callable[[Floats], Floats]  # gives the values at this rank's fine nodes
    volume: float  # of the domain
    dimension: int | None = None  # of the mesh, if the unknowns are its nodes
    bounded: bool = False  # whether a limiter keeps u within the range of its data

    def count(self, unknowns: Mask) -> int:
        """How many unknowns are marked, on all ranks."""
        return int(self.comm.allreduce(int(unknowns.sum())))


@dataclass(frozen=True)
class State:
    """The unknowns at one time."""

    u: Floats
    v: tuple[Floats, ...]
    totals: Floats  # this rank's part of each entry of the mass budget, so far
