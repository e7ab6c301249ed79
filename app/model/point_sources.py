"""Point sources in two or three dimensions, at which u has no limit as the mesh is refined."""

import numpy as np

from app.model.model import Model
from app.runtime.arrays import Mask


def near_point_sources(model: Model) -> Mask:
    """The owned nodes that take a point source, and their neighbours."""
    domain = model.geometry.domain
    points = [own for place, own in model.places.releases.items() if isinstance(place, tuple)]
    wells = zip(model.places.wells, model.pumping.rates.max(axis=0), strict=True)
    points += [own for own, rate in wells if rate > 0]
    if domain.dimension == 1 or not points:
        return np.zeros(domain.owned_count, bool)
    taken = domain.nodal(*map(np.concatenate, zip(*points, strict=True))) > 1e-6
    cells = domain.with_ghosts(taken)[domain.cell_nodes].any(axis=1)
    return domain.sum_around_nodes(cells.astype(float)) > 0


def probes_on_releases(model: Model) -> list[str]:
    """The names of the probes that lie on a point release."""
    low, high = model.geometry.partition.bounds
    points = [place for place in model.places.releases if isinstance(place, tuple)]
    return [
        name
        for name, probe in model.case.output.probes.items()
        if probe.at
        and len(probe.at) > 1
        and any(np.all(np.abs(np.subtract(probe.at, own)) <= 1e-9 * (high - low)) for own in points)
    ]
