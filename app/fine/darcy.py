"""The velocity of `[darcy]`.

It is −K∇h/φ of the Galerkin head, kept exactly. So (a, ∇ψ) = 0 for every fine function ψ that
vanishes where the head is given: the flow makes no solute, and none crosses the other sides.
"""

import numpy as np
from mpi4py import MPI
from scipy.sparse import csgraph

from app.case.model import Darcy
from app.errors import InputError
from app.fine.assembly import fine_matrix
from app.fine.boundary import Boundary
from app.fine.fields import Sampler
from app.fine.operators import cell_operator, normalised
from app.linalg import Matrix, pinned
from app.stepping.choice import LARGEST_3D_FACTOR
from app.stepping.solvers import Kind, Solver
from forms import darcy as forms
from meshes.arrays import Floats, Mask
from meshes.blocks import own_blocks, touching_blocks
from meshes.compiling import compile_expression
from meshes.domain import Domain


def darcy_velocity(darcy: Darcy, sampler: Sampler, boundary: Boundary) -> Floats:
    """At each corner of each cell."""
    domain = sampler.domain
    conductivity = sampler.tensor(darcy.conductivity)
    least = conductivity if conductivity.ndim == 1 else np.linalg.eigvalsh(conductivity)[:, 0]
    if domain.comm.allreduce(float(least.min(initial=1)), MPI.MIN) <= 0:
        raise InputError(
            "darcy.conductivity: it is 0 in some cells; make it positive, or leave them "
            "out of the mesh"
        )
    given, head = _given_heads(darcy, sampler, boundary)
    given |= _cut_off(domain, given)
    shape = normalised(domain.comm, conductivity)[1]
    matrix = Matrix.of(
        fine_matrix(domain, cell_operator(domain, forms.conductance, shape, "darcy"))
    )
    large = domain.dimension == 3 and domain.comm.allreduce(len(head)) > LARGEST_3D_FACTOR
    solver = Solver(
        pinned(matrix, given), definite=True, kind=Kind.MULTIGRID if large else Kind.DIRECT
    )
    for _ in range(2):  # the second pass takes out the rounding that a high contrast leaves
        head += solver.solve(-(matrix @ head[:, None]) * ~given[:, None])[:, 0]
    flux = forms.specific_discharge(domain.cell_function(conductivity), domain.node_function(head))
    at_corners = compile_expression(domain.comm, flux, domain.space.element.interpolation_points)
    cells = np.arange(len(domain.cell_ids), dtype=np.int32)
    values = at_corners.eval(domain.mesh, cells) if len(cells) else np.empty(0)
    return values.reshape(*domain.cell_nodes.shape, domain.dimension) / darcy.porosity


def _given_heads(darcy: Darcy, sampler: Sampler, boundary: Boundary) -> tuple[Mask, Floats]:
    """Measured from the lowest, so that an elevation of 1,000 m costs no digits."""
    domain = sampler.domain
    given, head = np.zeros(domain.owned_count, bool), np.zeros(domain.owned_count)
    for side, areas in reversed(list(zip(boundary.sides, boundary.areas, strict=True))):
        if field := darcy.head_on(side.name, side.covered):
            nodes = boundary.nodes[areas > 0]
            given[nodes], head[nodes] = True, sampler.at_points(field, domain.node_points[nodes])
    head[given] -= domain.comm.allreduce(float(head[given].min(initial=np.inf)), MPI.MIN)
    return given, head


def _cut_off(domain: Domain, given: Mask) -> Mask:
    """The nodes of islands that no given head reaches. Their water stands still."""
    blocks = own_blocks(domain, given)
    _, islands = csgraph.connected_components(touching_blocks(domain, blocks), directed=False)
    fed = domain.comm.allreduce([int(islands[block.id]) for block in blocks if block.given.any()])
    still = np.zeros(domain.owned_count, bool)
    for block, reached in zip(blocks, np.isin(islands[domain.own_blocks], fed), strict=True):
        still[block.nodes[block.answers_for]] = not reached
    return still
