"""The skeleton values of the basis functions: one least-cost problem per patch and space."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from app.errors import RunError
from app.multiscale.condensation import Condensed
from app.multiscale.dissection import Piece, Plan
from app.multiscale.scatter import Workspace, add_square, add_up
from meshes.arrays import Floats, Integers, even_split

_BATCH_BYTES = 5e8  # for the factors of the patches that are solved together


@dataclass(frozen=True)
class Aim:
    """Some functions of one patch, by the targets or boundary values that they are given."""

    variables: Integers
    values: Floats  # a row per function
    numbers: Integers  # of the functions


class _Factor:
    """With L Lᵀ the cost of the inner variables, B Lᵀ is their coupling to the kept ones."""

    def __init__(self, lower: Floats, coupling: Floats) -> None:
        self._lower: Floats | None = lower
        self._coupling = coupling
        if len(coupling) < len(lower):  # a whole patch: B L⁻¹ takes less room than L
            self._lower, self._coupling = None, self._divided(lower, coupling)

    def inner_values(self, kept: Floats) -> Floats:
        pulled = kept @ self._coupling
        return pulled if self._lower is None else self._divided(self._lower, pulled)

    @staticmethod
    def _divided(lower: Floats, rows: Floats) -> Floats:
        """−rows L⁻¹"""
        return blas.dtrsm(-1.0, lower, rows, side=1, lower=1) if rows.size else rows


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
    count = int(np.clip(np.ceil(len(centres) * 2 * patch_rim**2 / _BATCH_BYTES), 1, len(centres)))
    edges = even_split(len(centres), count)
    return [centres[start:stop] for start, stop in zip(edges[:-1], edges[1:], strict=True)]


def _eliminate(plan: Plan, condensed: Mapping[int, Condensed], part: int) -> dict[Piece, _Factor]:
    """From the blocks up. A piece's cost in its kept variables is held as a half."""
    costs = {leaf: condensed[b].cost_matrix(part).T / 2 for b, leaf in plan.leaves.items()}
    waiting = {piece: piece.parents for piece in (*plan.leaves.values(), *plan.pieces)}
    factors, workspace = {}, Workspace()
    for piece in plan.pieces:
        inner = len(piece.inner)
        parts = zip(piece.places, map(costs.__getitem__, piece.children), strict=True)
        front = add_up(workspace.zeros(inner + len(piece.kept)), parts)
        for child in piece.children:
            waiting[child] -= 1
            if not waiting[child]:
                del costs[child]
        lower = np.add(front[:inner, :inner], front[:inner, :inner].T, order="F")
        coupling = np.add(front[inner:, :inner], front[:inner, inner:].T, order="F")
        if inner:
            lower, failed = lapack.dpotrf(lower, lower=1, clean=0, overwrite_a=1)
            if failed:
                raise RunError(
                    "a patch problem is singular to rounding; lower the field's contrast with "
                    "floor, or use fewer multiscale.blocks"
                )
            coupling = blas.dtrsm(1.0, lower, coupling, side=1, lower=1, trans_a=1, overwrite_b=1)
        if piece.parents:
            costs[piece] = add_square(np.array(front[inner:, inner:], order="F"), -1.0, coupling)
        factors[piece] = _Factor(lower, coupling)
    return factors


def _substitute(
    plan: Plan, factors: dict[Piece, _Factor], condensed: Mapping[int, Condensed], aims: Aims
) -> Iterator[tuple[int, Values]]:
    """From the patches down. All functions that pass through a piece do so in one product."""
    arriving: dict[Piece, list[Values]] = defaultdict(list)
    for piece in reversed(plan.pieces):
        for aim in (aims[centre] for centre in piece.centres if centre in aims):
            chosen = aim.variables[:, None] == piece.kept
            arriving[piece].append((aim.numbers, aim.values @ chosen))
        factor = factors.pop(piece)
        if piece not in arriving:
            continue
        numbers, kept = _stacked(arriving.pop(piece))
        values = np.hstack([factor.inner_values(kept), kept, np.zeros((len(kept), 1))])
        for child, at in zip(piece.children, piece.places, strict=True):
            arriving[child].append((numbers, values.take(at, axis=1)))
    for block, leaf in plan.leaves.items():
        if leaf in arriving:
            numbers, values = _stacked(arriving.pop(leaf))
            yield block, (numbers, values[:, condensed[block].slots :])


def _stacked(parts: list[Values]) -> Values:
    return np.concatenate([n for n, _ in parts]), np.concatenate([rows for _, rows in parts])
