"""A mesh divided among the ranks in whole coarse blocks, as plain arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI

from app.runtime.arrays import Floats, Integers, Mask, own_run, renumbered
from app.runtime.messages import unbounded
from meshes.cells import Cells


@dataclass(frozen=True, eq=False)
class Partition:
    """This rank's part of a mesh. Ids do not depend on the number of ranks."""

    comm: MPI.Intracomm
    cells: Cells  # the own cells, and every node that they touch
    cell_ids: Integers
    cell_blocks: Integers
    node_ids: Integers
    shared: Mask  # the nodes that several blocks touch
    exterior: Integers  # the facets on the boundary of the whole mesh
    node_run: Floats  # the points of this rank's even share of all nodes, for DOLFINx
    block_positions: Floats  # of all blocks: roughly where they lie, in block widths
    leaks: bool = False  # whether cells share a node that no chain of facets joins them to

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """The lowest and the highest corner of the box around the whole mesh. Collective."""
        low = self.comm.allgather(self.cells.points.min(axis=0, initial=np.inf))
        high = self.comm.allgather(self.cells.points.max(axis=0, initial=-np.inf))
        return np.min(low, axis=0), np.max(high, axis=0)

    def nodes_on(self, facets: Integers) -> Integers:
        """The nodes here that lie on these facets of any rank."""
        own = np.unique(self.cells.facet_nodes(facets))
        ids = np.concatenate(unbounded(self.comm).allgather(self.node_ids[own[self.shared[own]]]))
        return np.union1d(own, np.flatnonzero(np.isin(self.node_ids, ids)))

    def inner_node_counts(self, given: Integers) -> list[int]:
        """Per block of any rank, its nodes that are neither shared nor among the given ones.

        A block that has no others leaves one out, as its condensation does.
        """
        skeleton, count = self.shared.copy(), len(self.block_positions)
        skeleton[given] = True
        blocks = np.empty(len(skeleton), np.int64)
        blocks[self.cells.corners] = self.cell_blocks[:, None]
        held = self.cell_blocks[skeleton[self.cells.corners].any(axis=1)]
        inner, holding = (np.bincount(part, minlength=count) for part in (blocks[~skeleton], held))
        own = (inner - (holding == 0))[own_run(count, self.comm.rank, self.comm.size)]
        return np.concatenate(unbounded(self.comm).allgather(own)).tolist()


def divide(
    comm: MPI.Intracomm, whole: Cells, cell_ids: Integers, labels: Integers, positions: Floats
) -> Partition:
    """Keep the cells of this rank's blocks. `labels` has each cell's block."""
    order = bisection_order(positions)
    blocks, run = np.argsort(order)[labels], own_run(len(order), comm.rank, comm.size)
    own = np.flatnonzero((blocks >= run.start) & (blocks < run.stop))
    node_ids, corners = renumbered(whole.corners[own])
    some_block, shared = np.empty(len(whole.points), np.int64), np.zeros(len(whole.points), bool)
    some_block[whole.corners] = blocks[:, None]
    shared[whole.corners[some_block[whole.corners] != blocks[:, None]]] = True
    unpaired = np.zeros((len(labels), len(whole.facet_corners)), bool)
    unpaired.flat[whole.exterior] = True
    return Partition(
        comm,
        Cells(whole.points[node_ids], corners),
        cell_ids[own],
        blocks[own],
        node_ids,
        shared[node_ids],
        np.flatnonzero(unpaired[own]),
        whole.points[own_run(len(whole.points), comm.rank, comm.size)].copy(),
        positions[order],
    )


def bisection_order(positions: Floats) -> Integers:
    """An order of the points in which every run is compact, so ranks can take runs of blocks."""
    pending = [np.arange(len(positions))]
    order: list[int] = []
    while pending:
        part = pending.pop()
        extent = np.ptp(positions[part], axis=0)
        if not extent.any():
            order.extend(part)
            continue
        along = positions[part, np.argmax(extent)]
        planes = np.unique(along)
        lower = along < planes[len(planes) // 2]
        pending += [part[~lower], part[lower]]
    return np.array(order, np.int64)
