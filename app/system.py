"""The semi-discrete model, fine or coarse: all that a stepper or an observer needs.

    M u' + C u + R u + Σ A_i v_i = F(t),      M v_i' + β_i M v_i + C̃_i v_i = M u

Arrays have this rank's rows, and one column per scenario.
"""

from collections.abc import Callable
from dataclasses import dataclass

from mpi4py import MPI
from scipy import sparse

from app.linalg import Matrix
from meshes.arrays import Floats, Mask

SOURCE, REACTION, DIVERGENCE, FIRST_SIDE = range(4)  # the entries of the mass budget


@dataclass(frozen=True)
class Term:
    stiffness: Matrix
    outlet: Matrix  # the boundary part of A, which holds no energy
    drift: Matrix
    decay: float

    @property
    def flux(self) -> Matrix:
        return self.stiffness + self.outlet


@dataclass(frozen=True)
class Matrices:
    mass: Matrix
    convection: Matrix
    damping: Matrix  # reaction, local diffusion and absorbing sides
    terms: tuple[Term, ...]


@dataclass(frozen=True)
class Forcing:
    load: Floats
    inputs: Floats  # per entry of the mass budget: the part of the load's total that is its own

    def plus(self, factor: float, other: "Forcing") -> "Forcing":
        return Forcing(self.load + factor * other.load, self.inputs + factor * other.inputs)


@dataclass(frozen=True)
class Data:
    """What drives the model."""

    initial: Floats
    forcing: Callable[[float], Forcing]
    values: Callable[[float], Floats]  # of the given unknowns
    steady: bool  # neither of those two changes with time
    fading: dict[int, Forcing]  # by term: a forcing that decays as the term does


@dataclass(frozen=True)
class Ledger:
    """Each row gives the rate of one entry of the mass budget from what a matrix acts on."""

    convection: sparse.csr_array
    damping: sparse.csr_array
    terms: tuple[sparse.csr_array, ...]
    tests: sparse.csr_array  # for a side with given values: the equations that its flux balances

    def tested(self, tests: sparse.csr_array, matrices: Matrices, comm: MPI.Intracomm) -> "Ledger":
        """Add the flux through sides with given values: what the tested equations lack."""
        if not comm.allreduce(tests.nnz):
            return self
        terms = zip(self.terms, matrices.terms, strict=True)
        return Ledger(
            self.convection + matrices.convection.weighted_by(tests),
            self.damping + matrices.damping.weighted_by(tests),
            tuple(rows + term.flux.weighted_by(tests) for rows, term in terms),
            tests,
        )


@dataclass(frozen=True, eq=False)
class System:
    comm: MPI.Intracomm  # COMM_SELF for a small system that every rank holds whole
    matrices: Matrices
    data: Data
    ledger: Ledger
    implicit: Mask
    given: Mask  # unknowns of u that are not solved for
    terms_given: tuple[Mask, ...]  # unknowns of each v that do not feel its drift
    functionals: sparse.csr_array  # rows: the integral of u, then its value at each probe
    to_fine: Callable[[Floats], Floats]  # gives the values at this rank's fine nodes
    volume: float  # of the domain
    dimension: int | None = None  # of a fine mesh, which decides how fast a factor fills

    def count(self, unknowns: Mask) -> int:
        return int(self.comm.allreduce(int(unknowns.sum())))


@dataclass(frozen=True)
class State:
    u: Floats
    v: tuple[Floats, ...]
    totals: Floats  # this rank's part of each entry of the mass budget, so far
