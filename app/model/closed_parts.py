"""The parts of an aquifer that no given head reaches. Their water must balance by itself."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from app.case.schema import Case
from app.model.pumping import Pumping
from app.runtime.arrays import Floats, Mask
from app.runtime.errors import InputError
from meshes.blocks import own_blocks, touching_blocks
from meshes.domain import Domain

_BALANCED = 1e-7  # of the water that is moved


class ClosedParts:
    """Their nodes. `anchors` marks one of each, from which its heads are measured."""

    def __init__(self, domain: Domain, given: Mask) -> None:
        """`given` marks the owned nodes that have a head."""
        self._comm, blocks = domain.comm, own_blocks(domain, given)
        count, islands = csgraph.connected_components(touching_blocks(domain, blocks), False)
        fed = self._comm.allreduce([int(islands[own.id]) for own in blocks if own.given.any()])
        labels, ids = np.empty(domain.owned_count, np.int64), domain.node_ids[: domain.owned_count]
        for block in blocks:
            labels[block.nodes[block.answers_for]] = islands[block.id]
        lowest = np.full(count, np.iinfo(np.int64).max)
        np.minimum.at(lowest, labels, ids)
        closed = ~np.isin(labels, fed)
        self.anchors = closed & (ids == np.min(self._comm.allgather(lowest), axis=0)[labels])
        self._is_whole, nodes = not fed, np.flatnonzero(closed)
        self._members = sparse.csr_array(
            (np.ones(len(nodes)), (nodes, labels[nodes])), (len(labels), count)
        )

    def check_balance(
        self, steady: Floats, wells: sparse.csr_array, pumping: Pumping, case: Case
    ) -> None:
        """Refuse a period in which one gains or loses water. `steady` is that of all but wells."""
        net, gross = (self._comm.allreduce(own @ self._members) for own in (steady, abs(steady)))
        shares = self._comm.allreduce((wells @ self._members).toarray())
        for flow, rates in enumerate(pumping.rates):
            gains, moved = net + rates @ shares, gross + np.abs(rates) @ shares
            if not (open_by := np.abs(gains) > _BALANCED * moved).any():
                continue
            part = int(open_by.argmax())
            inside = [
                f'"{well.name}"' for well, own in zip(case.well, shares, strict=True) if own[part]
            ]
            key = "darcy.recharge" if case.darcy and case.darcy.recharge else "darcy.flux"
            key = "well" if inside else key
            where = "the aquifer is closed"
            cure = "give a side a darcy.head"
            if not self._is_whole:
                where = "a part of the aquifer" + f" with {', '.join(inside)}" * bool(inside)
                where += " is cut off from every given head"
                cure = "make that part inactive, or join it to the rest"
            when = f" from t = {pumping.start_of(flow):g}" * bool(pumping.switches)
            raise InputError(
                f"{key}: {where}, so its water must balance, but{when} the rates add up to "
                f"{gains[part]:.6g}; make them add up to 0, or {cure}"
            )
