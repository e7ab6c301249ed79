"""Convection where nothing else holds it down.

Centred elements let a sharp front shed waves two cells long, which run upstream. A fourth-order
term  c |a| h³ ∂⁴u/∂s⁴  along the flow damps those, keeps mass, and leaves the order at 2.
"""

import numpy as np
import ufl

from app.fine.assembly import fine_matrix
from app.fine.boundary import Boundary
from app.fine.operators import STIFFNESS, cell_form
from app.fine.peclet import along, unresolved
from app.fine.thin_layers import ThinLayers
from app.linalg.matrix import Matrix, as_vector
from app.model.medium import Medium
from app.runtime.arrays import Floats, Integers
from forms.boundary import normal_part
from meshes.domain import Domain

_STRENGTH = 1 / 48  # the shortest wave then loses a factor e while the flow crosses one cell
_GRAZING = 0.1  # the sine of the angle between the flow and a side


def block_damping(domain: Domain, medium: Medium, number: int) -> Floats | None:
    """Per cell, the vector w for which ‖w·∇u − its block's mean‖² damps a coarse space likewise.

    It is for one function per block, of width H. A slope's variance there is H² u″²/12.
    """
    speed, direction, width, needed = _needed(domain, medium, number)
    if not domain.comm.allreduce(int(needed.any())):
        return None
    for cells in domain.block_cells:
        width[cells] = domain.cell_volumes[cells].sum() ** (1 / domain.dimension)
    return np.sqrt(12 * _STRENGTH * needed * speed * width)[:, None] * direction


def front_damping(medium: Medium, boundary: Boundary, number: int, layers: ThinLayers) -> Matrix:
    """Sᵀ W S on the fine mesh, with S the stiffness of h² along the flow of this number."""
    domain = boundary.domain
    speed, direction, width, needed = _needed(domain, medium, number)
    if not domain.comm.allreduce(int(needed.any())):
        return Matrix()

    def at_nodes(density: Floats) -> Floats:
        return domain.sum_around_nodes(density * domain.cell_volumes) / domain.cell_nodes.shape[1]

    weights = _STRENGTH * at_nodes(needed * speed / width) / at_nodes(np.ones(len(speed))) ** 2
    aligned = direction[:, :, None] * direction[:, None, :]
    weights[_crossed(boundary, aligned)] = 0  # there S gives a slope, not a curvature
    upwinded = np.any(layers.upwinding, axis=tuple(range(1, layers.upwinding.ndim)))
    weights[domain.sum_around_nodes(np.where(upwinded, 1.0, 0.0)) > 0] = (
        0  # it would spread that layer's kink
    )
    tensor = width[:, None, None] ** 2 * aligned
    curvature = fine_matrix(domain, cell_form(domain, STIFFNESS, tensor, "curvature"))
    # Without the rows of weight 0, the wide stencil stays where it is needed.
    weighted = Matrix.of(curvature).masked(weights != 0, None).shared()
    weighted.diagonalScale(as_vector(curvature, weights), None)
    return Matrix.of(curvature.matMult(weighted))


def _needed(domain: Domain, medium: Medium, number: int) -> tuple[Floats, Floats, Floats, Floats]:
    """What `along` gives for one of the medium's flows, and the weight of its damping."""
    found = along(domain, medium.flows[number])
    needed = unresolved(medium, *found)
    if number and medium.flows[number].ndim == 3 and medium.darcy and medium.darcy.has_sources:
        needed = np.sign(found[0])  # they stir up short waves in v, which does not diffuse
    return *found, medium.weighted(needed)


def _crossed(boundary: Boundary, aligned: Floats) -> Integers:
    """The boundary nodes where the flow's direction â is not along the side. `aligned` is ââᵀ."""
    domain = boundary.domain
    test, whole = ufl.TestFunction(domain.space), domain.side_measure(domain.partition.exterior)
    across = domain.integrate(normal_part(domain.cell_function(aligned), test, whole))
    return boundary.nodes[across[boundary.nodes] > _GRAZING**2 * boundary.areas.sum(axis=0)]
