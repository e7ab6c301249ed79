"""The functions that carry given boundary values into the coarse space.

Each given node belongs to the first block that touches it. A lifting has some values on the nodes
of one block, 0 on all other given nodes, and the least cost of V¹ on that block's patch. A hat is
the fine function of a given node at which some v is free.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from app.case.schema import VALUE
from app.fine.boundary import Boundary
from app.linalg.separable import Separable
from app.multiscale.exchange import PatchExchange
from app.multiscale.patches import PatchFunctions
from app.multiscale.space import HAT, LIFTING, BlockBasis, CoarseSpace
from app.runtime.arrays import Floats, Integers, Mask, contains, offsets_of, ranges
from app.runtime.messages import unbounded
from meshes.blocks import Block
from meshes.domain import Domain

_NEGLIGIBLE = 1e-10  # of a shape's size, once the earlier shapes are taken out of it


class GivenNodes:
    """All ranks' given nodes, block by block. Being on the boundary, they are few."""

    def __init__(self, domain: Domain, blocks: list[Block]) -> None:
        self._comm = unbounded(domain.comm)
        own = [(b.id, i) for b in blocks for i in domain.node_ids[b.nodes[b.given]].tolist()]
        pairs = np.concatenate(self._comm.allgather(np.array(own, np.int64).reshape(-1, 2)))
        _, first = np.unique(pairs[:, 1], return_index=True)
        self.blocks, self.ids = pairs[np.sort(first)].T
        self.offsets = np.searchsorted(self.blocks, np.arange(len(domain.block_positions) + 1))
        owned = [b.nodes[b.given & b.answers_for] for b in blocks]
        owned_ids = domain.node_ids[np.sort(np.concatenate([np.empty(0, np.int64), *owned]))]
        arriving = np.concatenate(self._comm.allgather(owned_ids))
        by_id = np.argsort(arriving)
        self._order = by_id[np.searchsorted(arriving, self.ids, sorter=by_id)]

    def gather(self, values: np.ndarray) -> np.ndarray:
        """From a row per owned given node to a row per given node."""
        return np.concatenate(self._comm.allgather(values))[self._order]

    def per_block(self, values: np.ndarray) -> list[np.ndarray]:
        """Split a row per given node into the rows of each block."""
        return np.split(values, self.offsets[1:-1])


@dataclass(frozen=True, eq=False)
class Traces:
    """How the extra functions, all ranks' in their order, relate to the given nodes."""

    nodes: GivenNodes
    coefficients: sparse.csr_array  # gives the liftings' coefficients from values at the nodes
    hats: Integers  # the node of each hat, as a place in `nodes`


def lift(near: PatchExchange, nodes: GivenNodes, traces: list[Floats]) -> dict[int, Floats]:
    """Per own block, the coordinates of the liftings that reach it. A trace is a row."""
    offsets = offsets_of([len(trace) for trace in traces])
    ids = nodes.per_block(nodes.ids)
    data = {
        block: PatchFunctions(ids[block], traces[block], np.arange(*offsets[block : block + 2]))
        for block in near.reach
        if len(traces[block])
    }
    found = near.solve([data], offsets)
    for block, rows in found.items():
        own = near.condensed[block]
        size, stiffness = len(own.node_ids), own.constraints[0].stiffness
        misfit = -rows[:, :size] @ own.coupling[: len(stiffness)].T
        rows[:, size : size + len(stiffness)] = misfit @ stiffness
    return found


def with_boundary(
    space: CoarseSpace, boundary: Boundary, values: Separable, memory_given: list[Mask]
) -> tuple[CoarseSpace, Traces | None]:
    """The space with the liftings and hats that this case's sides need."""
    nodes, given = GivenNodes(space.domain, space.blocks), boundary.given
    if not len(nodes.ids):
        return space, None
    traces = _traces(boundary, values, nodes)
    free = np.any([given & ~held for held in (given, *memory_given)], axis=0)
    hats = np.flatnonzero(nodes.gather(free[given]))
    counts = space.counts.copy()
    counts[:, LIFTING] = [len(trace) for trace in traces]
    counts[:, HAT] = np.bincount(nodes.blocks[hats], minlength=len(counts))
    wider = dataclasses.replace(space, counts=counts, bases=[])
    numbers = [ranges(wider.starts[:, kind], wider.starts[:, kind + 1]) for kind in (LIFTING, HAT)]
    renumbered = ranges(wider.starts[:, 0], wider.starts[:, LIFTING])

    condensed = [basis.condensed for basis in space.bases]
    near = PatchExchange(space.domain, space.touching, space.layers, condensed)
    lifted, offsets = lift(near, nodes, traces), offsets_of(counts[:, LIFTING])
    for block, basis in zip(space.blocks, space.bases, strict=True):
        ids = space.domain.node_ids[block.nodes]
        here = np.flatnonzero(contains(ids, nodes.ids[hats]))
        units = (ids[:, None] == nodes.ids[hats[here]]).astype(float)
        functions = np.concatenate(
            [renumbered[basis.functions], numbers[0][near.functions(block.id, offsets)]]
        )
        wider.bases.append(_widened(basis, functions, lifted[block.id], numbers[1][here], units))
    blocks = [sparse.coo_array(trace) for trace in traces if trace.size]
    return wider, Traces(nodes, sparse.block_diag(blocks, format="csr"), hats)


def _widened(
    basis: BlockBasis, functions: Integers, liftings: Floats, hats: Integers, units: Floats
) -> BlockBasis:
    if not len(liftings):
        return dataclasses.replace(basis, functions=functions)
    rows, columns = len(functions), liftings.shape[1]
    coordinates = np.zeros((rows + len(hats), columns + len(hats)))
    coordinates[:rows, :columns] = np.vstack([basis.coordinates, liftings])
    coordinates[rows:, columns:] = np.eye(len(hats))
    return dataclasses.replace(
        basis,
        functions=np.concatenate([functions, hats]),
        coordinates=coordinates,
        extension=np.hstack([basis.extension, units]),
    )


def _traces(boundary: Boundary, values: Separable, nodes: GivenNodes) -> list[Floats]:
    """Per block, orthonormal rows that span each side's indicator and all values ever given."""
    if values.rests:
        return [np.eye(count) for count in np.diff(nodes.offsets)]
    sides = boundary.data_nodes[boundary.of_kind(VALUE)].T[boundary.given[boundary.nodes]]
    shapes = nodes.gather(np.hstack([sides, values.base, values.shapes]))
    shapes /= np.maximum(np.abs(shapes).max(axis=0), 1e-300)
    return [_orthonormal(part) for part in nodes.per_block(shapes)]


def _orthonormal(shapes: Floats) -> Floats:
    """Gram-Schmidt in a fixed order, so that the result is the same on any number of ranks."""
    rows = np.empty((0, len(shapes)))
    for shape in shapes.T[shapes.any(axis=0)]:
        for _ in range(2):
            shape = shape - (rows @ shape) @ rows
        if (size := np.linalg.norm(shape)) > _NEGLIGIBLE:
            rows = np.vstack([rows, shape / size])
    return rows
