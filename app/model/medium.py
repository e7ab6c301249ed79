"""The coefficients of the equation on this rank's cells."""

import functools
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from app.case.schema import Case, Flow
from app.model.sampling import FieldSampler
from app.runtime.arrays import Floats

_SINGULAR = 1e-10  # of the largest eigenvalue


@dataclass(frozen=True, eq=False)
class DarcyFlow:
    """The solution of `[darcy]`."""

    velocity: Floats  # at each corner of each cell
    walls: frozenset[str]  # the sides that it does not cross
    summary: dict[str, str]  # its part of summary.json


@dataclass(frozen=True, eq=False)
class MediumTerm:
    """The coefficients κ, β and ã of one memory term."""

    kappa: Floats  # a scalar or a matrix per cell
    decay: float
    drift: Floats


@dataclass(frozen=True, eq=False)
class Medium:
    """The coefficients a, k and D, and those of the memory terms."""

    comm: MPI.Intracomm
    velocity: Floats  # a vector per cell, or for a Darcy flow per corner of each cell
    reaction: Floats
    diffusion: Floats  # a scalar or a matrix per cell
    terms: tuple[MediumTerm, ...]
    darcy: DarcyFlow | None

    @property
    def flows(self) -> list[Floats]:
        """The velocity, then each term's drift."""
        return [self.velocity, *(term.drift for term in self.terms)]

    @functools.cached_property
    def has_memory(self) -> bool:
        """Whether some κ is not 0. Collective."""
        return bool(self.comm.allreduce(sum(bool(term.kappa.any()) for term in self.terms)))

    def walls_of(self, flow: Floats) -> frozenset[str]:
        """The sides that this flow is known not to cross."""
        return self.darcy.walls if self.darcy and flow.ndim == 3 else frozenset()

    def total_kappa(self) -> Floats:
        """Σκ, or D if there is no memory."""
        return self.summed([t.kappa for t in self.terms] if self.has_memory else [self.diffusion])

    def summed(self, parts: list[Floats]) -> Floats:
        """The sum of coefficients, each a scalar or a matrix per cell."""
        if any(part.ndim > 1 for part in parts):
            parts = [as_matrices(part, self.velocity.shape[-1]) for part in parts]
        return sum(parts[1:], start=parts[0])

    def is_degenerate(self) -> bool:
        """Whether Σκ is singular in most cells, as in layered flow. A coarse space then fails."""
        values = eigenvalues(self.total_kappa())
        singular = values[:, 0] <= _SINGULAR * values[:, -1]
        return bool(self.comm.allreduce(2 * singular.sum() - len(singular)) > 0)


def sample_flow(flow: Flow, sampler: FieldSampler, darcy: DarcyFlow | None) -> Floats:
    """A stated velocity in each cell, or the Darcy velocity at each corner of each cell."""
    if isinstance(flow, tuple):
        return sampler.vector(flow)
    assert darcy is not None
    return darcy.velocity


def sample_medium(case: Case, sampler: FieldSampler, darcy: DarcyFlow | None) -> Medium:
    """Read every coefficient of the case, and refuse one that is not physical."""
    terms = [
        MediumTerm(sampler.tensor(term.kappa), term.decay, sample_flow(term.drift, sampler, darcy))
        for term in case.memory
    ]
    return Medium(
        sampler.comm,
        sample_flow(case.transport.velocity, sampler, darcy),
        sampler.non_negative(case.transport.reaction),
        sampler.tensor(case.transport.diffusion),
        tuple(terms),
        darcy,
    )


def normalised(comm: MPI.Intracomm, values: Floats) -> tuple[float, Floats]:
    """The entry of greatest size on any rank, and the values divided by it."""
    high = comm.allreduce(float(values.max(initial=0)), MPI.MAX)
    low = comm.allreduce(float(values.min(initial=0)), MPI.MIN)
    scale = high if high >= -low else low
    return scale, values / (scale or 1)


def cell_means(flow: Floats) -> Floats:
    """A flow as one vector per cell."""
    return flow.mean(axis=1) if flow.ndim == 3 else flow


def as_matrices(tensor: Floats, dimension: int) -> Floats:
    """A scalar or tensor coefficient as one matrix per cell."""
    return tensor if tensor.ndim > 1 else tensor[:, None, None] * np.eye(dimension)


def eigenvalues(tensor: Floats) -> Floats:
    """The eigenvalues of a coefficient: a row per cell, in rising order."""
    if tensor.ndim == 1:
        return tensor[:, None]
    diagonal = tensor.diagonal(axis1=1, axis2=2)
    is_diagonal = np.count_nonzero(diagonal) == np.count_nonzero(tensor)
    return np.sort(diagonal) if is_diagonal else np.linalg.eigvalsh(tensor)
