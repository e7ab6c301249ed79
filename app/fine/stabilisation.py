"""Convection where nothing else holds it down.

Centred elements let a sharp front shed waves two cells long, which run upstream. A fourth-order
term  c |a| h³ ∂⁴u/∂s⁴  along the flow damps those, keeps mass, and leaves the order at 2.
"""

import numpy as np
import ufl
from mpi4py import MPI

from app.fine.assembly import fine_matrix
from app.fine.boundary import Boundary
from app.fine.operators import STIFFNESS, BilinearForm, cell_form
from app.linalg.matrix import Matrix, as_vector
from app.model.medium import Medium, cell_means
from app.runtime.arrays import Floats, Integers
from forms.boundary import normal_part
from meshes.domain import Domain

_STRENGTH = 1 / 48  # the shortest wave then loses a factor e while the flow crosses one cell
_COARSE_STRENGTH = _STRENGTH / 3  # the exact inverse of the mass triples it
_GRAZING = 0.1  # the sine of the angle between the flow and a side


def explicit_growth(domain: Domain, medium: Medium, step: float) -> float:
    """The largest rate at which explicit centred convection grows, less what holds it down."""
    rate = 0.0
    for place, flow in enumerate(medium.flows):
        speed, direction, width = _along(domain, flow)
        number = 3 * (step / width) ** 2  # (kΔt)² of the wave that the elements carry fastest
        kappas = [_projected(term.kappa, direction) for term in medium.terms]
        squared = sum(kappas, start=np.zeros(len(speed)))  # the speed of the memory's waves
        decay = min((term.decay for term in medium.terms), default=0.0)
        # A wave shares its energy between u and v, and so its losses.
        losses = medium.reaction + 3 * _projected(medium.diffusion, direction) / width**2
        own = decay if place else losses
        shared = squared * 3 / width**2 > (losses - decay) ** 2 / 4
        held = np.where(shared, (losses + min(decay, 1 / step)) / 2, np.minimum(own, 1 / step))
        damped = np.log1p(number * squared * shared)
        growth = (np.log1p(number * speed**2) - damped) / (2 * step) - held
        rate = max(rate, float(growth.max(initial=0)))
    return float(domain.comm.allreduce(rate, MPI.MAX))


def _needed(medium: Medium, speed: Floats, direction: Floats, width: Floats) -> Floats:
    """0 up to a cell Péclet number of 1, then rising to 1."""
    spreading = _projected(medium.diffusion, direction)
    for term in medium.terms:
        if term.decay:
            spreading += _projected(term.kappa, direction) / term.decay
    carried = speed * width
    return np.divide(
        np.maximum(carried - 2 * spreading, 0), carried, out=0 * speed, where=speed > 0
    )


def block_curvature(domain: Domain, medium: Medium, flow: Floats) -> BilinearForm | None:
    """T, for which TᵀM⁻¹T is the damping of a space with one function per block."""
    speed, direction, width = _along(domain, flow)
    needed = _needed(medium, speed, direction, width)
    if not domain.comm.allreduce(int(needed.any())):
        return None
    for cells in domain.block_cells:
        width[cells] = domain.cell_volumes[cells].sum() ** (1 / domain.dimension)
    sizes = np.sqrt(_COARSE_STRENGTH * needed * speed * width**3)
    tensor = sizes[:, None, None] * direction[:, :, None] * direction[:, None, :]
    return cell_form(domain, STIFFNESS, tensor, f"curvature-{domain.digest(tensor)}")


def front_damping(medium: Medium, boundary: Boundary, flow: Floats) -> Matrix:
    """Sᵀ W S on the fine mesh, with S the stiffness of h² along the flow."""
    domain = boundary.domain
    speed, direction, width = _along(domain, flow)
    needed = _needed(medium, speed, direction, width)
    if not domain.comm.allreduce(int(needed.any())):
        return Matrix()

    def at_nodes(density: Floats) -> Floats:
        return domain.sum_around_nodes(density * domain.cell_volumes / domain.cell_nodes.shape[1])

    weights = _STRENGTH * at_nodes(needed * speed / width) / at_nodes(np.ones(len(speed))) ** 2
    along = direction[:, :, None] * direction[:, None, :]
    weights[_crossed(boundary, along)] = 0  # there S gives a slope, not a curvature
    tensor = width[:, None, None] ** 2 * along
    curvature = fine_matrix(domain, cell_form(domain, STIFFNESS, tensor, "curvature"))
    weighted = curvature.duplicate(copy=True)
    weighted.diagonalScale(as_vector(curvature, weights), None)
    return Matrix.of(curvature.matMult(weighted))


def _crossed(boundary: Boundary, along: Floats) -> Integers:
    """The boundary nodes where the flow, of direction â, is not along the side. `along` is ââᵀ."""
    domain = boundary.domain
    test, whole = ufl.TestFunction(domain.space), domain.side_measure(domain.partition.exterior)
    across = domain.integrate(normal_part(domain.cell_function(along), test, whole))
    return boundary.nodes[across[boundary.nodes] > _GRAZING**2 * boundary.areas.sum(axis=0)]


def _along(domain: Domain, flow: Floats) -> tuple[Floats, Floats, Floats]:
    """Per cell: the speed, its direction, and the cell's width in that direction."""
    means = cell_means(flow)
    speed = np.linalg.norm(means, axis=1)
    direction = means / np.maximum(speed, 1e-300)[:, None]
    direction[speed == 0, 0] = 1
    reach = np.array(
        [np.sum(domain.node_points[c] * direction, axis=1) for c in domain.cell_nodes.T]
    )
    return speed, direction, np.ptp(reach, axis=0)


def _projected(tensor: Floats, direction: Floats) -> Floats:
    if tensor.ndim == 1:
        return tensor.copy()
    return np.einsum("ci,cij,cj->c", direction, tensor, direction)
