"""A case's fields as checked values on this rank's cells and nodes."""

from collections.abc import Callable

import numpy as np

from app.case.fields import load_raster, reading
from app.case.formula import Formula
from app.case.schema import Field, Regions, Tensor, Vector
from app.model.active_cells import on_box
from app.model.geometry import Geometry
from app.readers.fields import FieldFile
from app.runtime.arrays import Floats, Mask
from app.runtime.errors import InputError, agreed, suggest

_ROUNDING = 1e-12  # of a tensor's largest entry


class FieldSampler:
    """Evaluates fields on a geometry. Every method is collective, and refuses on all ranks."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry, partition = geometry, geometry.partition
        self.comm, self.centres = partition.comm, partition.cells.centres
        self._kept: dict[FieldFile, Floats] = {}

    def at_cells(self, field: Field, time: float = 0.0) -> Floats:
        """A field's value in each cell."""
        if isinstance(field.value, Regions):
            return self._by_region(field.key, field.value, time)
        if isinstance(field.value, FieldFile):
            return self._from_file(field.key, field.value)
        return self.at_points(field, self.centres, time)

    def cell_data(self, field: Field, time: float = 0.0) -> Floats:
        """An initial value or a source in each cell. It is kept when its file is let go."""
        if not isinstance(field.value, FieldFile):
            return self.at_cells(field, time)
        if field.value not in self._kept:
            self._kept[field.value] = self.at_cells(field)
        return self._kept[field.value]

    def _from_file(self, key: str, source: FieldFile) -> Floats:
        grid, partition = self.geometry.grid, self.geometry.partition
        dimension = partition.cells.dimension
        if grid is None and not source.resample:
            raise InputError(
                f"{key}: a field file holds the cells of a box; on a Gmsh mesh add "
                "resample = true, which lays it over the box around the mesh"
            )
        with agreed(self.comm):
            raster = load_raster(source, key, grid.uncut.cells if grid else None, dimension)
            if raster.values.ndim != dimension:
                raise InputError(
                    f"{key}: it has {raster.values.ndim} axes, unlike the mesh; "
                    "correct layer or shape"
                )
        bounds = partition.bounds
        with agreed(self.comm), reading(source, key):
            if grid:
                values = on_box(source, raster, grid, partition.cell_ids)
            else:
                values = raster.at(self.centres, *bounds)
        cure = "fill the gap in the file, or leave that part out of the mesh"
        self._refuse(key, np.isnan(values), self.centres, lambda _: "without data", cure)
        return values

    def _by_region(self, key: str, field: Regions, time: float) -> Floats:
        centres, regions = self.centres, self.geometry.regions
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

    def vector(self, fields: Vector) -> Floats:
        """A vector per cell."""
        return np.stack([self.at_cells(field) for field in fields], axis=1)

    def non_negative(self, field: Field) -> Floats:
        """A value of 0 or more per cell."""
        values = self.at_cells(field)
        cure = "it must not be negative: correct it"
        if isinstance(field.value, FieldFile):
            cure += ", add log10 = true for logarithms, or name a no-data value with nodata"
        self._refuse(field.key, values < 0, self.centres, lambda i: values[i], cure)
        return values

    def positive(self, field: Field) -> Floats:
        """A value above 0 per cell."""
        values, cure = self.non_negative(field), "it must be above 0: correct it"
        if isinstance(field.value, FieldFile):
            cure += ", add floor = the least value to use, or nodata = 0 to leave such cells out"
        self.refuse_where(field.key, values == 0, values, cure)
        return values

    def refuse_where(self, key: str, bad: Mask, values: Floats, cure: str) -> None:
        """Refuse the first of these cells, if any rank has one, with its place and its value."""
        self._refuse(key, bad, self.centres, lambda i: f"{values[i]:.9g}", cure)

    def tensor(self, tensor: Tensor) -> Floats:
        """A scalar per cell, or a symmetric positive semi-definite matrix per cell."""
        if isinstance(tensor, Field):
            return self._diagonal_entry(tensor)
        size = self.centres.shape[1]
        values = np.zeros((len(self.centres), size, size))
        rows: tuple[Field | Vector, ...] = tensor
        for i, row in enumerate(rows):
            if isinstance(row, Field):
                values[:, i, i] = self._diagonal_entry(row)
                continue
            values[:, i] = self.vector(row)
            if i == size - 1:
                self._check_full_tensor(values, row[0].key.rsplit(".", 2)[0])
                values = (values + values.transpose(0, 2, 1)) / 2
        return values

    def _diagonal_entry(self, field: Field) -> Floats:
        values = self.non_negative(field)
        if isinstance(field.value, FieldFile) and field.value.floor is None:
            cure = "add floor = the least value to use, or nodata = 0 to make such cells inactive"
            self._refuse(field.key, values == 0, self.centres, lambda _: 0, cure)
        return values

    def _check_full_tensor(self, values: Floats, key: str) -> None:
        slack = _ROUNDING * np.abs(values).max(axis=(1, 2))
        lopsided = np.abs(values - values.transpose(0, 2, 1)).max(axis=(1, 2)) > slack
        indefinite = np.linalg.eigvalsh(values)[:, 0] < -slack
        for bad, cure in ((lopsided, "symmetric"), (indefinite, "positive semi-definite")):
            centres = self.centres
            self._refuse(key, bad, centres, lambda i: values[i].tolist(), f"make it {cure}")

    def _refuse(
        self, key: str, bad: Mask, points: Floats, shown: Callable[[int], object], cure: str
    ) -> None:
        with agreed(self.comm):
            if bad.any():
                first = int(np.argmax(bad))
                place = ", ".join(f"{x:.6g}" for x in points[first])
                raise InputError(f"{key}: at ({place}) it is {shown(first)}; {cure}")
