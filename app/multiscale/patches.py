"""The skeleton values of the basis functions: one least-cost problem per patch and space."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from app.multiscale.condensation import Condensed
from app.multiscale.dense import Workspace, add_square, add_up
from app.multiscale.dissection import Dissection, Piece
from app.runtime.arrays import Floats, Integers
from app.runtime.errors import RunError

_WORKING_BYTES = 3e9  # patches that would need more are solved in groups, which share less


@dataclass(frozen=True)
class PatchFunctions:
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


type ByPatch = Mapping[int, PatchFunctions]  # by the centre of the patch
type Values = tuple[Integers, Floats]  # the numbers of some functions, and a row for each


def solve_patches(
    patches: Mapping[int, Integers],
    condensed: Mapping[int, Condensed],
    positions: Floats,
    data: Sequence[ByPatch],
) -> Iterator[tuple[int, Values]]:
    """Blocks, each with some functions' values there. `data` has V¹'s functions, then V²'s."""
    pending = [[centre for centre in patches if centre in data[0]]]
    while pending and (centres := pending.pop()):
        wanted = {c: np.concatenate([a[c].variables for a in data if c in a]) for c in centres}
        plan = Dissection({c: patches[c] for c in centres}, condensed, positions, wanted)
        if len(centres) > 1 and 8 * plan.most_entries() > _WORKING_BYTES:
            pending += [centres[len(centres) // 2 :], centres[: len(centres) // 2]]
            continue
        for part, own in enumerate(data):
            if any(centre in own for centre in centres):
                yield from _Sweep(plan, condensed, part, own).run()


class _Sweep:
    """Costs go up from the blocks to each patch, and values come down as soon as they can."""

    def __init__(
        self, plan: Dissection, condensed: Mapping[int, Condensed], part: int, data: ByPatch
    ) -> None:
        self.plan, self.condensed, self.part, self.data = plan, condensed, part, data
        self.costs: dict[Piece, Floats] = {}  # in a piece's kept variables: lower triangles
        self.factors: dict[Piece, _Factor] = {}
        self.arriving: dict[Piece, list[Values]] = defaultdict(list)
        self.workspace = Workspace()

    def run(self) -> Iterator[tuple[int, Values]]:
        for piece, spent, released in self.plan.schedule:
            self._eliminate(piece)
            for child in spent:
                del self.costs[child]
            for done in released:
                if done.children:
                    self._substitute(done)
                elif done in self.arriving:
                    numbers, values = _stacked(self.arriving.pop(done))
                    block = int(done.blocks[0])
                    yield block, (numbers, values[:, self.condensed[block].slots :])

    def _cost(self, piece: Piece) -> Floats:
        if piece not in self.costs:
            self.costs[piece] = np.triu(
                self.condensed[int(piece.blocks[0])].cost_matrix(self.part)
            ).T
        return self.costs[piece]

    def _eliminate(self, piece: Piece) -> None:
        inner = len(piece.inner)
        parts = zip(piece.places, map(self._cost, piece.children), strict=True)
        front = add_up(self.workspace.zeros(inner + len(piece.kept)), parts)
        # A child keeps its order among the inner variables and among the kept, but not between.
        lower = np.array(front[:inner, :inner], order="F")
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
            rest = np.array(front[inner:, inner:], order="F")
            self.costs[piece] = add_square(rest, -1.0, coupling)
        self.factors[piece] = _Factor(lower, coupling)

    def _substitute(self, piece: Piece) -> None:
        """All functions that pass through a piece do so in one product."""
        factor, arrived = self.factors.pop(piece), self.arriving.pop(piece, [])
        for own in (self.data[centre] for centre in piece.centres if centre in self.data):
            arrived.append((own.numbers, own.values @ (own.variables[:, None] == piece.kept)))
        if arrived:
            numbers, kept = _stacked(arrived)
            values = np.hstack([factor.inner_values(kept), kept, np.zeros((len(kept), 1))])
            for child, at in zip(piece.children, piece.places, strict=True):
                self.arriving[child].append((numbers, values.take(at, axis=1)))


def _stacked(parts: list[Values]) -> Values:
    return np.concatenate([n for n, _ in parts]), np.concatenate([rows for _, rows in parts])
