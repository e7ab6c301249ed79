"""The plan for solving many overlapping patches at once, by nested dissection.

A patch is cut into pieces, and those into smaller ones down to single blocks. Neighbouring patches
are cut alike and so share most of their pieces, each of which is eliminated only once.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from app.multiscale.condensation import Condensed
from meshes.arrays import Floats, Integers, Mask, contains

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
    # Per child: where each of its kept variables stands among [inner, kept, a zero].
    places: list[Integers] = field(default_factory=list)

    @property
    def kept(self) -> Integers:
        return self.rim[self.needed]


def target_ids(block: int, count: int) -> Integers:
    return -1 - (block << 24) - np.arange(count)


class Plan:
    """`pieces` has every child before its parents; `leaves` keep all their variables."""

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
        for centre, blocks in patches.items():
            root = self._piece(blocks)
            if not root.children:  # a lone block, with given values on all its skeleton
                root = _merged(blocks, [root])
                self.pieces.append(root)
            root.centres.append(centre)
            root.needed[np.searchsorted(root.rim, wanted[centre])] = True
        for piece in reversed(self.pieces):
            for child in piece.children:
                child.parents += 1
                child.needed |= contains(piece.inner, child.rim) | contains(piece.kept, child.rim)
        for piece in self.pieces:
            variables = np.concatenate([piece.inner, piece.kept])
            order = np.argsort(variables)
            for child in piece.children:
                at = order[np.searchsorted(variables, child.kept, sorter=order) % len(order)]
                piece.places.append(np.where(variables[at] == child.kept, at, len(order)))

    def _piece(self, blocks: Integers) -> Piece:
        key = blocks.tobytes()
        if key not in self._known:
            parts = _cut(self._positions[blocks])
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
    variables, holders = np.unique(rims, return_inverse=True)
    shares = np.bincount(holders, np.concatenate([child.shares for child in children]))
    inner = shares > 1 - 1e-9
    rim = variables[~inner]
    return Piece(blocks, children, variables[inner], rim, shares[~inner], np.zeros(len(rim), bool))


def _cut(positions: Floats) -> list[Mask]:
    """Across the longest axis. Thirds where halves would be unequal, so that shapes recur."""
    if len(positions) == 1:
        return []
    along = positions[:, np.argmax(positions.max(axis=0) - positions.min(axis=0))]
    planes, plane_of = np.unique(along, return_inverse=True)
    if len(planes) == 1:
        planes, plane_of = along, np.arange(len(along))
    parts = 3 if len(planes) % 6 == 3 else 2
    part_of = plane_of * parts // len(planes)
    return [part_of == part for part in range(parts)]
