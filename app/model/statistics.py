"""The statistics of a velocity field on the mesh, measured on one rank."""

import numpy as np
from scipy import spatial

from app.model.geometry import Geometry
from app.runtime.arrays import Floats
from app.runtime.errors import InputError, agreed
from app.runtime.messages import unbounded
from app.upscaling.covariance import Covariance, measure_covariance
from meshes.grid import Grid, lattice_index

_MOST_SAMPLES = 4e6


def velocity_statistics(geometry: Geometry, velocity: Floats) -> Covariance:
    """The mean and covariance of a velocity that has a row per own cell."""
    domain, grid, found = geometry.domain, geometry.grid, None
    parts = unbounded(domain.comm).gather(
        (domain.cell_ids, domain.partition.cells.centres, domain.cell_volumes, velocity)
    )
    with agreed(domain.comm):
        if parts:
            ids, centres, volumes, values = map(np.concatenate, zip(*parts, strict=True))
            if grid is None or grid.widths:
                grid, ids, nearest = _lattice_over(geometry, centres, volumes)
                values = values[nearest]
            field = np.full((*grid.cells[::-1], domain.dimension), np.nan)
            field.reshape(-1, domain.dimension)[ids] = values
            try:
                found = measure_covariance(field, grid.spacing)
            except InputError as error:
                raise InputError(f"upscale.velocity: {error}") from None
    return domain.comm.bcast(found)


def _lattice_over(
    geometry: Geometry, centres: Floats, volumes: Floats
) -> tuple[Grid, np.ndarray, np.ndarray]:
    """An even box around a mesh, its cells that lie in the mesh, and the nearest cell to each."""
    low, high = geometry.domain.bounds
    widths = volumes ** (1 / len(low))
    width = max(np.median(widths), (np.prod(high - low) / _MOST_SAMPLES) ** (1 / len(low)))
    cells = tuple(np.ceil((high - low) / width).astype(int).tolist())
    grid = Grid(tuple(low), tuple(high - low), cells)
    points = low + (lattice_index(np.arange(np.prod(cells)), cells) + 0.5) * grid.spacing
    order = np.lexsort(centres.T)  # so that a tie falls alike on any number of ranks
    distances, nearest = spatial.KDTree(centres[order]).query(points)
    inside = np.flatnonzero(distances < 1.5 * widths[order[nearest]])
    return grid, inside, order[nearest[inside]]
