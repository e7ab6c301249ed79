"""The flow against the spreading, cell by cell."""

import numpy as np

from app.model.medium import Medium, cell_means
from app.runtime.arrays import Floats, Integers
from meshes.domain import Domain


def along(domain: Domain, flow: Floats) -> tuple[Floats, Floats, Floats]:
    """Per cell: the speed, its direction, and the cell's width in that direction."""
    means = cell_means(flow)
    speed = np.linalg.norm(means, axis=1)
    direction = means / np.maximum(speed, 1e-300)[:, None]
    direction[speed == 0, 0] = 1
    return speed, direction, widths(domain, direction)


def widths(domain: Domain, direction: Floats, cells: Integers | slice = slice(None)) -> Floats:
    """How far each cell reaches along its direction."""
    corners = domain.cell_nodes[cells].T
    return np.ptp([np.sum(domain.node_points[c] * direction, axis=1) for c in corners], axis=0)


def projected(tensor: Floats, direction: Floats) -> Floats:
    """n·κn in each cell."""
    if tensor.ndim == 1:
        return tensor.copy()
    return np.einsum("ci,cij,cj->c", direction, tensor, direction)


def spreading(medium: Medium, direction: Floats, cells: Integers | slice = slice(None)) -> Floats:
    """D + Σκ/β along these directions, over the terms that decay."""
    found = projected(medium.diffusion[cells], direction)
    for term in medium.terms:
        if term.decay:
            found += projected(term.kappa[cells], direction) / term.decay
    return found


def unresolved(medium: Medium, speed: Floats, direction: Floats, width: Floats) -> Floats:
    """1 − 2/Pe, or 0 where the cell Péclet number Pe = |a|h/D is under 2."""
    carried = speed * width
    excess = np.maximum(carried - 2 * spreading(medium, direction), 0)
    return np.divide(excess, carried, out=0 * speed, where=speed > 0)
