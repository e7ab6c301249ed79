"""The coefficients of the equation on this rank's cells."""

from dataclasses import dataclass

import dolfinx
import numpy as np

from app.case.model import Case, Flow
from app.fine.fields import Sampler
from meshes.arrays import Floats
from meshes.domain import Domain

SINGULAR = 1e-10  # of the largest eigenvalue


@dataclass(frozen=True, eq=False)
class DarcyFlow:
    velocity: Floats  # at each corner of each cell
    walls: frozenset[str]  # the sides that it does not cross


@dataclass(frozen=True, eq=False)
class MediumTerm:
    kappa: Floats  # a scalar or a matrix per cell
    decay: float
    drift: Floats


@dataclass(frozen=True, eq=False)
class Medium:
    domain: Domain
    velocity: Floats  # a vector per cell, or for a Darcy flow per corner of each cell
    reaction: Floats
    diffusion: Floats  # a scalar or a matrix per cell
    terms: tuple[MediumTerm, ...]
    walls: frozenset[str] = frozenset()  # the sides that a Darcy flow does not cross

    @property
    def flows(self) -> list[Floats]:
        """The velocity, then each term's drift."""
        return [self.velocity, *(term.drift for term in self.terms)]

    def walls_of(self, flow: Floats) -> frozenset[str]:
        return self.walls if flow.ndim == 3 else frozenset()

    def total_kappa(self) -> Floats:
        """Σκ, or D if there is no memory."""
        parts = [term.kappa for term in self.terms]
        if not self.domain.comm.allreduce(sum(bool(part.any()) for part in parts)):
            parts = [self.diffusion]
        if any(part.ndim > 1 for part in parts):
            parts = [as_matrices(part, self.domain.dimension) for part in parts]
        return sum(parts[1:], start=parts[0])

    def is_degenerate(self) -> bool:
        """Whether Σκ is singular in most cells, as in layered flow. A coarse space then fails."""
        kappa = self.total_kappa()
        least = kappa if kappa.ndim == 1 else np.linalg.eigvalsh(kappa)[:, 0]
        singular = least <= SINGULAR * largest_eigenvalues(kappa)
        return bool(self.domain.comm.allreduce(2 * singular.sum() - len(singular)) > 0)


def sample_flow(flow: Flow, sampler: Sampler, darcy: DarcyFlow | None) -> Floats:
    if isinstance(flow, tuple):
        return sampler.vector(flow)
    assert darcy
    return darcy.velocity


def sample_medium(case: Case, sampler: Sampler, darcy: DarcyFlow | None) -> Medium:
    terms = [
        MediumTerm(sampler.tensor(term.kappa), term.decay, sample_flow(term.drift, sampler, darcy))
        for term in case.memory
    ]
    return Medium(
        sampler.domain,
        sample_flow(case.transport.velocity, sampler, darcy),
        sampler.non_negative(case.transport.reaction),
        sampler.tensor(case.transport.diffusion),
        tuple(terms),
        darcy.walls if darcy else frozenset(),
    )


def flow_function(domain: Domain, flow: Floats) -> dolfinx.fem.Function:
    return domain.corner_function(flow) if flow.ndim == 3 else domain.cell_function(flow)


def cell_means(flow: Floats) -> Floats:
    return flow.mean(axis=1) if flow.ndim == 3 else flow


def as_matrices(tensor: Floats, dimension: int) -> Floats:
    return tensor if tensor.ndim > 1 else tensor[:, None, None] * np.eye(dimension)


def largest_eigenvalues(tensor: Floats) -> Floats:
    return tensor if tensor.ndim == 1 else np.linalg.eigvalsh(tensor)[:, -1]
