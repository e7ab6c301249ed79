"""The coefficients of the equation on this rank's cells.

A site's are those of its equation over the capacity m = bφR, and its v is R times the case's:

    m (u_t + a·∇u + k u) − ∇·(m D∇u) − Σ ∇·(m κ∇v) = …,      v_t + β v + ã·∇v = u

So a, D, β and ã are the case's over R, and κ is its own over R². Each is then a speed or a rate of
the solute, as in any other case.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy import sparse

from app.case.schema import Case, Flow
from app.model.aquifer import Aquifer
from app.model.dispersion import dispersion
from app.model.sampling import FieldSampler
from app.runtime.arrays import Floats, Mask
from app.runtime.errors import InputError

_SINGULAR = 1e-10  # of the largest eigenvalue


@dataclass(frozen=True, eq=False)
class CellWater:
    """What a flow model says of the water in its cells. Flows are at the owned nodes."""

    thickness: Floats  # of each cell
    is_dry: Mask
    packages: dict[str, tuple[Floats, Floats]]  # the water that each brings, and that it takes
    entering: dict[str, Floats]  # the former per volume, in each cell
    storage: Floats  # the water that it gives up
    imbalance: Floats
    evaporating: frozenset[str]  # the packages whose water leaves its solute behind


@dataclass(frozen=True, eq=False)
class DarcyFlow:
    """The solution of `[darcy]`, or one flow of `[modflow]`."""

    velocity: Floats  # at each corner of each cell
    walls: frozenset[str]  # the sides that it does not cross
    summary: dict[str, Any] | None  # its part of summary.json
    fluxes: dict[str, Floats]  # the water that enters at the owned nodes, by side with a given flux
    recharge: tuple[Floats, Floats] | None  # the water that it brings, and that it takes
    wells: sparse.csr_array  # a row per well: each node's share of its water
    rates: Floats  # of the wells
    cells: CellWater | None = None

    @property
    def has_sources(self) -> bool:
        return bool(self.cells or self.recharge or self.rates.any())

    @property
    def supply(self) -> Floats:
        """The water that wells, recharge and packages add at each owned node."""
        if own := self.cells:
            return sum(
                (np.subtract(*p) for p in own.packages.values()), own.storage + own.imbalance
            )
        return self.rates @ self.wells + (np.subtract(*self.recharge) if self.recharge else 0)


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
    aquifer: Aquifer | None = None  # of a site
    retardation: float = 1.0  # that of the memory terms

    def weighted(self, values: Floats) -> Floats:
        """A coefficient of the equation for u, times the capacity."""
        return scaled_by(self.aquifer.capacity, values) if self.aquifer else values

    @property
    def capacity(self) -> Floats:
        return self.aquifer.capacity if self.aquifer else np.ones(len(self.reaction))

    def unretarded(self) -> "Medium":
        """With the coefficients as the case gives them: those of the water."""
        if not self.aquifer:
            return self
        own = self.slowed(1 / self.aquifer.retardation, 1 / self.retardation)
        return own.stretched(self.aquifer.thickness) if self.aquifer.is_stack else own

    def stretched(self, factors: Floats) -> "Medium":
        """In coordinates in which each cell is so many times as high."""
        scales = np.column_stack([np.ones((len(factors), 2)), factors])

        def vector(values: Floats) -> Floats:
            return values * (scales[:, None] if values.ndim == 3 else scales)

        def tensor(values: Floats) -> Floats:
            return as_matrices(values, 3) * scales[:, None] * scales[:, :, None]

        terms = tuple(MediumTerm(tensor(t.kappa), t.decay, vector(t.drift)) for t in self.terms)
        return replace(
            self, velocity=vector(self.velocity), diffusion=tensor(self.diffusion), terms=terms
        )

    def slowed(self, by_cell: Floats, factor: float) -> "Medium":
        """With this retardation in each cell, and that one in the memory terms."""
        terms = tuple(
            MediumTerm(t.kappa / factor**2, t.decay / factor, t.drift / factor) for t in self.terms
        )
        velocity, diffusion = (
            scaled_by(1 / by_cell, own) for own in (self.velocity, self.diffusion)
        )
        return replace(self, velocity=velocity, diffusion=diffusion, terms=terms)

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


def sample_media(
    case: Case, sampler: FieldSampler, aquifer: Aquifer | None
) -> Callable[[DarcyFlow | None], Medium]:
    """Read and check every coefficient. Gives the medium for each flow."""

    def stated(flow: Flow | None) -> Floats | None:
        return sampler.vector(flow) if isinstance(flow, tuple) else None

    transport = case.transport
    terms = [(sampler.tensor(t.kappa), t.decay, stated(t.drift)) for t in case.memory]
    velocity, reaction = stated(transport.velocity), sampler.non_negative(transport.reaction)
    diffusion = sampler.tensor(transport.diffusion)
    dispersivities = [sampler.non_negative(own) for own in transport.dispersivity or ()]
    if aquifer and transport.darcy_flux:
        velocity = sampler.vector(transport.darcy_flux) / aquifer.porosity[:, None]
    retardation = _one_retardation(sampler.comm, aquifer) if aquifer and terms else 1.0

    def medium_for(darcy: DarcyFlow | None) -> Medium:
        def moving(own: Floats | None) -> Floats:
            if own is None:
                assert darcy
                return darcy.velocity
            return own

        own = tuple(MediumTerm(kappa, decay, moving(drift)) for kappa, decay, drift in terms)
        now = (
            replace(aquifer, thickness=darcy.cells.thickness)
            if aquifer and darcy and darcy.cells
            else aquifer
        )
        known = moving(velocity), reaction, diffusion, own, darcy, now, retardation
        medium = Medium(sampler.comm, *known)
        if dispersivities:
            mechanical = dispersion(dispersivities, cell_means(medium.velocity))
            medium = replace(medium, diffusion=medium.summed([diffusion, mechanical]))
        if now and now.is_stack:
            medium = medium.stretched(1 / now.thickness)
        return medium.slowed(now.retardation, retardation) if now else medium

    return medium_for


def _one_retardation(comm: MPI.Intracomm, aquifer: Aquifer) -> float:
    low, high = extremes(comm, aquifer.retardation)
    if high > low * (1 + 1e-12):
        raise InputError(
            f"transport.retardation: it varies from {low:g} to {high:g}, and beside memory terms a "
            "uniform u would then make a flux; give one number, or use [[immobile]] for the memory"
        )
    return low


def extremes(comm: MPI.Intracomm, values: Floats) -> tuple[float, float]:
    """The least and the greatest of these values on any rank."""
    low = comm.allreduce(float(values.min(initial=np.inf)), MPI.MIN)
    return low, comm.allreduce(float(values.max(initial=-np.inf)), MPI.MAX)


def scaled_by(factors: Floats, values: Floats) -> Floats:
    """Each cell's values, of any shape, times its factor."""
    return factors.reshape(-1, *[1] * (values.ndim - 1)) * values


def normalised(comm: MPI.Intracomm, values: Floats) -> tuple[float, Floats]:
    """The entry of greatest size on any rank, and the values divided by it."""
    low, high = extremes(comm, values)
    scale = max(high, 0.0) if high >= -low else low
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
