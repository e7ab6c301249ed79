"""Fields, vectors and tensors as the case file writes them."""

import contextlib
import dataclasses
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from app.case import table as checks
from app.case.formula import Formula, FormulaError, ParametricText, names_in, parse_formula
from app.case.schema import Box, Field, Flow, MeshFile, Regions, Tensor, Time, Vector
from app.case.series import parse_series
from app.case.table import Table, list_of, refuse
from app.readers.along_axis import read_column
from app.readers.fields import FieldFile, HeldArray, read_raster
from app.readers.file_cache import current_cache
from app.readers.formats import FORMATS
from app.readers.formats.common import Shape
from app.readers.modflow6.model import FlowModel
from app.readers.raster import Raster
from app.readers.text import ReadError
from app.runtime.arrays import Floats
from app.runtime.errors import InputError


@dataclass(frozen=True)
class FieldParser:
    """The checks, for `Table.get`, that turn values into fields."""

    dimension: int
    folder: Path
    time: Callable[[], Time] | None = None  # gives the table [time], which a series needs
    flow_model: FlowModel | None = None

    def steady(self, value: Any, key: str) -> Field:
        """A field in space."""
        return self._field(value, key, "xyz"[: self.dimension])

    def unsteady(self, value: Any, key: str) -> Field:
        """A field in space and time."""
        return self._field(value, key, "xyz"[: self.dimension] + "t")

    def in_time(self, value: Any, key: str) -> Field:
        """A number, a formula in t, or a series."""
        if isinstance(value, list) or (isinstance(value, dict) and "series" not in value):
            refuse(key, value, "give a number, a formula in t, or { series = ... }")
        return self._field(value, key, "t")

    def at_nodes(self, value: Any, key: str) -> Field:
        """A number, a formula in space and time, or a series."""
        if isinstance(value, list) or (isinstance(value, dict) and "series" not in value):
            refuse(key, value, "give a number, a formula or { series = ... }")
        if (found := self.unsteady(value, key)).is_cellwise:
            refuse(key, value, "the layers are not level, so give a formula without z")
        return found

    def initial(self, value: Any, key: str) -> Field:
        """A field at t = 0. Its formula may have t."""
        parse = self.steady if isinstance(value, dict) and "series" in value else self.unsteady
        return parse(value, key)

    def point(self, value: Any, key: str) -> tuple[float, ...]:
        """One coordinate per axis."""
        return self.per_axis(checks.number)(value, key)

    def cell(self, value: Any, key: str) -> tuple[int, ...]:
        """A layer, a row and a column of the flow model, which has water there."""
        if not (model := self.flow_model):
            raise InputError(f"{key}: it is for the cells of [modflow]; give a point with at")
        found, shape = list_of(checks.whole(1), 3)(value, key), model.grid.cells[::-1]
        if any(np.greater(found, shape)):
            refuse(key, value, "the model has {} layer(s), {} rows and {} columns".format(*shape))
        if not model.fullest[number := model.grid.number(found)]:
            state = "dry" if model.grid.domain[number] > 0 else "inactive"
            layers = range(1, shape[0] + 1)
            wet = [n for n in layers if model.fullest[model.grid.number((n, *found[1:]))]]
            cure = (
                f"layer {wet[0]} is the highest with water" if wet else "rows count from the north"
            )
            refuse(key, value, f"that cell is {state} ({cure}), so give another")
        return found

    def on_cells(self, values: Floats, key: str) -> Field:
        """The field with these values in the cells of the flow model."""
        assert self.flow_model
        grid = self.flow_model.grid
        array = grid.turned(values).reshape(grid.cells[self.dimension - 1 :: -1])
        return Field(FieldFile(HeldArray(array), flip_y=True, flip_z=self.dimension == 3), key)

    def per_axis[T](self, check: checks.Check[T]) -> checks.Check[tuple[T, ...]]:
        """The check for one value per axis. Along one axis, it needs no brackets."""

        def each(value: Any, key: str) -> tuple[T, ...]:
            is_bare = self.dimension == 1 and not isinstance(value, list)
            return list_of(check, self.dimension)([value] if is_bare else value, key)

        return each

    def vector(self, value: Any, key: str) -> Vector:
        """One field per axis; 0 stands for all of them."""
        if value == 0 and not isinstance(value, bool):
            value = [0] * self.dimension
        return self.per_axis(self.steady)(value, key)

    def flow(self, value: Any, key: str) -> Flow:
        """A vector, or "darcy"."""
        if isinstance(value, str) and (self.dimension > 1 or value.lower() == "darcy"):
            checks.choice("darcy")(value, key)
            return "darcy"
        return self.vector(value, key)

    def tensor(self, value: Any, key: str) -> Tensor:
        """A scalar, a diagonal, or rows of fields."""
        if not isinstance(value, list) or self._is_column(value):
            return self.steady(value, key)
        if any(isinstance(row, list) for row in value):
            return list_of(list_of(self.steady, self.dimension), self.dimension)(value, key)
        return self.vector(value, key)

    def _is_column(self, value: Any) -> bool:
        """Whether it lists a number for each cell of a box with one axis."""
        is_long = self.dimension == 1 and isinstance(value, list) and len(value) > 1
        return is_long and all(type(item) in (int, float, ParametricText) for item in value)

    def _field(self, value: Any, key: str, variables: str) -> Field:
        if self._is_column(value):
            cells = [checks.number(own, key) if isinstance(own, str) else own for own in value]
            value = {"file": HeldArray(np.array(cells, float))}
        if isinstance(value, dict) and "series" in value:
            if "t" not in variables or not self.time:
                raise InputError(f"{key}: it cannot vary in time; give a number, formula or file")
            return Field(parse_series(value, key, self.folder, self.time()), key)
        if isinstance(value, dict) and "regions" in value:
            return Field(self._regions(value, key, variables), key)
        if isinstance(value, dict) and "layers" in value:
            return self._by_layer(value, key)
        if isinstance(value, dict):
            return self._in_every_layer(file := self._file(value, key), key) or Field(file, key)
        if isinstance(value, list):
            cure = ", or one per layer as { layers = [...] }" * bool(self.flow_model)
            refuse(key, value, "give one number, formula or { file = ... }" + cure)
        if not isinstance(value, str):
            return Field(checks.number(value, key), key)
        try:
            formula = parse_formula(value, variables)
        except FormulaError as error:
            if re.search(r"\w\.[A-Za-z]\w{1,5}$", value):
                refuse(key, value, f'a file is given as {{ file = "{value}" }}')
            raise InputError(f"{key}: {error}") from None
        if "z" in formula.variables and self.flow_model and self.flow_model.is_stack:
            return self._by_elevation(formula, key)
        is_number = names_in(value) and isinstance(value, ParametricText) and not formula.variables
        return Field(checks.number(value, key) if is_number else formula, key)

    def _in_every_layer(self, source: FieldFile, key: str) -> Field | None:
        """The field of one array of rows and columns, in a flow model that has several layers."""
        if not (model := self.flow_model) or self.dimension == 2 or source.resample:
            return None
        with contextlib.suppress(InputError):
            load_raster(source, key, model.grid.cells)
            return None
        with contextlib.suppress(InputError):
            raster = load_raster(source, key, model.grid.cells[:2], whole=True)
            if raster.values.shape == model.grid.cells[1::-1] and not source.layer:
                values = np.tile(raster.whole, (model.grid.cells[2], 1, 1))
                return Field(
                    FieldFile(HeldArray(values), nodata=np.nan, flip_z=not raster.is_plain), key
                )
        return None

    def _by_layer(self, value: Any, key: str) -> Field:
        if not self.flow_model:
            raise InputError(
                f"{key}.layers: it is for the layers of [modflow]; give a formula in z"
            )
        *plane, count = self.flow_model.grid.cells
        values = Table(value, key, ["layers"], self.folder).get(
            "layers", list_of(checks.number, count)
        )
        return self.on_cells(np.repeat(values[::-1], np.prod(plane)), key)

    def _by_elevation(self, formula: Formula, key: str) -> Field:
        """The mesh's z is not the elevation, so the formula is taken at the model's own centres."""
        assert self.flow_model
        values = formula(self.flow_model.centres)
        if "t" in formula.variables or not np.isfinite(values[self.flow_model.is_active]).all():
            cure = "without t" if "t" in formula.variables else "that is finite there"
            raise InputError(
                f"{key}: the layers are not level, so a formula in z is taken once in each of the "
                f"model's cells; give one {cure}"
            )
        return self.on_cells(np.where(self.flow_model.is_active, values, 0), key)

    def _regions(self, value: Any, key: str, variables: str) -> Regions:
        parts = Table(value, key, ["regions"], self.folder).content["regions"]
        if not isinstance(parts, dict) or any(isinstance(p, dict) for p in parts.values()):
            refuse(f"{key}.regions", parts, "give each a number or a formula, as { sand = 10 }")
        return Regions(
            {n: self._field(p, f"{key}.regions.{n}", variables) for n, p in parts.items()}
        )

    def _file(self, value: Any, key: str) -> FieldFile:
        table = Table(value, key, [f.name for f in dataclasses.fields(FieldFile)], self.folder)
        if "name" in value and "column" in value:
            raise InputError(f"{key}: name and column both choose a column; keep one")

        def paths(file: Any, key: str) -> Path | HeldArray | tuple[Path, ...]:
            if isinstance(file, list):
                return list_of(table.path)(file, key)
            return file if isinstance(file, HeldArray) else table.path(file, key)

        def mark(number: Any, key: str) -> float:
            return number if isinstance(number, float) else checks.number(number, key)

        return FieldFile(
            file=table.get("file", paths),
            format=table.optional("format", checks.choice(*FORMATS)),
            decimal=table.optional("decimal", checks.choice(".", ",")),
            name=table.optional("name", checks.text),
            column=table.optional("column", checks.whole(1)),
            shape=table.optional("shape", list_of(checks.whole(1), 2, 3)),
            layer=table.optional("layer", checks.whole(1)),
            transpose=table.get("transpose", checks.flag, False),
            flip_y=table.get("flip_y", checks.flag, False),
            flip_z=table.get("flip_z", checks.flag, False),
            nodata=table.optional("nodata", mark),
            log10=table.get("log10", checks.flag, False),
            scale=table.get("scale", checks.number, 1),
            floor=table.optional("floor", checks.number),
            resample=table.get("resample", checks.flag, False),
        )


def scaled(tensor: Any, factor: float, mesh: Box | MeshFile) -> Any:
    """A field, or each field of a tensor, times a positive number."""
    if isinstance(tensor, tuple):
        return tuple(scaled(part, factor, mesh) for part in tensor)
    value = tensor.value
    if isinstance(value, Formula):
        try:
            value = parse_formula(f"{factor!r} * ({value.text})", "xyz")
        except FormulaError as error:
            raise InputError(f"{tensor.key}: {error}") from None
    elif isinstance(value, Regions):
        value = Regions({name: scaled(part, factor, mesh) for name, part in value.regions.items()})
    elif isinstance(value, FieldFile):
        floor = None if value.floor is None else factor * value.floor
        cells = mesh.cells if isinstance(mesh, Box) else None
        if value.scale == 1 and not value.log10 and (cells or value.resample):
            raster = load_raster(value, tensor.key, cells, mesh.dimension)
            factor *= raster.factor if raster.factor_yields else 1.0  # `scale` will replace it
        value = dataclasses.replace(value, scale=factor * value.scale, floor=floor)
    else:
        value = factor * value
    return Field(value, tensor.key)


def fields_in(part: object) -> Iterator[Field]:
    """Every field in a part of a case."""
    if isinstance(part, Field):
        yield part
    elif isinstance(part, tuple):
        for item in part:
            if not isinstance(item, float):  # a table of layers may hold a million
                yield from fields_in(item)
    elif isinstance(part, dict):
        yield from fields_in(tuple(part.values()))
    elif dataclasses.is_dataclass(part) and not isinstance(part, FlowModel):
        yield from fields_in(tuple(vars(part).values()))


def file_fields(part: object) -> Iterator[tuple[str, FieldFile]]:
    """The key and the source of every field that is read from a file."""
    return ((f.key, f.value) for f in fields_in(part) if isinstance(f.value, FieldFile))


def load_raster(
    source: FieldFile,
    key: str,
    cells: Shape | None,
    dimension: int | None = None,
    whole: bool = False,
) -> Raster:
    """A field file's values, as `read_raster` gives them."""
    with reading(source, key):
        if (len(cells) if cells else dimension) == 1:
            return read_column(source, cells, current_cache())
        return read_raster(source, cells, current_cache(), dimension, whole)


@contextmanager
def reading(source: FieldFile, key: str) -> Iterator[None]:
    """A block whose errors in reading this file name it and its key."""
    try:
        yield
    except ReadError as error:
        raise InputError(f"{key}: {source.label}: {error}") from None
