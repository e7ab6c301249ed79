"""Where field files lie on a mesh, and which cells of a box take part."""

import math
import re

import numpy as np
from mpi4py import MPI

from app.case.fields import load_raster
from app.case.formula import Formula
from app.case.schema import Box, Case, Field
from app.model.capacity import check_mask_fits
from app.model.field_files import read_rasters
from app.readers.fields import FieldFile, sample
from app.readers.raster import Raster
from app.runtime.arrays import Floats, Integers, Mask
from app.runtime.display import Notice
from app.runtime.errors import InputError, agreed
from meshes.grid import Grid


def active_cells(comm: MPI.Intracomm, case: Case, grid: Grid, notice: Notice) -> Mask | None:
    """The cells of a box that are active and have data in every file; None if all are."""
    assert isinstance(case.mesh, Box)
    gappy = read_rasters(comm, case, grid, grid.bounds, notice)
    if case.modflow:  # its water needs all its cells, so a gap in one of them is refused later
        check_mask_fits(comm, grid)
        own = case.modflow.flow.is_active
        return None if own.all() else own[grid.parents(np.arange(math.prod(grid.cells)))]
    if not gappy and not case.mesh.active:
        return None
    check_mask_fits(comm, grid)
    ids = np.arange(math.prod(grid.cells))
    with agreed(comm):
        active = _stated_active(case.mesh.active, grid.uncut, notice)[grid.parents(ids)]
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


def on_box(source: FieldFile, raster: Raster, grid: Grid, cell_ids: Integers) -> Floats:
    """A file's values at these cells of a box."""
    is_placed = raster.on_map or not grid.angle  # any other is stretched along the box's own axes
    if (
        source.resample
        and is_placed
        and (raster.covers(*grid.bounds) or not raster.is_even or grid.widths)
    ):
        return raster.at(grid.centres(cell_ids), *grid.bounds)
    return sample(raster.values, grid.cells, cell_ids)


def _stated_active(field: Field | None, grid: Grid, notice: Notice) -> Mask:
    ids = np.arange(math.prod(grid.cells))
    if field is None:
        return np.ones(len(ids), bool)
    value = field.value
    if isinstance(value, FieldFile):
        raster = load_raster(value, field.key, grid.cells)
        values = np.nan_to_num(on_box(value, raster, grid, ids))
        if (values < 0).any() and not _negative_is_active(value, raster, notice):
            _note_passages(value, values.reshape(grid.cells[::-1]), notice)
            values = np.maximum(values, 0)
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


def _negative_is_active(source: FieldFile, raster: Raster, notice: Notice) -> bool:
    """A negative cell has a fixed value in MODFLOW's IBOUND, and is left out in its IDOMAIN."""
    file = source.file[0] if isinstance(source.file, tuple) else source.file
    names = f"{source.name} {getattr(file, 'name', '')}".lower()
    if found := re.search("idomain|ibound|icbund|ibnd", names):
        return found[0] != "idomain"
    if raster.negative_is_active is None:
        notice(
            f"{source.label}: its negative cells are active, as in MODFLOW's IBOUND; if it is an "
            'IDOMAIN, add floor = 0 to leave them out, and else put "ibound" in its name'
        )
    return raster.negative_is_active is not False


def _note_passages(source: FieldFile, idomain: Floats, notice: Notice) -> None:
    if idomain.ndim < 3:
        return
    below = np.logical_or.accumulate(idomain > 0)
    above = np.logical_or.accumulate(idomain[::-1] > 0)[::-1]
    if count := int(((idomain < 0) & below & above).sum()):
        notice(
            f"{source.label}: MODFLOW 6 joins the layers across {count} cells whose IDOMAIN is "
            "negative, but here these are inactive and nothing passes through them"
        )
