"""A case's fields as values on this rank's cells and nodes."""

from collections.abc import Callable

import numpy as np

from app.case.fields import load_file
from app.case.formula import Formula
from app.case.model import Field, Regions, Tensor, Vector
from app.case.table import suggest
from app.errors import InputError, agreed
from app.fine.geometry import Geometry
from meshes.arrays import Floats, Mask
from meshes.fields import FieldFile, sample

_ROUNDING = 1e-12  # of a tensor's largest entry


class Sampler:
    """Every method is collective, and refuses a bad field on all ranks."""

    def __init__(self, geometry: Geometry) -> None:
        self.domain = geometry.domain
        self.geometry = geometry

    def at_cells(self, field: Field, time: float = 0.0) -> Floats:
        if isinstance(field.value, Regions):
            return self._by_region(field.key, field.value, time)
        if isinstance(field.value, FieldFile):
            return self._from_file(field.key, field.value)
        return self.at_points(field, self.domain.cell_centres, time)

    def _from_file(self, key: str, source: FieldFile) -> Floats:
        domain, grid = self.domain, self.geometry.grid
        if grid is None and not source.resample:
            raise InputError(
                f"{key}: a field file holds the cells of a box; on a Gmsh mesh add resample = true, "
                "which lays it over the box around the mesh"
            )
        with agreed(domain.comm):
            whole = load_file(source, key, grid.cells if grid else None)
            if whole.ndim != domain.dimension:
                raise InputError(
                    f"{key}: it has {whole.ndim} axes, unlike the mesh; correct layer or shape"
                )
        if grid:
            return sample(whole, grid.cells, domain.cell_ids)
        low, high = domain.bounds
        index = ((domain.cell_centres - low) / (high - low) * whole.shape[::-1]).astype(np.int64)
        return whole[tuple(index.T[::-1])]

    def _by_region(self, key: str, field: Regions, time: float) -> Floats:
        centres, regions = self.domain.cell_centres, self.geometry.regions
        values, covers = np.zeros(len(centres)), np.zeros(len(centres), int)
        for name, part in field.regions.items():
            if name not in regions:
                cure = suggest(name, regions) if regions else "use a Gmsh mesh with physical groups"
                raise InputError(f"{part.key}: the mesh has no such region; {cure}")
            values[regions[name]] = self.at_points(part, centres[regions[name]], time)
            covers += regions[name]
        cure = f"give each cell one value; the mesh has the regions {', '.join(regions) or 'none'}"
        self._refuse(key, covers != 1, centres, lambda i: f"in {covers[i]} of these regions", cure)
        return values

    def at_points(self, field: Field, points: Floats, time: float = 0.0) -> Floats:
        """The values of a number or a formula."""
        if not isinstance(field.value, Formula):
            return np.full(len(points), field.value, dtype=float)
        values = field.value(points, time)
        when = f" at t = {time:g}" if field.varies_in_time else ""
        cure = "change the formula so that it is finite everywhere"
        self._refuse(field.key, ~np.isfinite(values), points, lambda i: f"{values[i]}{when}", cure)
        return values

    def at_nodes(self, field: Field, time: float = 0.0) -> Floats:
        """At the owned nodes. Cell values are averaged onto them, which keeps the integral."""
        domain = self.domain
        if not isinstance(field.value, FieldFile | Regions):
            return self.at_points(field, domain.node_points[: domain.owned_count], time)
        nodes, corners = domain.cell_nodes.ravel(), domain.cell_nodes.shape[1]
        amounts = np.repeat(self.at_cells(field, time) * domain.cell_volumes, corners)
        volumes = np.repeat(domain.cell_volumes, corners)
        means = domain.sum_at_nodes(nodes, amounts) / domain.sum_at_nodes(nodes, volumes)
        return means[: domain.owned_count]

    def vector(self, fields: Vector) -> Floats:
        return np.stack([self.at_cells(field) for field in fields], axis=1)

    def non_negative(self, field: Field) -> Floats:
        values = self.at_cells(field)
        cure = "it must not be negative: correct it, or add log10 = true to a file of logarithms"
        self._refuse(field.key, values < 0, self.domain.cell_centres, lambda i: values[i], cure)
        return values

    def tensor(self, tensor: Tensor) -> Floats:
        """A scalar per cell, or a symmetric positive semi-definite matrix per cell."""
        if isinstance(tensor, Field):
            return self._diagonal_entry(tensor)
        size = self.domain.dimension
        values = np.zeros((len(self.domain.cell_ids), size, size))
        for i, row in enumerate(tensor):
            if isinstance(row, Field):
                values[:, i, i] = self._diagonal_entry(row)
                continue
            values[:, i] = self.vector(row)
            if i == size - 1:
                self._check_full_tensor(values, row[0].key.rsplit(".", 2)[0])
        return (values + values.transpose(0, 2, 1)) / 2

    def _diagonal_entry(self, field: Field) -> Floats:
        values = self.non_negative(field)
        if isinstance(field.value, FieldFile) and field.value.floor is None:
            cure = "add floor = the least value to use, or make such cells inactive by mesh.active"
            self._refuse(field.key, values == 0, self.domain.cell_centres, lambda _: 0, cure)
        return values

    def _check_full_tensor(self, values: Floats, key: str) -> None:
        slack = _ROUNDING * np.abs(values).max(axis=(1, 2))
        lopsided = np.abs(values - values.transpose(0, 2, 1)).max(axis=(1, 2)) > slack
        indefinite = np.linalg.eigvalsh(values)[:, 0] < -slack
        for bad, cure in ((lopsided, "symmetric"), (indefinite, "positive semi-definite")):
            centres = self.domain.cell_centres
            self._refuse(key, bad, centres, lambda i: values[i].tolist(), f"make it {cure}")

    def _refuse(
        self, key: str, bad: Mask, points: Floats, shown: Callable[[int], object], cure: str
    ) -> None:
        with agreed(self.domain.comm):
            if bad.any():
                first = int(np.argmax(bad))
                place = ", ".join(f"{x:.6g}" for x in points[first])
                raise InputError(f"{key}: at ({place}) it is {shown(first)}; {cure}")
