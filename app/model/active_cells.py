"""Where field files lie on a mesh, and which cells of a box take part."""

import math
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from app.case.fields import file_fields, load_raster
from app.case.formula import Formula
from app.case.schema import Box, Case, Field
from app.model.capacity import check_mask_fits
from app.readers.fields import FieldFile, Raster, sample
from app.runtime.arrays import Floats, Integers, Mask
from app.runtime.display import Notice
from app.runtime.errors import InputError, agreed
from meshes.grid import Grid


def active_cells(comm: MPI.Intracomm, case: Case, grid: Grid, notice: Notice) -> Mask | None:
    """The cells of a box that are active and have data in every file; None if all are."""
    assert isinstance(case.mesh, Box)
    with agreed(comm):
        rasters = read_rasters(case, grid, grid.bounds, notice)
        gappy = [(source, raster) for source, raster in rasters if np.isnan(raster.values).any()]
    if not gappy and not case.mesh.active:
        return None
    check_mask_fits(comm, case.mesh)
    ids = np.arange(math.prod(grid.cells))
    with agreed(comm):
        active = _stated_active(case.mesh.active, grid, ids)
    for source, raster in gappy:
        empty = np.isnan(on_box(source, raster, grid, ids))
        active &= ~empty
        if empty.any():
            notice(
                f"{source.label}: it has no data in {empty.sum()} of the {len(ids)} cells, "
                "which are inactive"
            )
    if not active.any():
        raise InputError("mesh: no cell is active and has data in every field file; check nodata")
    return None if active.all() else active


def read_rasters(
    case: Case, grid: Grid | None, bounds: tuple[Floats, Floats], notice: Notice
) -> list[tuple[FieldFile, Raster]]:
    """Each distinct field file that can lie on this mesh. What is odd about one gets a notice."""
    found: dict[FieldFile, tuple[FieldFile, Raster]] = {}
    for key, source in file_fields(case):
        unscaled = replace(source, scale=1.0, floor=None)
        if unscaled in found or not (grid or source.resample):
            continue
        raster = load_raster(source, key, grid.cells if grid else None, case.mesh.dimension)
        found[unscaled] = source, raster
        for text in raster.notices:
            notice(f"{source.label}: {text}")
        on_map = source.resample and raster.on_map and case.mesh.dimension == 2
        if on_map and not raster.covers(*bounds):
            notice(
                f"{source.label}: on the map it does not cover the mesh, so it is stretched over "
                f"the box around the mesh; its origin is {list(raster.origin or ())} and its size "
                f"{list(raster.size or ())}"
            )
    return list(found.values())


def on_box(source: FieldFile, raster: Raster, grid: Grid, cell_ids: Integers) -> Floats:
    """A file's values at these cells of a box."""
    if source.resample and raster.covers(*grid.bounds):
        return raster.at(grid.centres(cell_ids), *grid.bounds)
    return sample(raster.values, grid.cells, cell_ids)


def _stated_active(field: Field | None, grid: Grid, ids: Integers) -> Mask:
    if field is None:
        return np.ones(len(ids), bool)
    value = field.value
    if isinstance(value, FieldFile):
        raster = load_raster(value, field.key, grid.cells)
        values = np.nan_to_num(on_box(value, raster, grid, ids))
    elif isinstance(value, Formula):
        values = value(grid.centres(ids))
    elif isinstance(value, float):
        values = np.full(len(ids), value)
    else:
        raise InputError("mesh.active: a box has no regions; give a formula or a file")
    if not np.isfinite(values).all() or not values.any():
        raise InputError(
            "mesh.active: it must be finite, and not 0 in at least one cell; correct it"
        )
    return values != 0
