"""The two eigenproblems of each block, whose modes the basis functions are tied to."""

from dataclasses import dataclass

import numpy as np
import ufl
from mpi4py import MPI
from scipy import sparse

from app.case.model import Multiscale
from app.errors import InputError
from app.fine.medium import Medium, largest_eigenvalues
from app.multiscale.eigensolver import Eigensolver, Modes
from forms.spectral import BlockForms, block_eigenproblems
from meshes.arrays import Floats
from meshes.domain import Domain

_WEIGHT_FACTOR = 24
_FIELD_FLOOR = 1e-12  # of the field's largest eigenvalue
_CELL_FLOOR = 1e-6  # of the cell's
_FIRST_SHIFT = 0.04  # a tenth of a uniform block's first gap; channels put eigenvalues near 0


@dataclass(frozen=True)
class BlockModes:
    first: Modes  # ψ; the constant comes first
    second: Modes  # ξ
    moments: Floats  # the columns κ̃ψ, then ξ, as linear functionals on the block's nodes


def space_coefficient(medium: Medium) -> Floats:
    """The κ that the spaces are built for: Σκ, raised where need be to be definite."""
    kappa = medium.total_kappa()
    cell_largest = largest_eigenvalues(kappa)
    largest = medium.domain.comm.allreduce(float(cell_largest.max(initial=0)), MPI.MAX)
    if largest == 0:
        raise InputError(
            'memory: kappa is 0 everywhere, so there is no coarse space; use methods = ["fine"]'
        )
    floor = np.maximum(_FIELD_FLOOR * largest, _CELL_FLOOR * cell_largest)
    if kappa.ndim == 1:
        return np.maximum(kappa, floor)
    values, axes = np.linalg.eigh(kappa)
    return kappa + (axes * np.maximum(floor[:, None] - values, 0)[:, None]) @ axes.swapaxes(1, 2)


def block_forms(domain: Domain, kappa: Floats, space: ufl.FunctionSpace) -> BlockForms:
    """With the weight κ̃ = 24 κ/H², where H is the block's width."""
    weight = _WEIGHT_FACTOR * largest_eigenvalues(kappa)
    for cells in domain.block_cells:
        weight[cells] /= domain.cell_volumes[cells].sum() ** (2 / domain.dimension)
    functions = [domain.cell_function(f) for f in (kappa, weight, np.ones(len(weight)))]
    return block_eigenproblems(*functions, ufl.TrialFunction(space), ufl.TestFunction(space))


def block_modes(
    solver: Eigensolver,
    energy: sparse.csr_array,
    weighted_mass: sparse.csr_array,
    mass: sparse.csr_array,
    settings: Multiscale,
) -> BlockModes:
    constant = np.full((energy.shape[0], 1), weighted_mass.data.sum() ** -0.5)
    others = solver.lowest(
        energy, weighted_mass, weighted_mass @ constant, settings.implicit_modes - 1, _FIRST_SHIFT
    )
    first = Modes(np.concatenate([[0.0], others.values]), np.hstack([constant, others.vectors]))
    first_moments = weighted_mass @ first.vectors
    second = solver.lowest(energy, mass, first_moments, settings.explicit_modes, 0.0)
    return BlockModes(first, second, np.hstack([first_moments, mass @ second.vectors]))
