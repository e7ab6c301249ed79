"""Sources and initial values that put nothing into the mesh, because they lie beside it."""

import ast
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from app.case.fields import load_raster
from app.case.formula import Formula
from app.case.intervals import Interval, enclose
from app.case.schema import Case, Field
from app.case.separation import separate
from app.model.sampling import FieldSampler
from app.readers.fields import FieldFile
from app.runtime.arrays import Floats

_TAIL = 1e-4  # of a formula's peak: no more of it than this reaches the active cells
_RIM = 1e-9  # of a cell's width


def absent_data(case: Case, sampler: FieldSampler) -> Iterator[str]:
    """A warning for each such field, or term of a sum. Collective."""
    fields = {field.key: field for run in case.runs for field in (run.source, run.initial)}
    where = "in inactive cells or outside the mesh" if sampler.geometry.inactive else "off the mesh"
    for key, field in fields.items():
        if isinstance(field.value, Formula):
            absent = [_is_absent(part, sampler) for part in _parts(field.value)]
        else:
            absent = [_file_is_absent(field, sampler)]
        if any(absent):
            what = "it" if all(absent) else "one of its terms"
            yield f"{key}: {what} lies wholly {where}, and adds nothing; check its place"


def _parts(formula: Formula) -> list[Formula]:
    """The terms of its shapes in space. A test for equality marks nodes, and has no extent."""
    shapes = [shape for _, shape in separate(formula) or [(formula, formula)]]
    pending, terms = [shape.tree for shape in shapes if shape.variables - {"t"}], []
    while pending:
        match node := pending.pop():
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                pending += [node.left, node.right]
            case _ if not any(isinstance(inner, ast.Eq | ast.NotEq) for inner in ast.walk(node)):
                terms.append(replace(formula, tree=node))
    return terms


def _is_absent(formula: Formula, sampler: FieldSampler) -> bool:
    comm, geometry, grid = sampler.comm, sampler.geometry, sampler.geometry.grid
    seen, peak = comm.allreduce(_largest(formula(sampler.centres)), MPI.MAX), 0.0
    if grid and geometry.inactive:
        ids = np.arange(comm.rank, math.prod(grid.cells), comm.size)
        peak = comm.allreduce(_largest(formula(grid.centres(ids))), MPI.MAX)
    if seen > _TAIL * peak:
        return False
    corners = geometry.partition.cells.points[geometry.partition.cells.corners]
    low, high = corners.min(axis=1), corners.max(axis=1)
    bound = _bound(formula, low + _RIM * (high - low), high - _RIM * (high - low))
    everywhere = np.full((1, 3), np.inf)
    is_small = comm.allreduce(bound, MPI.MAX) <= _TAIL * peak
    return is_small and _bound(formula, -everywhere, everywhere) > 0


def _bound(formula: Formula, low: Floats, high: Floats) -> float:
    """On its size in these boxes, at any time."""
    space = {name: Interval(*ends) for name, *ends in zip("xyz", low.T, high.T, strict=False)}
    found = enclose(formula, {"t": Interval(np.float64(0), np.float64(np.inf)), **space}, len(low))
    return float(np.maximum(-found.low, found.high).max(initial=0))


def _file_is_absent(field: Field, sampler: FieldSampler) -> bool:
    if not isinstance(field.value, FieldFile):
        return False
    if sampler.comm.allreduce(bool(sampler.cell_data(field).any()), MPI.LOR):
        return False
    grid, dimension = sampler.geometry.grid, sampler.centres.shape[1]
    raster = load_raster(field.value, field.key, grid.uncut.cells if grid else None, dimension)
    return any(_largest(values) > 0 for values in raster.slabs())


def _largest(values: Floats) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))
