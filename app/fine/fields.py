"""A case's fields as values on this rank's cells and nodes."""

import numpy as np

from app.case.model import Field, Regions
from app.fine.geometry import Geometry
from app.fine.sampling import CellSampler
from meshes.arrays import Floats
from meshes.fields import FieldFile


class Sampler(CellSampler):
    def __init__(self, geometry: Geometry) -> None:
        self.domain = domain = geometry.domain
        self.geometry = geometry
        super().__init__(
            domain.comm,
            geometry.grid,
            domain.cell_ids,
            domain.cell_centres,
            domain.bounds,
            geometry.regions,
        )

    def at_nodes(self, field: Field, time: float = 0.0) -> Floats:
        """At the owned nodes. Cell values are averaged onto them, which keeps the integral."""
        domain, source, known = self.domain, field.value, self.geometry.nodal_files
        if isinstance(source, Regions):
            return self._averaged(self.at_cells(field, time))
        if not isinstance(source, FieldFile):
            return self.at_points(field, domain.node_points[: domain.owned_count], time)
        if source not in known:
            known[source] = self._averaged(self.at_cells(field))
        return known[source].copy()

    def _averaged(self, values: Floats) -> Floats:
        domain = self.domain
        nodes, corners = domain.cell_nodes.ravel(), domain.cell_nodes.shape[1]
        amounts = np.repeat(values * domain.cell_volumes, corners)
        volumes = np.repeat(domain.cell_volumes, corners)
        means = domain.sum_at_nodes(nodes, amounts) / domain.sum_at_nodes(nodes, volumes)
        return means[: domain.owned_count]
