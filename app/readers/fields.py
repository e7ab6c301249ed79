"""Field files: one value per cell of a box, turned so that every axis points the mesh's way."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from app.readers.file_cache import FileCache
from app.readers.formats import open_file
from app.readers.formats.common import FileArray, ReadOptions, Shape, by, equal_to
from app.readers.formats.numpy_files import array_reader
from app.readers.text import NoShape, ReadError, check_count
from app.runtime.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class HeldArray:
    """A script's array, which stands in for a .npy file."""

    values: Floats

    def __str__(self) -> str:
        return "the array"


@dataclass(frozen=True)
class FieldFile:
    """The keys of a field's table in the case file, in the order in which they act."""

    file: Path | HeldArray | tuple[Path, ...]
    format: str | None = None
    decimal: str | None = None
    name: str | None = None
    column: int | None = None
    shape: Shape | None = None
    layer: int | None = None
    transpose: bool = False
    flip_y: bool = False
    flip_z: bool = False
    nodata: float | None = None
    log10: bool = False
    scale: float = 1.0
    floor: float | None = None
    resample: bool = False

    @property
    def label(self) -> str:
        if isinstance(self.file, tuple):
            return f"{self.file[0]} and {len(self.file) - 1} more"
        return str(self.file)


@dataclass(frozen=True, eq=False)
class Raster:
    """A field on a lattice of cells, with its size and place if the file gives them."""

    values: Floats  # indexed [z,] y, x, with NaN for no data
    size: tuple[float, ...] | None
    origin: tuple[float, ...] | None
    on_map: bool
    notices: tuple[str, ...]

    def covers(self, low: Floats, high: Floats) -> bool:
        """Whether it has a place on the map, and this box lies in it."""
        if not self.on_map or not self.size or not self.origin or len(self.size) != len(low):
            return False
        slack = 1e-3 * np.divide(self.size, self.values.shape[::-1])  # headers are rounded
        end = np.add(self.origin, self.size)
        return bool((low >= self.origin - slack).all() and (high <= end + slack).all())

    def at(self, points: Floats, low: Floats, high: Floats) -> Floats:
        """The values at points: by position if it covers this box, and else stretched over it."""
        start, size = low, high - low
        if self.covers(low, high):
            start, size = np.array(self.origin), np.array(self.size)
        counts = np.array(self.values.shape[::-1])
        # A centre on an edge goes to the upper cell, whatever rounding has done to it.
        index = np.floor((points - start) / size * counts + 1e-6).astype(np.int64)
        return self.values[tuple(np.clip(index, 0, counts - 1).T[::-1])]


def read_raster(
    source: FieldFile, cells: Shape | None, cache: FileCache, dimension: int | None = None
) -> Raster:
    """Read a field file. `dimension` is the mesh's, where its cells are not known."""
    dimension = len(cells) if cells else dimension
    unscaled = replace(source, scale=1.0, floor=None)
    raster = cache.get(
        (unscaled, cells, dimension), lambda: _turned(unscaled, cells, dimension, cache)
    )
    with np.errstate(all="ignore"):
        values = raster.values * source.scale
    if np.isinf(values).any():
        raise ReadError(f"times {source.scale:g} its values overflow; check log10 and scale")
    return replace(
        raster, values=values if source.floor is None else np.maximum(values, source.floor)
    )


def sample(values: Floats, cells: Shape, cell_ids: Integers) -> Floats:
    """The field at the centres of these cells of a mesh that covers the same box."""
    if values.shape == cells[::-1]:
        return values.ravel()[cell_ids]
    places = np.unravel_index(cell_ids, cells[::-1])
    axes = zip(places, values.shape, cells[::-1], strict=True)
    return values[tuple((2 * place + 1) * own // (2 * count) for place, own, count in axes)]


def _turned(
    source: FieldFile, cells: Shape | None, dimension: int | None, cache: FileCache
) -> Raster:
    if isinstance(source.file, tuple):
        stored = _stacked(source, source.file, cells, cache)
        source = replace(source, layer=source.layer and 1)
    else:
        stored = _stored(source, source.file, cells, cache)
    raw, axes = _orient(stored.values, stored, source, dimension)
    missing = np.zeros(raw.shape, bool) if source.nodata is None else equal_to(raw, source.nodata)
    if stored.missing is not None:
        missing |= _orient(stored.missing, stored, source, dimension)[0]
    if cells:
        _check_fit(raw, cells, source, stored)
    with np.errstate(all="ignore"):
        values = 10.0**raw if source.log10 else raw
    if (bad := ~np.isfinite(values) & ~missing).any():
        numbers = np.arange(stored.values.size).reshape(stored.values.shape)
        place = tuple(np.argwhere(bad)[0])
        line = stored.place_of(int(_orient(numbers, stored, source, dimension)[0][place]))
        cure = f"give every cell a finite number, or add nodata = {raw[place]} to make it inactive"
        raise ReadError(
            f"{line}cell {tuple(int(i) + 1 for i in place[::-1])}, counted from 1 with x first, "
            f"is {values[place]}; {'check log10' if np.isfinite(raw[place]) else cure}"
        )
    if missing.all():
        raise ReadError("every cell is marked as having no data; check nodata, layer and the file")
    size = origin = None
    if stored.spacing and max(axes) < len(stored.spacing):
        size = tuple(
            float(f"{stored.spacing[axis] * count:.15g}")
            for axis, count in zip(axes, values.shape[::-1], strict=True)
        )
        origin = tuple(stored.origin[axis] for axis in axes) if stored.origin else None
    values = np.ascontiguousarray(np.where(missing, np.nan, values))
    return Raster(values, size, origin, stored.on_map and not source.transpose, stored.notices)


def _stored(
    source: FieldFile, file: Path | HeldArray, cells: Shape | None, cache: FileCache
) -> FileArray:
    """The file's array in two or three dimensions."""
    if source.shape:
        check_count(math.prod(source.shape))
    if isinstance(file, HeldArray):
        read = array_reader(file.values)
    else:
        keys = (file, source.format, source.decimal)
        read = cache.get(keys, lambda: open_file(*keys, cache.load))
    own_cells = cells[::-1] if cells and source.transpose else cells
    expected = None if source.resample else own_cells
    stored = read(ReadOptions(source.name, source.column, source.shape, expected))
    if stored.doubt and stored.values.shape[::-1] != own_cells:
        raise NoShape(stored.doubt)
    if stored.has_shape:
        own = stored.values.shape[::-1]
        if source.shape and [n for n in source.shape if n > 1] != [n for n in own if n > 1]:
            raise ReadError(f"it gives its own shape, {by(own)}; remove shape")
        return stored
    values = _arrange(stored.values, source, own_cells)
    missing = None if stored.missing is None else stored.missing.reshape(values.shape)
    return replace(stored, values=values, missing=missing)


def _stacked(
    source: FieldFile, files: tuple[Path, ...], cells: Shape | None, cache: FileCache
) -> FileArray:
    """With `layer`, that one file alone."""
    if source.shape and source.shape[2:] not in ((), (len(files),)):
        raise ReadError(f"there are {len(files)} files for {source.shape[2]} layers; correct shape")
    if source.layer:
        _check_layer(source.layer, len(files))
        files = files[source.layer - 1 : source.layer]
    each, layers = replace(source, shape=source.shape and source.shape[:2]), list[FileArray]()
    for file in files:
        try:
            layer = _stored(each, file, cells and cells[:2], cache)
            first, own = (layers or [layer])[0], layer.values.shape
            if math.prod(own[:-2]) > 1:
                raise ReadError(f"it has {own[0]} layers; list files of one layer each")
            if own[-2:] != first.values.shape[-2:]:
                raise ReadError(
                    f"it has {by(own[::-1])} values, unlike {files[0].name}; correct it"
                )
            if _conventions(layer) != _conventions(first):
                raise ReadError(
                    f"its format or its place differs from that of {files[0].name}; "
                    "export all layers alike"
                )
            check_count(layer.values.size * len(files))
        except ReadError as error:
            raise type(error)(f"{file.name}: {error}") from None
        layers.append(layer)
    shape = (len(layers), *first.values.shape[-2:])
    blanks = [np.zeros(shape[1:], bool) if s.missing is None else s.missing for s in layers]
    return replace(
        first,
        values=np.concatenate([s.values.ravel() for s in layers]).reshape(shape),
        missing=np.concatenate([blank.ravel() for blank in blanks]).reshape(shape),
        has_shape=True,
        notices=tuple(dict.fromkeys(notice for s in layers for notice in s.notices)),
        layers=tuple(zip((file.name for file in files), layers, strict=True)),
    )


def _conventions(stored: FileArray) -> tuple[object, ...]:
    place = (stored.origin, stored.spacing) if stored.on_map else None
    return stored.north_first, stored.top_first, place


def _check_layer(layer: int, count: int) -> None:
    if layer > count:
        raise ReadError(f"it has {count} layers, so no layer {layer}; correct layer")


def _orient(
    values: np.ndarray, stored: FileArray, source: FieldFile, dimension: int | None
) -> tuple[np.ndarray, list[int]]:
    """A view along the mesh's axes, and the file's axis that each of them is."""
    axes = list(range(values.ndim))
    if stored.north_first:
        values = np.flip(values, axis=-2)
    if source.layer is not None:
        if values.ndim != 3:
            raise ReadError("it has no layers; remove layer, or give shape = [nx, ny, nz]")
        _check_layer(source.layer, len(values))
        values = values[source.layer - 1 : source.layer]
        if dimension != 3:
            values, axes = values[0], axes[:2]
    if source.flip_z and values.ndim == 2:
        raise ReadError("it is one layer, with no z to flip; remove flip_z")
    if values.ndim == 3 and stored.top_first != source.flip_z:
        values = values[::-1]
    if values.ndim == 3 and dimension == 2 and 1 in values.shape:  # a map, or a vertical section
        del axes[2 - (thin := values.shape.index(1))]
        values = values.squeeze(thin)
    if source.transpose and isinstance(source.file, tuple):  # each layer on its own
        values, axes = values.swapaxes(-1, -2), [axes[1], axes[0], *axes[2:]]
    elif source.transpose:
        values, axes = values.T, axes[::-1]
    if source.flip_y:
        values = np.flip(values, axis=-2)
    if values.ndim == 2 and dimension == 3:
        values, axes = values[None], [*axes, 2]
    return values, axes


def _arrange(array: Floats, source: FieldFile, cells: Shape | None) -> Floats:
    """Give a flat list its shape. A matrix is never folded into another matrix unasked."""
    flat = array.size == max(array.shape)
    shape = source.shape or cells
    if shape is None:
        if flat:
            raise NoShape(
                "a flat list does not tell its shape; give mesh.cells, or shape = [nx, ny]"
            )
        return array
    stacked = len(shape) == 3 and array.shape == (shape[1] * shape[2], shape[0])
    if not (flat or stacked or source.shape):
        return array
    if array.size != math.prod(shape):
        raise ReadError(
            f"it has {array.size} values, but {by(shape)} cells need {math.prod(shape)}; "
            + _cure_for_count(array, math.prod(shape), source)
        )
    if not flat and array.shape == shape != shape[::-1]:
        raise ReadError(f"it is a matrix of {by(shape[::-1])}; drop shape, add transpose = true")
    return array.reshape(shape[::-1])


def _cure_for_count(array: Floats, needed: int, source: FieldFile) -> str:
    if array.ndim == 2 and len(array) == needed:
        return "choose one of its columns with column = 1"
    if source.shape:
        return "correct shape"
    return "correct mesh.cells, or give the list's own shape = [nx, ny] with resample = true"


def _check_fit(values: Floats, cells: Shape, source: FieldFile, stored: FileArray) -> None:
    own = values.shape[::-1]
    listed = not stored.has_shape and own[1:] == (math.prod(cells),) and own[0] < 10
    if own == cells or (source.resample and len(own) == len(cells) and not listed):
        return
    if own == ((cells[1], cells[0], *cells[2:]) if isinstance(source.file, tuple) else cells[::-1]):
        cure = "its rows run along y, so " + (
            "remove transpose" if source.transpose else "add transpose = true"
        )
        if stored.north_first and not stored.on_map:
            cure += f", or shape = {list(cells)} if its rows wrap over lines"
    elif listed:
        cure = 'choose a column with column = 1, or add decimal = "," if commas mark decimals'
    elif len(own) > len(cells):
        cure = "choose a layer with layer = 1"
    elif values.size == math.prod(cells) and not stored.has_shape:
        cure = f"if it is a flat list wrapped over lines, add shape = {list(cells)}"
    else:
        cure = "correct mesh.cells, or add resample = true"
    raise ReadError(
        f"it has {by(own)} = {values.size} values (x first), "
        f"but the mesh has {by(cells)} = {math.prod(cells)} cells; {cure}"
    )
