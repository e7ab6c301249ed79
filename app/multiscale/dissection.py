"""The plan for solving many overlapping patches at once, by nested dissection.

A patch is cut into pieces, and those into smaller ones down to single blocks. Neighbouring patches
are cut alike and so share most of their pieces, each of which is eliminated only once.
"""

import itertools
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from app.multiscale.condensation import Condensed
from app.runtime.arrays import Floats, Integers, Mask, narrowed

_NONE = np.empty(0, np.int64)


@dataclass(eq=False)
class Piece:
    """A set of blocks. Its variables are skeleton nodes (by id) and targets (below 0)."""

    blocks: Integers
    children: list["Piece"]
    inner: Integers  # nodes that only this piece's blocks touch, and no child's alone
    rim: Integers  # all other variables, in rising order
    shares: Floats  # per rim variable: the fraction of the blocks at it that are in the piece
    needed: Mask  # per rim variable: whether it is free in any patch that uses the piece
    centres: list[int] = field(default_factory=list)  # the blocks whose whole patch this is
    parents: int = 0
    # Per child: where each of its kept variables stands among [inner, kept], or −1.
    places: list[Integers] = field(default_factory=list)
    # Per child: where each of its rim variables stands among [inner, rim].
    joins: list[Integers] = field(default_factory=list)

    @cached_property
    def kept(self) -> Integers:
        """Not to be asked for until all parents have marked what they need."""
        return self.rim[self.needed]


def target_ids(block: int, count: int) -> Integers:
    """The variables that stand for a block's targets."""
    return -1 - (block << 24) - np.arange(count)


class Dissection:
    """The pieces of some patches, each child before its parents; `leaves` keep all variables."""

    def __init__(
        self,
        patches: Mapping[int, Integers],
        condensed: Mapping[int, Condensed],
        positions: Floats,
        wanted: Mapping[int, Integers],
    ) -> None:
        """`wanted` has, per centre, the variables that its functions do not hold at 0."""
        self.pieces: list[Piece] = []
        self.leaves: dict[int, Piece] = {}
        self._known: dict[bytes, Piece] = {}
        self._condensed, self._positions = condensed, positions
        self._edge = positions.min(axis=0).tolist()
        # Slabs across the longest axis of these centres are the ones that other ranks need least.
        self._axes = np.argsort(-np.ptp(positions[list(patches)], axis=0), kind="stable").tolist()
        for centre, blocks in patches.items():
            root = self._piece(blocks)
            if not root.children:  # a lone block, with given values on all its skeleton
                root = _merged(blocks, [root])
                self.pieces.append(root)
            root.centres.append(centre)
            root.needed[np.searchsorted(root.rim, wanted[centre])] = True
        for piece in reversed(self.pieces):
            free = np.concatenate([np.ones(len(piece.inner), bool), piece.needed])
            for child, at in zip(piece.children, piece.joins, strict=True):
                child.parents += 1
                child.needed |= free[at]
        for piece in self.pieces:
            free = np.concatenate([np.ones(len(piece.inner), bool), piece.needed])
            places = narrowed(np.where(free, free.cumsum() - 1, -1))
            joins = zip(piece.children, piece.joins, strict=True)
            piece.places = [places[at[child.needed]] for child, at in joins]

    @cached_property
    def schedule(self) -> list[tuple[Piece, list[Piece], list[Piece]]]:
        """Each piece to eliminate, those whose cost is then spent, and those that can be solved."""
        merged: Counter[Piece] = Counter()
        solved: Counter[Piece] = Counter()
        steps = []
        for piece in self.pieces:
            merged.update(piece.children)
            released = [] if piece.parents else [piece]
            for done in released:
                solved.update(done.children)
                released += [child for child in done.children if solved[child] == child.parents]
            steps.append((piece, [c for c in piece.children if merged[c] == c.parents], released))
        return steps

    def most_entries(self) -> int:
        """The most entries of costs and factors that are held at one time."""

        def factor(piece: Piece) -> int:
            return len(piece.inner) * (len(piece.inner) + len(piece.kept))

        held = most = 0
        for piece, spent, released in self.schedule:
            held += factor(piece) + len(piece.kept) ** 2 * bool(piece.parents)
            most = max(most, held)
            held -= sum(len(c.kept) ** 2 for c in spent if c.children) + sum(map(factor, released))
        return most

    def _piece(self, blocks: Integers) -> Piece:
        key = blocks.tobytes()
        if key not in self._known:
            parts = _cut(self._positions[blocks], self._edge, self._axes)
            children = [self._piece(blocks[part]) for part in parts] or [self._leaf(blocks)]
            if len(blocks) == 1 and children[0].shares.max() < 1:
                self._known[key] = children[0]
            else:
                self._known[key] = _merged(blocks, children)
                self.pieces.append(self._known[key])
        return self._known[key]

    def _leaf(self, blocks: Integers) -> Piece:
        block = int(blocks[0])
        own = self._condensed[block]
        rim = np.concatenate([target_ids(block, own.slots)[::-1], own.node_ids])
        shares = np.concatenate([np.zeros(own.slots), own.shares])
        self.leaves[block] = Piece(blocks, [], _NONE, rim, shares, np.ones(len(rim), bool))
        return self.leaves[block]


def _merged(blocks: Integers, children: list[Piece]) -> Piece:
    rims = np.concatenate([child.rim for child in children])
    variables = np.sort(rims, kind="stable")  # merges the sorted runs
    variables = variables[np.concatenate(([True], variables[1:] != variables[:-1]))]
    holders = variables.searchsorted(rims)
    shares = np.bincount(holders, np.concatenate([child.shares for child in children]))
    inner = shares > 1 - 1e-9
    rim, count = variables[~inner], inner.cumsum()
    places = np.where(inner, count - 1, count[-1] + np.arange(len(count)) - count)[holders]
    edges = itertools.accumulate((len(child.rim) for child in children), initial=0)
    joins = [places[start:stop] for start, stop in itertools.pairwise(edges)]
    needed = np.zeros(len(rim), bool)
    return Piece(blocks, children, variables[inner], rim, shares[~inner], needed, joins=joins)


def _cut(positions: Floats, edge: list[float], axes: list[int]) -> list[Mask]:
    """Into slabs 1, 3, 9, … blocks thick, so that shapes recur from patch to patch.

    A patch that the domain's lower `edge` cuts short is divided from its other end.
    """
    if len(positions) == 1:
        return []
    planes = [sorted(set(along)) for along in positions.T.tolist()]
    widths = [3 ** math.ceil(math.log(len(own), 3) - 1e-9) // 3 for own in planes]
    if not any(widths):
        return list(np.eye(len(positions), dtype=bool))
    axis = max(axes, key=widths.__getitem__)
    plane_of = np.searchsorted(planes[axis], positions[:, axis])
    if planes[axis][0] == edge[axis]:
        plane_of = len(planes[axis]) - 1 - plane_of
    slab_of = plane_of // widths[axis]
    return [slab_of == slab for slab in range(-(-len(planes[axis]) // widths[axis]))]
