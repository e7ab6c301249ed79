"""The offline stage, from the blocks' matrices to the coarse space."""

import numpy as np
from scipy import sparse

from app.case.schema import Multiscale
from app.multiscale.condensation import (
    Condensed,
    Condenser,
    constraints_of,
    independent_count,
    skeleton_of,
)
from app.multiscale.dissection import target_ids
from app.multiscale.exchange import PatchExchange
from app.multiscale.lifting import GivenNodes, lift
from app.multiscale.patches import PatchFunctions
from app.multiscale.space import KINDS, SECOND, BlockBasis, CoarseSpace
from app.multiscale.spectra import BlockModes, all_modes
from app.runtime.arrays import Floats, Integers, Mask, contains, offsets_of
from app.runtime.display import Progress
from app.runtime.errors import agreed
from app.runtime.messages import sum_in_place, unbounded
from meshes.blocks import Block, BlockLayout, touching_blocks
from meshes.domain import Domain


def build_space(
    domain: Domain,
    blocks: list[Block],
    matrices: list[list[sparse.csr_array]],
    settings: Multiscale,
    progress: Progress,
) -> CoarseSpace:
    """Build V¹ ⊕ V². `matrices` has each block's matrix of each of the three block forms."""
    relaxed = settings.constraints == "relaxed"
    modes = all_modes(domain, blocks, matrices, settings, progress)
    condensed, extensions = _condense(domain, blocks, matrices[0], modes, relaxed)
    counts = np.zeros((len(domain.block_positions), KINDS), np.int64)
    for block, own in zip(blocks, condensed, strict=True):
        counts[block.id, : SECOND + 1] = [part.count for part in own.constraints]
    sum_in_place(domain.comm, counts)
    offsets = offsets_of(counts.sum(axis=1))
    touching = touching_blocks(domain, blocks)
    near = PatchExchange(domain, touching, settings.layers, condensed)
    progress("patches", 0, 1)
    found = near.solve([_targets(near, offsets, part) for part in (0, 1)], offsets)
    progress("patches", 1, 1)

    in_second = np.repeat(np.tile(np.arange(KINDS) == SECOND, len(counts)), counts.ravel())
    bases = []
    for block, own, extension, spectra in zip(blocks, condensed, extensions, modes, strict=True):
        functions = near.functions(block.id, offsets)
        centre = int(np.searchsorted(functions, offsets[block.id]))
        coordinates = _with_multipliers(own, found.pop(block.id), in_second[functions], centre)
        spectrum = np.concatenate([spectra.first_values, spectra.second_values])[
            : len(own.coupling)
        ]
        bases.append(BlockBasis(functions, coordinates, extension, spectrum, own))
    space = CoarseSpace(domain, blocks, bases, counts, touching, settings.layers)
    if relaxed:
        _hold_constant(space, near, [spectra.moments[:, 0].sum() for spectra in modes])
    return space


def _condense(
    domain: Domain,
    blocks: list[Block],
    energies: list[sparse.csr_array],
    modes: list[BlockModes],
    relaxed: bool,
) -> tuple[list[Condensed], list[Floats]]:
    condensers: dict[tuple[BlockLayout, bytes], Condenser] = {}
    condensed, extensions = [], []
    with agreed(domain.comm):
        for block, energy, own in zip(blocks, energies, modes, strict=True):
            skeleton = skeleton_of(block)
            kind = (block.layout, skeleton.tobytes())
            if kind not in condensers:
                condensers[kind] = Condenser(energy, skeleton)
            extension, schur, coupling, gram = condensers[kind].condense(energy.data, own.moments)
            kept = independent_count(gram)
            if kept < len(gram):
                extension = np.ascontiguousarray(extension[:, : len(schur) + kept])
                coupling, gram = coupling[:kept], gram[:kept, :kept]
            parts = constraints_of(gram, min(len(own.first_values), kept), relaxed)
            ids, shares = domain.node_ids[block.nodes], ~block.given / block.sharing
            condensed.append(Condensed(ids[skeleton], shares[skeleton], schur, coupling, parts))
            extensions.append(extension)
    return condensed, extensions


def _targets(near: PatchExchange, offsets: Integers, part: int) -> dict[int, PatchFunctions]:
    """Each function of V¹ (part 0) or V² (part 1) aims at one moment of its block."""
    found = {}
    for block in near.reach:
        own = near.condensed[block].constraints[part]
        numbers = offsets[block] + np.arange(own.targets.start, own.targets.stop)
        if own.count:
            found[block] = PatchFunctions(target_ids(block, own.count), np.eye(own.count), numbers)
    return found


def _with_multipliers(own: Condensed, rows: Floats, in_second: Mask, centre: int) -> Floats:
    """μ = (Q + R)⁻¹(e − Wx). The block's own functions start at row `centre`."""
    moments, nodes = own.coupling.shape
    misfit = -(rows[:, :nodes] @ own.coupling.T)
    misfit[centre + np.arange(moments), np.arange(moments)] += 1
    for part, chosen in zip(own.constraints, (~in_second, in_second), strict=True):
        held = len(part.stiffness)
        rows[chosen, nodes : nodes + held] = misfit[chosen, :held] @ part.stiffness
    return rows


def _hold_constant(space: CoarseSpace, near: PatchExchange, own_weights: list[float]) -> None:
    """Share 1 − Σ c φ − (the lifting of 1) among the first functions of the blocks at each node.

    c = (κ̃ 1, ψ₁) is a block's weight. The constant is then in the space, and mass is kept.
    """
    domain, touching = space.domain, space.touching
    weights = np.concatenate(unbounded(domain.comm).allgather(own_weights))
    given = GivenNodes(domain, space.blocks)
    ones = [np.ones((min(count, 1), count)) for count in np.diff(given.offsets)]
    lifted = lift(near, given, ones) if len(given.ids) else {}
    for block, basis in zip(domain.own_blocks, space.bases, strict=True):
        own, coordinates, reach = basis.condensed, basis.coordinates, near.reach[block]
        nodes, firsts = len(own.node_ids), np.searchsorted(basis.functions, space.offsets[reach])
        defect = -weights[reach] @ coordinates[firsts]
        defect -= lifted[block].sum(axis=0) if lifted else 0
        shared = (1 + defect[:nodes]) * own.shares
        for other in touching.indices[touching.indptr[block] : touching.indptr[block + 1]]:
            row = coordinates[firsts[np.searchsorted(reach, other)]]
            common = contains(near.condensed[other].node_ids, own.node_ids)
            row[:nodes] += common * shared / weights[other]
            if other == block:
                row[nodes:] += defect[nodes:] / weights[block]
