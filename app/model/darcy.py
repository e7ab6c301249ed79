"""The velocity of `[darcy]`.

It is −K∇h/φ of the Galerkin head, kept exactly. So (a, ∇ψ) = 0 for every fine function ψ that
vanishes where the head is given: the flow makes no solute, and none crosses the other sides.
"""

import numpy as np
import ufl
from mpi4py import MPI
from scipy.sparse import csgraph

from app.case.schema import Darcy, Field
from app.linalg.choice import elliptic_solver
from app.linalg.matrix import Matrix, pinned
from app.model.medium import DarcyFlow, eigenvalues, normalised
from app.model.sampling import FieldSampler
from app.model.sides import Side
from app.runtime.arrays import Floats, Mask
from app.runtime.errors import InputError
from app.runtime.form_cache import compile_expression
from forms import darcy as forms
from meshes.blocks import own_blocks, touching_blocks
from meshes.domain import Domain


def darcy_flow(darcy: Darcy, sampler: FieldSampler, sides: tuple[Side, ...]) -> DarcyFlow:
    """Solve ∇·(K∇h) = 0 for the head, with no flow across a side whose head is not given."""
    conductivity, domain = sampler.tensor(darcy.conductivity), sampler.geometry.domain
    if domain.comm.allreduce(float(eigenvalues(conductivity).min(initial=1)), MPI.MIN) <= 0:
        raise InputError(
            "darcy.conductivity: it is 0 in some cells; make it positive, or leave them "
            "out of the mesh"
        )
    heads = {side: field for side in sides if (field := darcy.head_on(side.name, side.covered))}
    given, head = _given_heads(domain, heads, sampler)
    given |= _cut_off(domain, given)
    shape, space = domain.cell_function(normalised(domain.comm, conductivity)[1]), domain.space
    form = forms.conductance(shape, ufl.TrialFunction(space), ufl.TestFunction(space))
    matrix = Matrix.of(domain.matrix(form))
    solver = elliptic_solver(pinned(matrix, given), domain.dimension)
    for _ in range(2):  # the second pass takes out the rounding that a high contrast leaves
        head += solver.solve(-(matrix @ head[:, None]) * ~given[:, None])[:, 0]
    flux = forms.specific_discharge(domain.cell_function(conductivity), domain.node_function(head))
    at_corners = compile_expression(domain.comm, flux, space.element.interpolation_points)
    values = at_corners.eval(domain.mesh, domain.mesh_cells) if len(conductivity) else np.empty(0)
    velocity = values.reshape(*domain.cell_nodes.shape, domain.dimension) / darcy.porosity
    walls = frozenset(side.name for side in sides if side not in heads)
    return DarcyFlow(velocity, walls, solver.summary)


def _given_heads(
    domain: Domain, heads: dict[Side, Field], sampler: FieldSampler
) -> tuple[Mask, Floats]:
    """Measured from the lowest, so that an elevation of 1,000 m costs no digits."""
    given, head = np.zeros(domain.owned_count, bool), np.zeros(domain.owned_count)
    for side, field in reversed(heads.items()):
        nodes = np.flatnonzero(domain.owned(side.nodes))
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
