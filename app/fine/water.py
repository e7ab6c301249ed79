"""The water that wells and recharge add and take. What they add has its own concentration c.

Convection carries off r u at a node where the water r leaves, and brings in −r u where r < 0.
So the term Q⁺(u − c) makes water that is added bring c, and water that leaves takes u.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from app.case.schema import Well
from app.discrete.equation import Entry, Gains
from app.model.medium import DarcyFlow
from app.runtime.arrays import Floats
from meshes.domain import Domain

RECHARGE, RELEASES = ("recharge",), ("releases",)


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
    injected = domain.with_ghosts(np.maximum(darcy.rates, 0) @ darcy.wells)[domain.cell_nodes]
    sizes = injected.max(axis=1, initial=0) / (2 * domain.cell_volumes)
    squares = np.ptp(domain.node_points[domain.cell_nodes], axis=1) ** 2
    return (sizes[:, None] * squares)[:, :, None] * np.eye(domain.dimension)
