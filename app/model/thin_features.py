"""Barriers, fractures and reactive zones in a formula that the centres of the cells misjudge.

A coefficient is taken at those centres, and so is `mesh.active`.
"""

import ast
import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from app.case.fields import fields_in
from app.case.formula import Formula
from app.case.schema import Box, Case
from app.model.cut_cells import cut_cells, formula_parts
from app.model.geometry import Geometry
from app.runtime.arrays import Floats, Mask
from meshes.grid import lattice_index
from meshes.refinement import is_cheap_to_refine

_BEYOND = 1.5  # a cell's mean over the greatest value at any centre, or the least over its mean
_MISJUDGED = 0.15  # of the integral of a coefficient, or of its reciprocal
_WALL = 0.02  # of a cell


def thin_features(case: Case, geometry: Geometry) -> Iterator[str]:
    """A warning for each formula that has one. Collective."""
    conducting = case.transport.diffusion, *(term.kappa for term in case.memory)
    conducting += (case.darcy.conductivity,) if case.darcy else ()
    for fields, conducts in ((conducting, True), (case.transport.reaction, False)):
        for field in fields_in(fields):
            for key, formula, cells in formula_parts(field, geometry):
                if fault := _fault(formula, geometry, cells, conducts):
                    yield f"{key}: {fault}; use a finer mesh"
    active = case.mesh.active.value if isinstance(case.mesh, Box) and case.mesh.active else None
    if isinstance(active, Formula) and _has_unseen_wall(active, geometry):
        yield (
            "mesh.active: it has a feature thinner than a cell that no cell's centre meets, so "
            "solute passes through it; widen it to a cell, or use a finer mesh"
        )


def _fault(formula: Formula, geometry: Geometry, within: Mask, conducts: bool) -> str | None:
    """By the formula, and in what conducts by its reciprocal too."""
    if (cut := cut_cells(formula, geometry, within)) is None:
        return None
    partition = geometry.partition

    def most(values: Floats) -> float:
        return float(partition.comm.allreduce(values.max(initial=0), MPI.MAX))

    central = formula(partition.cells.centres)
    pairs = [(cut.means, central)]
    pairs += [(1 / (cut.harmonic_means + 1e-100), 1 / (central + 1e-100))] if conducts else []
    if any(most(means) > _BEYOND * most(seen[within]) for means, seen in pairs):
        return "it has a feature thinner than a cell that no cell's centre meets, and is not seen"
    if is_cheap_to_refine(partition):  # the mesh estimate tells whether it matters
        return None
    for means, seen in pairs:
        # The other cells count as large as the mean of the cut ones.
        sizes = cut.volumes.sum(), len(means), seen[within & ~cut.cells].sum()
        sums = np.array([*sizes, cut.volumes @ means, cut.volumes @ seen[cut.cells]])
        volume, count, rest, exact, taken = partition.comm.allreduce(sums)
        if abs(taken - exact) > _MISJUDGED * (whole := exact + rest * volume / count):
            return (
                "a thin zone of it does not end on the faces of the cells, whose centres misjudge "
                f"its effect by about {abs(taken - exact) / whole:.0%}"
            )
    return None


def _has_unseen_wall(active: Formula, geometry: Geometry) -> bool:
    """Whether some cell is partly inactive, though it and all its neighbours count as active."""
    grid, centres = geometry.grid, geometry.partition.cells.centres
    assert grid
    if any(isinstance(node, ast.Eq | ast.NotEq) for node in ast.walk(active.tree)):
        return False
    closed = replace(active, tree=ast.Compare(active.tree, [ast.LtE()], [ast.Constant(0.0)]))
    if (cut := cut_cells(closed, geometry, np.ones(len(centres), bool))) is None:
        return False
    near = lattice_index(geometry.partition.cell_ids[cut.cells][cut.means > _WALL], grid.cells)
    shifts = itertools.product((-1, 0, 1), repeat=grid.dimension)
    alone = np.all([closed(grid.places(near + 0.5 + shift)) == 0 for shift in shifts], axis=0)
    return bool(geometry.partition.comm.allreduce(bool(alone.any()), MPI.LOR))
