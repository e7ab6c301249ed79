"""Convection where nothing else holds it down.

Centred elements let a sharp front shed waves two cells long, which run upstream. A fourth-order
term  c |a| h³ ∂⁴u/∂s⁴  along the flow damps those, keeps mass, and leaves the order at 2.
"""

import dataclasses

import numpy as np
import ufl
from mpi4py import MPI

from app.fine.assembly import fine_matrix
from app.fine.medium import Medium, as_matrices, cell_means
from app.fine.operators import cell_operator
from app.fine.problem import Problem
from app.linalg import Matrix, as_vector
from app.system import Matrices
from forms import transport
from forms.boundary import normal_part
from meshes.arrays import Floats, Integers
from meshes.domain import Domain
from meshes.sides import exterior_facets, side_measure

_STRENGTH = 1 / 48  # the shortest wave then loses a factor e while the flow crosses one cell
_GRAZING = 0.1  # the sine of the angle between the flow and a side


def explicit_growth(medium: Medium, step: float) -> float:
    """The largest rate at which explicit centred convection grows, less what holds it down."""
    domain, rate = medium.domain, 0.0
    for flow in (medium.velocity, *(term.drift for term in medium.terms)):
        speed, direction, width = _along(domain, flow)
        number = 3 * (step / width) ** 2  # (kΔt)² of the wave that the elements carry fastest
        kappas = [_projected(term.kappa, direction) for term in medium.terms]
        squared = sum(kappas, start=np.zeros(len(speed)))  # the speed of the memory's waves
        decay = min((term.decay for term in medium.terms), default=0.0)
        # A wave shares its energy between u and v, and so its losses.
        losses = medium.reaction + 3 * _projected(medium.diffusion, direction) / width**2
        own = losses if flow is medium.velocity else decay
        shared = squared * 3 / width**2 > (losses - decay) ** 2 / 4
        held = np.where(shared, (losses + min(decay, 1 / step)) / 2, np.minimum(own, 1 / step))
        damped = np.log1p(number * squared * shared)
        growth = (np.log1p(number * speed**2) - damped) / (2 * step) - held
        rate = max(rate, float(growth.max(initial=0)))
    return float(domain.comm.allreduce(rate, MPI.MAX))


def with_front_damping(matrices: Matrices, problem: Problem) -> Matrices:
    medium = problem.medium
    terms = [
        dataclasses.replace(term, drift=term.drift + _front_damping(problem, own.drift))
        for term, own in zip(matrices.terms, medium.terms, strict=True)
    ]
    damping = matrices.damping + _front_damping(problem, medium.velocity)
    return dataclasses.replace(matrices, damping=damping, terms=tuple(terms))


def _front_damping(problem: Problem, flow: Floats) -> Matrix:
    """Sᵀ W S, with S the stiffness of h² along the flow, where the cell Péclet number is over 1."""
    medium, domain = problem.medium, problem.domain
    speed, direction, width = _along(domain, flow)
    spreading = _projected(medium.diffusion, direction)
    for term in medium.terms:
        if term.decay:
            spreading += _projected(term.kappa, direction) / term.decay
    needed = np.clip(1 - 2 * spreading / np.maximum(speed * width, 1e-300), 0, 1) * (speed > 0)
    if not domain.comm.allreduce(int(needed.any())):
        return Matrix()
    corners = domain.cell_nodes

    def at_nodes(density: Floats) -> Floats:
        amounts = np.repeat(density * domain.cell_volumes / corners.shape[1], corners.shape[1])
        return domain.sum_at_nodes(corners.ravel(), amounts)[: domain.owned_count]

    weights = _STRENGTH * at_nodes(needed * speed / width) / at_nodes(np.ones(len(speed))) ** 2
    along = direction[:, :, None] * direction[:, None, :]
    weights[_crossed(problem, along)] = 0  # there S gives a slope, not a curvature
    tensor = width[:, None, None] ** 2 * along
    curvature = fine_matrix(domain, cell_operator(domain, transport.stiffness, tensor, "curvature"))
    weighted = curvature.duplicate(copy=True)
    weighted.diagonalScale(as_vector(curvature, weights), None)
    return Matrix.of(curvature.matMult(weighted))


def _crossed(problem: Problem, along: Floats) -> Integers:
    """The boundary nodes where the flow, of direction â, is not along the side. `along` is ââᵀ."""
    domain, boundary = problem.domain, problem.boundary
    test, whole = ufl.TestFunction(domain.space), side_measure(domain, exterior_facets(domain))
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
    return np.einsum("ci,cij,cj->c", direction, as_matrices(tensor, direction.shape[1]), direction)
