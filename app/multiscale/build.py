"""The offline stage, from the blocks' matrices to the coarse space."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from app.case.model import Multiscale
from app.errors import InputError, agreed
from app.fine.assembly import BlockAssembler
from app.multiscale.condensation import Condensed, Condenser, goals_of, skeleton_of
from app.multiscale.eigensolver import Eigensolver
from app.multiscale.patches import solve_patches
from app.multiscale.space import BlockBasis, CoarseSpace
from app.multiscale.spectra import block_modes
from forms.spectral import BlockForms
from meshes.arrays import Floats, Integers, Mask, contains, offsets_of, ranges
from meshes.blocks import Block, Layout, patches, touching_blocks
from meshes.domain import Domain

type Progress = Callable[[str, int, int], None]  # a stage's name, the work done, and all its work


@dataclass(frozen=True, eq=False)
class _Reduced:
    condensed: Condensed
    extension: Floats
    spectrum: Floats
    constant_weight: float  # (κ̃ 1, ψ₁): how much of the block's first function the constant has


def check_block_sizes(domain: Domain, blocks: list[Block], settings: Multiscale) -> None:
    """Each mode is a constraint, which the inside of its block must be free to meet."""
    needed = settings.implicit_modes + settings.explicit_modes
    least = min(domain.comm.allgather(min([needed, *(_inner_count(b) for b in blocks)])))
    if least < needed:
        raise InputError(
            f"multiscale.implicit_modes: with explicit_modes it asks for {needed} modes, but the "
            f"smallest block can give {least}; ask for fewer, or use fewer multiscale.blocks"
        )


def _inner_count(block: Block) -> int:
    return int(np.sum(~skeleton_of(block.sharing)))


def build_space(
    assembler: BlockAssembler, forms: BlockForms, settings: Multiscale, progress: Progress
) -> CoarseSpace:
    domain, blocks = assembler.domain, assembler.blocks
    reduced = _reduce_blocks(assembler, forms, settings, progress)
    own_counts = [[goal.count for goal in r.condensed.goals] for r in reduced]
    counts = np.array([pair for part in domain.comm.allgather(own_counts) for pair in part])
    offsets = offsets_of(counts.sum(axis=1))
    touching = touching_blocks(domain, blocks)
    reach = dict(zip(domain.own_blocks, patches(touching, domain.own_blocks, settings.layers), strict=True))
    condensed = _share(domain, reach, [r.condensed for r in reduced])
    progress("patches", 0, 1)
    skeleton_values = _solve_and_return(domain, reach, condensed, offsets)
    progress("patches", 1, 1)

    weights = np.concatenate(domain.comm.allgather([r.constant_weight for r in reduced]))
    bases = []
    for block, own in zip(blocks, reduced, strict=True):
        near = reach[block.id]
        functions = ranges(offsets[near], offsets[near + 1])
        firsts = np.searchsorted(functions, offsets[near])
        places = np.arange(len(functions)) - np.repeat(firsts, counts[near].sum(axis=1))
        in_second = places >= np.repeat(counts[near, 0], counts[near].sum(axis=1))
        centre = int(firsts[near == block.id][0])
        coordinates = _with_multipliers(own.condensed, skeleton_values.pop(block.id), in_second, centre)
        if settings.constraints == "relaxed":
            neighbours = touching.indices[touching.indptr[block.id] : touching.indptr[block.id + 1]]
            rows = {int(k): int(firsts[near == k][0]) for k in neighbours}
            defect = -weights[near] @ coordinates[firsts]
            _hold_constant(coordinates, defect, block.id, rows, condensed, weights)
        bases.append(BlockBasis(functions, coordinates, own.extension, own.spectrum))
    return CoarseSpace(domain, blocks, bases, counts, touching, settings.layers)


def _reduce_blocks(
    assembler: BlockAssembler, forms: BlockForms, settings: Multiscale, progress: Progress
) -> list[_Reduced]:
    domain, blocks = assembler.domain, assembler.blocks
    matrices = [assembler.assemble(form) for form in forms]
    solvers: dict[Layout, Eigensolver] = defaultdict(Eigensolver)
    condensers: dict[tuple[Layout, bytes], Condenser] = {}
    reduced = []
    with agreed(domain.comm):
        for block, energy, weighted_mass, mass in zip(blocks, *matrices, strict=True):
            modes = block_modes(solvers[block.layout], energy, weighted_mass, mass, settings)
            skeleton = skeleton_of(block.sharing)
            kind = (block.layout, skeleton.tobytes())
            if kind not in condensers:
                condensers[kind] = Condenser(energy, skeleton)
            extension, schur, coupling, gram = condensers[kind].condense(energy.data, modes.moments)
            goals = goals_of(gram, len(modes.first.values), settings.constraints == "relaxed")
            ids, shares = domain.node_ids[block.nodes[skeleton]], 1 / block.sharing[skeleton]
            spectrum = np.concatenate([modes.first.values, modes.second.values])
            condensed = Condensed(ids, shares, schur, coupling, goals)
            reduced.append(_Reduced(condensed, extension, spectrum, modes.moments[:, 0].sum()))
            progress("blocks", len(reduced), len(blocks))
    for solver in solvers.values():
        solver.close()
    return reduced


def _owners(domain: Domain, blocks: Integers | int) -> Integers:
    return np.searchsorted(domain.block_offsets, blocks, side="right") - 1


def _share(
    domain: Domain, reach: dict[int, Integers], own: list[Condensed]
) -> dict[int, Condensed]:
    """The condensed blocks of all own patches. K is in L's patch when L is in K's."""
    kept = dict(zip(reach, own, strict=True))
    parcels: list[dict[int, Condensed]] = [{} for _ in range(domain.comm.size)]
    for block, near in reach.items():
        for rank in set(_owners(domain, near).tolist()) - {domain.comm.rank}:
            parcels[rank][block] = kept[block]
    for parcel in domain.comm.alltoall(parcels):
        kept |= parcel
    return kept


def _solve_and_return(
    domain: Domain, reach: dict[int, Integers], condensed: dict[int, Condensed], offsets: Integers
) -> dict[int, Floats]:
    """Per own block, a row for each function that reaches it, with room for the multipliers."""
    functions = {block: ranges(offsets[near], offsets[near + 1]) for block, near in reach.items()}
    rows = {
        block: np.zeros((len(numbers), sum(condensed[block].coupling.shape)))
        for block, numbers in functions.items()
    }

    def store(block: int, numbers: Integers, values: Floats) -> None:
        rows[block][np.searchsorted(functions[block], numbers), : values.shape[1]] = values

    parcels: list[list[tuple[int, Integers, Floats]]] = [[] for _ in range(domain.comm.size)]
    with agreed(domain.comm):
        for block, found in solve_patches(reach, condensed, domain.block_positions, offsets):
            if block in reach:
                store(block, *found)
            else:
                parcels[int(_owners(domain, block))].append((block, *found))
    for parcel in domain.comm.alltoall(parcels):
        for item in parcel:
            store(*item)
    return rows


def _with_multipliers(own: Condensed, rows: Floats, in_second: Mask, centre: int) -> Floats:
    """μ = (Q + R)⁻¹(e − Wx). The block's own functions start at row `centre`."""
    moments, nodes = own.coupling.shape
    misfit = -rows[:, :nodes] @ own.coupling.T
    misfit[centre + np.arange(moments), np.arange(moments)] += 1
    for goal, chosen in zip(own.goals, (~in_second, in_second), strict=True):
        held = len(goal.stiffness)
        rows[chosen, nodes : nodes + held] = misfit[chosen, :held] @ goal.stiffness
    return rows


def _hold_constant(
    coordinates: Floats,
    defect: Floats,
    block: int,
    first_rows: dict[int, int],
    condensed: dict[int, Condensed],
    weights: Floats,
) -> None:
    """Share 1 − Σ c φ among the first functions of the blocks at each node, so mass is kept."""
    own = condensed[block]
    nodes = len(own.node_ids)
    shared = (1 + defect[:nodes]) * own.shares
    for neighbour, row in first_rows.items():
        common = contains(condensed[neighbour].node_ids, own.node_ids)
        coordinates[row, :nodes] += common * shared / weights[neighbour]
    coordinates[first_rows[block], nodes:] += defect[nodes:] / weights[block]
