"""The coefficient that the spaces are built for."""

import math
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from app.model.medium import Medium, eigenvalues, normalised
from app.model.model import Model
from app.runtime.arrays import Floats
from meshes.domain import Domain

_TIME_SCALE = 0.1  # of the run
_FIELD_FLOOR = 1e-12  # of the field's largest eigenvalue
_CELL_FLOOR = 1e-6  # of the cell's


def mean_medium(model: Model, horizon: float) -> Medium:
    """The first flow's medium, with the mean D of all flows up to this time."""
    if not model.pumping.switches:
        return model.medium
    shares = enumerate(model.pumping.durations(horizon) / horizon)
    parts = (share * model.medium_of(flow).diffusion for flow, share in shares if share)
    return replace(model.medium, diffusion=sum(parts, start=0 * model.medium.diffusion))


def space_coefficient(medium: Medium, horizon: float) -> Floats:
    """D + Σ τκ/(1 + τβ), which is what acts over a time τ, scaled to a largest entry of 1."""
    tau = _TIME_SCALE * horizon
    parts = [term.kappa * (tau / (1 + tau * term.decay)) for term in medium.terms]
    if medium.comm.allreduce(int(medium.diffusion.any())):
        parts.append(medium.diffusion)
    kappa = _definite(
        medium.comm, _less_anisotropic(medium.comm, medium.weighted(medium.summed(parts)))
    )
    return normalised(medium.comm, kappa)[1]


def plain_coefficient(medium: Medium) -> Floats:
    """Σκ, or D without memory. The bases of checkpoints without choices are built for it."""
    return _definite(medium.comm, medium.weighted(medium.total_kappa()))


def rounded(kappa: Floats) -> Floats:
    """Without the last digits, in which two multiples of one field differ."""
    fractions, powers = np.frexp(kappa)
    return np.ldexp(fractions.astype(np.float32).astype(float), powers) + 0.0


def sketched(domain: Domain, kappa: Floats) -> Floats:
    """In each cell, a few sums over all cells, for a coefficient that comes from a solved flow.

    That flow's rounding depends on the ranks, and would change the last digits of some cell.
    """
    entries = kappa.reshape(len(kappa), math.prod(kappa.shape[1:]))
    weights = np.sin(np.outer(np.sqrt([2, 3, 5]), domain.cell_ids + 1))
    sums = domain.comm.allreduce(np.vstack([weights, weights**2]) @ entries).ravel()
    return np.broadcast_to(np.round(sums / np.abs(sums).max(), 7) + 0.0, (len(kappa), len(sums)))


def _less_anisotropic(comm: MPI.Intracomm, kappa: Floats) -> Floats:
    """Take out the anisotropy of the typical cell, and keep what sets a cell apart.

    Under it a block's lowest modes would all vary along the weak axis, and none along the strong.
    """
    if kappa.ndim == 1:
        return kappa
    values, axes = np.linalg.eigh(kappa)
    ratios = np.maximum(values / np.maximum(values[:, -1:], 1e-300), _CELL_FLOOR)
    # In whole octaves, whose sum is the same on any number of ranks.
    octaves = comm.allreduce(np.round(np.log2(ratios)).sum(axis=0)) / comm.allreduce(len(kappa))
    raised = np.minimum(ratios * 2**-octaves, 1) * values[:, -1:]
    return kappa + (axes * (raised - values)[:, None]) @ axes.swapaxes(1, 2)


def _definite(comm: MPI.Intracomm, kappa: Floats) -> Floats:
    cell_largest = eigenvalues(kappa)[:, -1]
    largest = comm.allreduce(float(cell_largest.max(initial=0)), MPI.MAX)
    floor = np.maximum(_FIELD_FLOOR * largest, _CELL_FLOOR * cell_largest)
    if kappa.ndim == 1:
        return np.maximum(kappa, floor)
    values, axes = np.linalg.eigh(kappa)
    return kappa + (axes * np.maximum(floor[:, None] - values, 0)[:, None]) @ axes.swapaxes(1, 2)
