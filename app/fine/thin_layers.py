"""The cells in which the solution has a layer thinner than the cell, and what they get.

Galerkin elements answer such a layer with wiggles. Lumped mass, and at a side the least upwinding
that takes a node's dependence on its downstream neighbour away, keep them out. Both keep mass.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from app.case import schema
from app.fine.boundary import Boundary
from app.fine.conditions import SideConditions
from app.fine.peclet import projected, spreading, widths
from app.model.medium import Medium, cell_means, eigenvalues
from app.runtime.arrays import Floats, Integers, Mask
from meshes.domain import Domain

_CARRIED = 0.1  # a cell Péclet number; below it, what a side's cells hold diffuses back out


@dataclass(frozen=True, eq=False)
class ThinLayers:
    """What is added in each cell."""

    lumped: Mask  # its storage and its reaction
    upwinding: Floats  # a diffusion tensor, or 0


def no_layers(medium: Medium) -> ThinLayers:
    """Plain Galerkin elements."""
    return ThinLayers(np.zeros(len(medium.reaction), bool), np.zeros(len(medium.reaction)))


def thin_layers(medium: Medium, conditions: SideConditions, horizon: float) -> ThinLayers:
    """The layers of a run of this length. They do not depend on its step."""
    found = _at_sides(medium, conditions)
    return ThinLayers(found.lumped | _stagnant(conditions.domain, medium, horizon), found.upwinding)


def shared_lumping(media: Iterable[Medium], boundary: Boundary, horizon: float) -> Mask:
    """The cells to lump under all these flows, which must have one storage."""
    stagnant = np.ones(len(boundary.domain.cell_ids), bool)
    upwinded, has_layers = ~stagnant, any(side.kind != schema.INFLOW for side in boundary.sides)
    for medium in media:
        stagnant &= _stagnant(boundary.domain, medium, horizon)
        if has_layers:
            upwinded |= _at_sides(medium, SideConditions(medium, boundary)).lumped
        elif not medium.comm.allreduce(int(stagnant.any())):
            break
    return stagnant | upwinded


def _at_sides(medium: Medium, conditions: SideConditions) -> ThinLayers:
    domain, boundary = conditions.domain, conditions.boundary
    lumped, upwinding = np.zeros(len(medium.reaction), bool), np.zeros(len(medium.reaction))
    held = boundary.of_kind(schema.VALUE, schema.TOTAL_FLUX)
    free = boundary.of_kind(schema.NO_FLUX, schema.OPEN, schema.DISPERSIVE_FLUX)
    # A condition where the flow leaves, and none where it enters.
    outlets = boundary.spread(conditions.leaves[held].any(axis=0))
    inlets = boundary.spread(conditions.enters[free].any(axis=0)) & ~boundary.given
    for nodes, is_outlet in ((outlets, True), (inlets, False)):
        cells, normal, carried, spread = _across(domain, medium, nodes)
        sizes = np.maximum(carried / 2 - spread, 0)
        if domain.comm.allreduce(int(sizes.any())):
            if upwinding.ndim == 1:
                upwinding = np.zeros((len(upwinding), domain.dimension, domain.dimension))
            added = sizes[:, None, None] * normal[:, :, None] * normal[:, None, :]
            if domain.cell_nodes.shape[1] == domain.dimension + 1:
                downstream = domain.with_ghosts(nodes)[domain.cell_nodes[cells]] == is_outlet
                added = _along_edges(domain, medium, cells, downstream, spread)
            upwinding[cells] += added * (sizes > 0)[:, None, None]
            lumped[cells[sizes > 0]] = True
    return ThinLayers(lumped, upwinding)


def _along_edges(
    domain: Domain, medium: Medium, cells: Integers, downstream: Mask, spread: Floats
) -> Floats:
    """Σ d_ij e_ij e_ijᵀ over a simplex's edges e, which cancels node i's entry d_ij for node j.

    Upwinding along the normal alone would leave those of the slanted edges.
    """
    corners = domain.node_points[domain.cell_nodes[cells]]
    slopes = np.linalg.pinv(corners - corners.mean(axis=1, keepdims=True))  # ∇ψ, by axis and node
    carried = np.einsum("ck,ckj->cj", cell_means(medium.velocity[cells]), slopes) / corners.shape[1]
    entries = carried[:, None] + np.einsum("c,cki,ckj->cij", spread, slopes, slopes)
    entries = np.maximum(entries, 0) * (~downstream[:, :, None] & downstream[:, None])
    edges = corners[:, :, None] - corners[:, None]
    return np.einsum("cij,cijk,cijl->ckl", entries, edges, edges)


def carried_in(medium: Medium, conditions: SideConditions) -> Mask:
    """The given nodes at which the flow enters fast enough to carry off what their cells hold."""
    domain, boundary = conditions.domain, conditions.boundary
    inlets = boundary.spread(conditions.enters[boundary.of_kind(schema.VALUE)].any(axis=0))
    cells, _, carried, spread = _across(domain, medium, inlets)
    fast = np.zeros(len(medium.reaction))
    fast[cells] = carried > _CARRIED * spread
    return inlets & (domain.sum_around_nodes(fast) > 0)


def _stagnant(domain: Domain, medium: Medium, horizon: float) -> Mask:
    """The cells that solute cannot cross in the run, or before it has decayed. Waves always can."""
    if medium.has_memory:
        return np.zeros(len(medium.reaction), bool)
    first, *others = (domain.node_points[corner] for corner in domain.cell_nodes.T)
    pairs = itertools.combinations(others, 2) if len(others) == domain.dimension else ()
    edges = itertools.chain(((first, other) for other in others), pairs)
    squared = np.min([np.einsum("ci,ci->c", a - b, a - b) for a, b in edges], axis=0)
    rate, speed = medium.reaction, np.linalg.norm(cell_means(medium.velocity), axis=1)
    slow = eigenvalues(medium.diffusion)[:, -1] < squared * np.maximum(2 / horizon, rate / 6)
    return slow & (speed < np.sqrt(squared) * np.maximum(1 / horizon, rate / 3))


def _across(domain: Domain, medium: Medium, nodes: Mask) -> tuple[Integers, Floats, Floats, Floats]:
    """The cells at these boundary nodes: each with its normal n, |a·n| h and its spreading."""
    marked = domain.with_ghosts(nodes)[domain.cell_nodes]
    cells = np.flatnonzero(marked.any(axis=1) & ~marked.all(axis=1))
    corners = domain.node_points[domain.cell_nodes[cells]]
    offsets = corners - corners.mean(axis=1, keepdims=True)
    normal = np.einsum("cik,ck->ci", np.linalg.pinv(offsets), marked[cells])
    normal /= np.maximum(np.linalg.norm(normal, axis=1, keepdims=True), 1e-300)
    speed = np.abs(np.sum(cell_means(medium.velocity[cells]) * normal, axis=1))
    width, spread = widths(domain, normal, cells), spreading(medium, normal, cells)
    for term in medium.terms:
        if not term.decay:  # its waves spread a front while the flow crosses the cell
            spread += projected(term.kappa[cells], normal) * width / np.maximum(speed, 1e-150)
    return cells, normal, speed * width, spread
