"""The means of a coefficient's formula in the cells where it jumps or peaks."""

import ast
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from app.case.formula import Formula
from app.case.schema import Field, Regions
from app.model.geometry import Geometry
from app.model.quadrature import Quadrature
from app.runtime.arrays import Floats, Mask

_ONE = ast.Constant(1.0)
_PIECES = 5000
_EVEN = 1e-6  # of a cell's width: a smaller shift of its centre of mass has no direction


@dataclass(frozen=True, eq=False)
class CutCells:
    """Some of this rank's cells, and an entry for each of them."""

    cells: Mask
    volumes: Floats
    means: Floats
    harmonic_means: Floats  # without a jump, the means again
    across: Floats  # n nᵀ, with n the direction in which the formula varies


def formula_parts(field: Field, geometry: Geometry) -> list[tuple[str, Formula, Mask]]:
    """Each formula of a field, with its key and its cells."""
    everywhere = np.ones(len(geometry.partition.cells.corners), bool)
    parts = field.value.regions if isinstance(field.value, Regions) else {"": field}
    cells = geometry.regions if isinstance(field.value, Regions) else {"": everywhere}
    return [(p.key, p.value, cells[n]) for n, p in parts.items() if isinstance(p.value, Formula)]


@np.errstate(all="ignore")  # a velocity has no harmonic mean
def cut_cells(formula: Formula, geometry: Geometry, within: Mask) -> CutCells | None:
    """Those among these cells, or None if no rank has any. Collective."""
    comm, cells = geometry.partition.comm, geometry.partition.cells
    over = Quadrature(comm, cells.points, cells.corners, cells.dimension)
    rough = over.rough(formula) & within
    if not comm.allreduce(bool(rough.any()), MPI.LOR):
        return None

    def moments(tree: ast.expr) -> Floats:
        return over.moments(replace(formula, tree=tree), 0.0, rough, _PIECES).values[rough]

    plain, weighted = moments(_ONE), moments(formula.tree)
    volumes = plain.sum(axis=1)
    means = harmonic = weighted.sum(axis=1) / volumes
    if any(isinstance(node, ast.Compare) for node in ast.walk(formula.tree)):
        # Plus a little, so that a barrier of 0 has a reciprocal.
        floored = ast.BinOp(formula.tree, ast.Add(), ast.Constant(1e-100))
        harmonic = volumes / moments(ast.BinOp(_ONE, ast.Div(), floored)).sum(axis=1)
    corners = cells.points[cells.corners[rough]]
    corners = corners - corners.mean(axis=1, keepdims=True)
    shares = (weighted / np.maximum(means, 1e-300)[:, None] - plain) / volumes[:, None]
    # In the cell's own coordinates, so that its shape does not turn the direction.
    slopes = np.einsum("cik,ck->ci", np.linalg.pinv(corners), shares)
    sizes = np.linalg.norm(slopes, axis=1)
    normals = slopes / np.maximum(sizes, 1e-300)[:, None]
    across = normals[:, :, None] * normals[:, None, :]
    across[sizes * np.abs(corners).max(axis=(1, 2), initial=0) < _EVEN] = (
        np.eye(cells.dimension) / 2
    )
    return CutCells(rough, volumes, means, harmonic, across)
