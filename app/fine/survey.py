"""What is settled before a mesh is made: its active cells, the files' notices, and its memory."""

import math
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from app.case.fields import file_fields, load_raster
from app.case.formula import Formula
from app.case.model import Box, Case
from app.errors import InputError, agreed
from app.fine.capacity import check_capacity, check_mask_fits
from meshes.arrays import Floats, Integers, Mask
from meshes.fields import FieldFile, Raster, sample
from meshes.grid import Grid, lattice_index


@dataclass(frozen=True, eq=False)
class Survey:
    active: Mask | None  # None if all cells are
    notices: list[str]


def survey(comm: MPI.Intracomm, case: Case, checking: bool) -> Survey:
    """The same on all ranks."""
    mesh, notices = case.mesh, list[str]()
    if not isinstance(mesh, Box):
        notices += check_capacity(comm, case, mesh.cells, checking)
        with agreed(comm):
            for key, source in _distinct_files(case):
                if source.resample:
                    notices += _notices(source, load_raster(source, key, None, mesh.dimension))
        return Survey(None, list(dict.fromkeys(notices)))
    with agreed(comm):
        gappy = []
        for key, source in _distinct_files(case):
            raster = load_raster(source, key, mesh.cells)
            notices += _notices(source, raster)
            if source.resample:
                notices += placement_notices(source, raster, *bounds_of(mesh))
            if np.isnan(raster.values).any():
                gappy.append((source, raster))
    active = None
    if gappy or mesh.active:
        check_mask_fits(comm, mesh)
        with agreed(comm):
            active = _active_cells(mesh, gappy, notices)
    cells = math.prod(mesh.cells) if active is None else int(active.sum())
    notices += check_capacity(comm, case, cells, checking)
    return Survey(active if cells < math.prod(mesh.cells) else None, list(dict.fromkeys(notices)))


def bounds_of(grid: Grid) -> tuple[Floats, Floats]:
    return np.array(grid.origin), np.add(grid.origin, grid.size)


def centres_of(grid: Grid, cell_ids: Integers) -> Floats:
    return grid.origin + (lattice_index(cell_ids, grid.cells) + 0.5) * grid.spacing


def on_box(source: FieldFile, raster: Raster, grid: Grid, cell_ids: Integers) -> Floats:
    if source.resample and raster.covers(*bounds_of(grid)):
        return raster.at(centres_of(grid, cell_ids), *bounds_of(grid))
    return sample(raster.values, grid.cells, cell_ids)


def placement_notices(source: FieldFile, raster: Raster, low: Floats, high: Floats) -> list[str]:
    if not raster.on_map or len(low) != 2 or raster.covers(low, high):
        return []
    return [
        f"{source.label}: on the map it does not cover the mesh, so it is stretched over the box "
        f"around the mesh; its origin is {list(raster.origin or ())} and its size "
        f"{list(raster.size or ())}"
    ]


def _distinct_files(case: Case) -> list[tuple[str, FieldFile]]:
    found: dict[FieldFile, tuple[str, FieldFile]] = {}
    for key, source in file_fields(case):
        found.setdefault(replace(source, scale=1.0, floor=None), (key, source))
    return list(found.values())


def _notices(source: FieldFile, raster: Raster) -> list[str]:
    return [f"{source.label}: {notice}" for notice in raster.notices]


def _active_cells(box: Box, gappy: list[tuple[FieldFile, Raster]], notices: list[str]) -> Mask:
    ids = np.arange(math.prod(box.cells))
    active = _stated_active(box, ids)
    for source, raster in gappy:
        empty = np.isnan(on_box(source, raster, box, ids))
        active &= ~empty
        if empty.any():
            notices.append(
                f"{source.label}: it has no data in {empty.sum()} of the {len(ids)} cells, "
                "which are inactive"
            )
    if not active.any():
        raise InputError("mesh: no cell is active and has data in every field file; check nodata")
    return active


def _stated_active(box: Box, ids: Integers) -> Mask:
    if box.active is None:
        return np.ones(len(ids), bool)
    value = box.active.value
    if isinstance(value, FieldFile):
        raster = load_raster(value, box.active.key, box.cells)
        values = np.nan_to_num(on_box(value, raster, box, ids))
    elif isinstance(value, Formula):
        values = value(centres_of(box, ids))
    elif isinstance(value, float):
        values = np.full(len(ids), value)
    else:
        raise InputError("mesh.active: a box has no regions; give a formula or a file")
    if not np.isfinite(values).all() or not values.any():
        raise InputError(
            "mesh.active: it must be finite, and not 0 in at least one cell; correct it"
        )
    return values != 0
