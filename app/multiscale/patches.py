"""The skeleton values of the basis functions: one least-cost problem per patch and space."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from app.errors import RunError
from app.multiscale.condensation import Condensed
from app.multiscale.dissection import Piece, Plan
from meshes.arrays import Floats, Integers, even_split

_BATCH_BYTES = 6e8  # for the factors of the patches that are solved together


@dataclass(frozen=True)
class Aim:
    """Some functions of one patch, by the targets or boundary values that they are given."""

    variables: Integers
    values: Floats  # a row per function
    numbers: Integers  # of the functions


type Aims = Mapping[int, Aim]  # by the centre of the patch
type Values = tuple[Integers, Floats]  # the numbers of some functions, and a row for each


def solve_patches(
    patches: Mapping[int, Integers],
    condensed: Mapping[int, Condensed],
    positions: Floats,
    aims: Sequence[Aims],
) -> Iterator[tuple[int, Values]]:
    """Blocks, each with the values there of some functions. aims[0] has V¹'s cost, aims[1] V²'s."""
    patches = {centre: blocks for centre, blocks in patches.items() if centre in aims[0]}
    for centres in _batches(patches, condensed, positions.shape[1]) if patches else ():
        wanted = {c: np.concatenate([a[c].variables for a in aims if c in a]) for c in centres}
        plan = Plan({centre: patches[centre] for centre in centres}, condensed, positions, wanted)
        for part, own in enumerate(aims):
            if any(centre in own for centre in centres):
                yield from _substitute(plan, _eliminate(plan, condensed, part), condensed, own)


def _batches(
    patches: Mapping[int, Integers], condensed: Mapping[int, Condensed], dimension: int
) -> list[list[int]]:
    centres = list(patches)
    patch_blocks = max(len(blocks) for blocks in patches.values())
    block_rim = max(len(block.node_ids) for block in condensed.values())
    patch_rim = block_rim * patch_blocks ** (1 - 1 / dimension)
    count = int(np.clip(np.ceil(len(centres) * 2.5 * patch_rim**2 / _BATCH_BYTES), 1, len(centres)))
    edges = even_split(len(centres), count)
    return [centres[start:stop] for start, stop in zip(edges[:-1], edges[1:], strict=True)]


def _eliminate(plan: Plan, condensed: Mapping[int, Condensed], part: int) -> dict[Piece, Floats]:
    """Per piece, the matrix that gives its inner values from its kept ones, with a minus sign."""
    costs = {leaf: condensed[b].cost_matrix(part) for b, leaf in plan.leaves.items()}
    waiting = {piece: piece.parents for piece in (*plan.leaves.values(), *plan.pieces)}
    factors = {}
    for piece in plan.pieces:
        inner = len(piece.inner)
        front = _front(inner + len(piece.kept), piece.places, [costs[c] for c in piece.children])
        for child in piece.children:
            waiting[child] -= 1
            if not waiting[child]:
                del costs[child]
        if not inner:
            costs[piece], factors[piece] = front, np.empty((len(front), 0))
            continue
        # Transposes of symmetric C-ordered blocks are what LAPACK takes without a copy.
        lower, failed = lapack.dpotrf(front[:inner, :inner].T, lower=1, clean=0)
        if failed:
            raise RunError(
                "a patch problem is singular to rounding; lower the field's contrast with floor, "
                "or use fewer multiscale.blocks"
            )
        half = blas.dtrsm(1.0, lower, front[:inner, inner:].T, side=1, lower=1, trans_a=1)
        if piece.parents:
            costs[piece] = front[inner:, inner:] - half @ half.T
        factors[piece] = blas.dtrsm(1.0, lower, half, side=1, lower=1, overwrite_b=1)
    return factors


def _front(size: int, places: list[Integers], costs: list[Floats]) -> Floats:
    """The sum of the children's costs. A place equal to `size` drops its variable."""
    front = np.zeros((size + 1) * (size + 1))
    for at, cost in zip(places, costs, strict=True):
        np.add.at(front, (at[:, None] * (size + 1) + at).ravel(), cost.ravel())
    return front.reshape(size + 1, size + 1)[:size, :size]


def _substitute(
    plan: Plan, factors: dict[Piece, Floats], condensed: Mapping[int, Condensed], aims: Aims
) -> Iterator[tuple[int, Values]]:
    """From the patches down. All functions that pass through a piece do so in one product."""
    arriving: dict[Piece, list[Values]] = defaultdict(list)
    for piece in reversed(plan.pieces):
        for aim in (aims[centre] for centre in piece.centres if centre in aims):
            arriving[piece].append(
                (aim.numbers, aim.values @ (aim.variables[:, None] == piece.kept))
            )
        factor = factors.pop(piece)
        if piece not in arriving:
            continue
        numbers, kept = _stacked(arriving.pop(piece))
        values = np.hstack([-(kept @ factor), kept, np.zeros((len(kept), 1))])
        for child, at in zip(piece.children, piece.places, strict=True):
            arriving[child].append((numbers, values.take(at, axis=1)))
    for block, leaf in plan.leaves.items():
        if leaf in arriving:
            numbers, values = _stacked(arriving.pop(leaf))
            yield block, (numbers, values[:, condensed[block].slots :])


def _stacked(parts: list[Values]) -> Values:
    return np.concatenate([n for n, _ in parts]), np.concatenate([rows for _, rows in parts])
