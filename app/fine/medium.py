"""The coefficients of the equation on this rank's cells."""

from dataclasses import dataclass

import dolfinx
import numpy as np

from app.case.model import Case, Flow
from app.fine.fields import Sampler
from meshes.arrays import Floats
from meshes.domain import Domain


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

    def walls_of(self, flow: Floats) -> frozenset[str]:
        return self.walls if flow.ndim == 3 else frozenset()

    def total_kappa(self) -> Floats:
        """Σκ, or D if there is no memory."""
        parts = [term.kappa for term in self.terms] or [self.diffusion]
        if any(part.ndim > 1 for part in parts):
            parts = [as_matrices(part, self.domain.dimension) for part in parts]
        return sum(parts[1:], start=parts[0])


def sample_medium(case: Case, sampler: Sampler, darcy: DarcyFlow | None) -> Medium:
    def sampled(flow: Flow) -> Floats:
        if isinstance(flow, tuple):
            return sampler.vector(flow)
        assert darcy
        return darcy.velocity

    terms = [MediumTerm(sampler.tensor(t.kappa), t.decay, sampled(t.drift)) for t in case.memory]
    return Medium(
        sampler.domain,
        sampled(case.transport.velocity),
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
