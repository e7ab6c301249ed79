"""The two eigenproblems of each block, whose modes the basis functions are tied to."""

import contextlib
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import ufl
from scipy import sparse

from app.case.schema import Multiscale
from app.model.medium import eigenvalues
from app.multiscale.counts import first_count, most_first, most_second, second_counts
from app.multiscale.eigensolver import Eigensolver
from app.runtime.arrays import Floats
from app.runtime.display import Progress
from app.runtime.errors import agreed
from forms.spectral import BlockForms, block_eigenproblems
from meshes.blocks import Block, BlockLayout
from meshes.domain import Domain

_WEIGHT_FACTOR = 24
_FIRST_SHIFT = 0.04  # a tenth of a uniform block's first gap; channels put eigenvalues near 0


@dataclass(frozen=True)
class BlockModes:
    """The modes of one block's two eigenproblems."""

    first_values: Floats  # of ψ; the constant comes first
    second_values: Floats  # of ξ
    moments: Floats  # the columns κ̃ψ, then ξ, as linear functionals on the block's nodes

    def with_second(self, count: int) -> "BlockModes":
        """The same, with only this many of the second."""
        moments = self.moments[:, : len(self.first_values) + count]
        return BlockModes(self.first_values, self.second_values[:count], moments)


def block_forms(
    domain: Domain, kappa: Floats, settings: Multiscale, space: ufl.FunctionSpace
) -> BlockForms:
    """The blocks' forms, with κ̃ = 24 κ/H², where H is the block's width, or κ̃ = κ Σ|∇χ|²."""
    weight = eigenvalues(kappa)[:, -1].copy()
    for cells in domain.block_cells:
        if settings.weight == "hats":
            weight[cells] *= _hat_gradients(domain.node_points[domain.cell_nodes[cells]])
        else:
            volume = domain.cell_volumes[cells].sum()
            weight[cells] *= _WEIGHT_FACTOR / volume ** (2 / domain.dimension)
    stiff, heavy, one = map(domain.cell_function, (kappa, weight, np.ones(len(weight))))
    return block_eigenproblems(stiff, heavy, one, ufl.TrialFunction(space), ufl.TestFunction(space))


def _hat_gradients(corners: Floats) -> Floats:
    """Σ|∇χ|² at the centres of a block's cells, for the multilinear hats of the box around it."""
    low, size = corners.min(axis=(0, 1)), np.ptp(corners, axis=(0, 1))
    place = (corners.mean(axis=1) - low) / size
    squares = place**2 + (1 - place) ** 2
    return np.sum(2 / size**2 * squares.prod(axis=1, keepdims=True) / squares, axis=1)


def all_modes(
    domain: Domain,
    blocks: list[Block],
    matrices: list[list[sparse.csr_array]],
    settings: Multiscale,
    progress: Progress,
) -> list[BlockModes]:
    """The modes of each own block. `matrices` has those of the three block forms."""
    alike: dict[BlockLayout, list[int]] = defaultdict(list)
    for place, block in enumerate(blocks):
        alike[block.layout].append(place)
    found: dict[int, BlockModes] = {}
    with agreed(domain.comm):
        for places in alike.values():
            with contextlib.closing(Eigensolver()) as solver:
                for i in places:
                    own = [of_form[i] for of_form in matrices]
                    found[i] = _block_modes(solver, blocks[i], settings, *own)
                    progress("blocks", len(found), len(blocks))
    modes = [found[place] for place in range(len(blocks))]
    counts = second_counts(domain, [own.second_values for own in modes], settings)
    return [own.with_second(count) for own, count in zip(modes, counts, strict=True)]


def _block_modes(
    solver: Eigensolver,
    block: Block,
    settings: Multiscale,
    energy: sparse.csr_array,
    weighted_mass: sparse.csr_array,
    mass: sparse.csr_array,
) -> BlockModes:
    constant = np.full((energy.shape[0], 1), weighted_mass.data.sum() ** -0.5)
    against = weighted_mass @ constant
    others = solver.lowest(
        energy, weighted_mass, against, most_first(block, settings) - 1, _FIRST_SHIFT
    )
    others = others.first(first_count(others.values, settings) - 1)
    first_moments = np.hstack([against, weighted_mass @ others.vectors])
    count = most_second(block, settings, first_moments.shape[1])
    second = solver.lowest(energy, mass, first_moments, count, 0.0)
    moments = np.hstack([first_moments, mass @ second.vectors])
    return BlockModes(np.concatenate([[0.0], others.values]), second.values, moments)
