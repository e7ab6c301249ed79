"""The water that wells and recharge add and take. What they add has its own concentration c.

Convection carries off r u at a node where the water r leaves, and brings in −r u where r < 0.
So the term Q⁺(u − c) makes water that is added bring c, and water that leaves takes u.
A flow model's storage and imbalance have no such term, so their water comes and goes at u.
Evaporation has it with Q⁺ < 0 and c = 0, so that its solute stays.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from app.case.schema import Well
from app.discrete.equation import STORAGE, Entry, Gains
from app.model.medium import DarcyFlow
from app.runtime.arrays import Floats
from meshes.domain import Domain

RECHARGE, RELEASES, IMBALANCE = ("recharge",), ("releases",), ("imbalance",)


def package_entry(name: str) -> Entry:
    """That of the mass that a package of a flow model brings, less what it takes."""
    return "packages", name


def well_entries(well: Well) -> tuple[Entry, Entry]:
    """Those of the mass that it injects, and that it pumps out."""
    return ("wells", well.name, "in"), ("wells", well.name, "out")


def water_gains(darcy: DarcyFlow | None, wells: Sequence[Well]) -> tuple[Gains, Gains]:
    """The water that each entry adds at the owned nodes, and that which it takes, as rows."""
    added: Gains = {}
    taken: Gains = {}
    if not darcy:
        return added, taken
    if darcy.recharge:
        added[RECHARGE], taken[RECHARGE] = (sparse.csr_array(own[None]) for own in darcy.recharge)
    if own := darcy.cells:
        for name, (brought, lost) in own.packages.items():
            # What evaporates is taken with the water, and given back by this.
            kept = brought - lost * (name in own.evaporating)
            rows = kept, lost * (name not in own.evaporating)
            added[package_entry(name)], taken[package_entry(name)] = (
                sparse.csr_array(row[None]) for row in rows
            )
        taken[STORAGE], taken[IMBALANCE] = (
            sparse.csr_array(-row[None]) for row in (own.storage, own.imbalance)
        )
    for number, well in enumerate(wells):
        shares, (injected, pumped) = darcy.wells[[number]], well_entries(well)
        added[injected], taken[pumped] = (
            np.maximum(s * darcy.rates[number], 0) * shares for s in (1, -1)
        )
    return added, taken


def well_upwinding(domain: Domain, darcy: DarcyFlow) -> Floats:
    """A diffusion for v in the cells around injected water, whose drift would make it grow there.

    It is about |ã|h/2 for the well's own flow. v at the well then follows u.
    """
    water = np.maximum(darcy.rates, 0) @ darcy.wells
    water += sum(brought for brought, _ in darcy.cells.packages.values()) if darcy.cells else 0
    sizes = domain.with_ghosts(water)[domain.cell_nodes].max(axis=1, initial=0) / (
        2 * domain.cell_volumes
    )
    if darcy.cells:  # whose edges need not lie along the axes
        corners = domain.node_points[domain.cell_nodes]
        edges = corners[:, 2 ** np.arange(domain.dimension)] - corners[:, :1]
        return np.einsum("c,cki,ckj->cij", sizes, edges, edges)
    squares = np.ptp(domain.node_points[domain.cell_nodes], axis=1) ** 2
    return (sizes[:, None] * squares)[:, :, None] * np.eye(domain.dimension)
