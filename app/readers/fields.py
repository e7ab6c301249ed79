"""Field files: one value per cell of a box, turned so that every axis points the mesh's way."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from app.readers.file_cache import FileCache
from app.readers.formats import open_file
from app.readers.formats.common import (
    TURNS,
    FileArray,
    ReadOptions,
    Shape,
    by,
    equal_to,
    rearranged,
)
from app.readers.formats.numpy_files import array_reader
from app.readers.on_disk import DiskValues, large_array
from app.readers.raster import Ground, Raster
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

    @property
    def turns(self) -> frozenset[str]:
        return frozenset(key for key in TURNS if getattr(self, key))


def read_raster(
    source: FieldFile,
    cells: Shape | None,
    cache: FileCache,
    dimension: int | None = None,
    whole: bool = True,
) -> Raster:
    """Read a field file. `dimension` is the mesh's, where its cells are not known.

    Unless it is wanted `whole`, a large plain array stays on the disk, and its values unchecked.
    """
    dimension = len(cells) if cells else dimension
    unscaled = replace(source, scale=1.0, floor=None)
    key, is_shared = (unscaled, cells, dimension), not isinstance(source.file, HeldArray)
    raster = None
    if not whole:
        raster = cache.get(("on disk", *key), lambda: _on_disk(*key, cache), is_shared)
    raster = raster or cache.get(key, lambda: _corrected(*key, cache), is_shared)
    if isinstance(raster.values, DiskValues):
        return replace(
            raster, values=replace(raster.values, scale=source.scale, floor=source.floor)
        )
    scale, cautions = _scale(source, raster)
    with np.errstate(all="ignore"):
        values = raster.values * scale
    if np.isinf(values).any():
        raise ReadError(f"times {source.scale:g} its values overflow; check log10 and scale")
    if source.floor is not None:
        values = np.maximum(values, source.floor)
    return replace(raster, values=values, cautions=(*raster.cautions, *cautions))


def sample(values: Floats | DiskValues, cells: Shape, cell_ids: Integers) -> Floats:
    """The field at the centres of these cells of a mesh that covers the same box."""
    if values.shape == cells[::-1] and isinstance(values, np.ndarray):
        return values.ravel()[cell_ids]
    places = np.unravel_index(cell_ids, cells[::-1])
    axes = zip(places, values.shape, cells[::-1], strict=True)
    return values[tuple((2 * place + 1) * own // (2 * count) for place, own, count in axes)]


def _on_disk(
    source: FieldFile, cells: Shape | None, dimension: int | None, cache: FileCache
) -> Raster | None:
    """Its turns are those of arrays of its indices, which take no memory."""
    if not isinstance(source.file, Path) or source.column or source.shape:
        return None
    array = large_array(source.file, source.format, source.name)
    if array is None or len(array.shape) < (dimension or 0):
        return None
    cache.watch(source.file)
    stored, runs = FileArray(np.broadcast_to(0.0, array.shape)), []
    for index in np.indices(array.shape, sparse=True):
        turned, axes = _orient(np.broadcast_to(index, array.shape), stored, source, dimension)
        steps = np.sign(turned.strides) * np.greater(turned.shape, 1)
        runs.append(
            (int(np.abs(steps).argmax()), int(turned[(0,) * turned.ndim]), int(steps.sum()))
        )
    if cells:
        _check_fit(turned, cells, source, stored)
    values = DiskValues(array, turned.shape, tuple(runs), source.nodata, source.log10)
    return _located(values, axes, stored, source)


def _scale(source: FieldFile, raster: Raster) -> tuple[float, tuple[str, ...]]:
    """What to multiply the values by, and a caution if the case and the file disagree on it."""
    scale, factor = source.scale, raster.factor
    if scale == 1 or factor == 1 or source.log10:
        return scale, ()
    same = math.isclose(scale, factor, rel_tol=1e-6)
    if raster.factor_yields:
        caution = (
            f"scale = {scale:g} is used in place of the factor {factor:g} of its control record; "
            f"to apply both, give scale = {scale * factor:g}"
        )
        return scale / factor, (caution,) * (not same)
    caution = (
        f"its own factor {factor:g} is applied already, and scale applies it again; "
        "remove scale unless that is meant"
    )
    return scale, (caution,) * same


def _corrected(
    source: FieldFile, cells: Shape | None, dimension: int | None, cache: FileCache
) -> Raster:
    """A case that turns a file which tells its own order turns it from the order as stored."""
    keys = sorted(source.turns & _settled(source, cells, cache))
    if not keys:
        return _turned(source, cells, dimension, cache)
    switched_off: dict[str, Any] = dict.fromkeys(keys, False)
    unturned = replace(source, shape=None, **switched_off)
    cure = f"remove {' and '.join(keys)}"
    try:
        told = _turned(unturned, cells, dimension, cache)
    except ReadError:
        told = None
    try:
        own_cells = cells or (told.values.shape[::-1] if told and not source.resample else None)
        turned = _turned(source, own_cells, dimension, cache, as_stored=True)
    except ReadError:
        if told is None:
            raise
        raise ReadError(f"it tells the order of its cells itself; {cure}") from None
    if told and np.array_equal(told.whole, turned.whole, equal_nan=True):
        return replace(told, on_map=False, edges=())  # such a file is stretched
    caution = (
        f"with {' and '.join(keys)} its values do not lie where the file itself says; "
        f"{cure} to follow the file"
    )
    if told and told.values.shape == turned.values.shape:
        turned = replace(turned, size=told.size, origin=told.origin)
    return replace(turned, cautions=(caution,))


def _settled(source: FieldFile, cells: Shape | None, cache: FileCache) -> frozenset[str]:
    """The turns on which the file has a word of its own."""
    if not source.turns:
        return frozenset()
    file = source.file
    if isinstance(file, tuple):
        file, cells = file[0], cells and cells[:2]
        source = replace(source, shape=source.shape and source.shape[:2])
    try:
        return _read(source, file, cells, cache, as_stored=True).settles
    except ReadError:
        return frozenset()


def _turned(
    source: FieldFile,
    cells: Shape | None,
    dimension: int | None,
    cache: FileCache,
    as_stored: bool = False,
) -> Raster:
    if isinstance(source.file, tuple):
        stored = _stacked(source, source.file, cells, cache, as_stored)
        source = replace(source, layer=source.layer and 1)
    else:
        stored = _stored(source, source.file, cells, cache, as_stored)
    if stored.not_layers and len(stored.values) > 1 and not source.layer:
        raise ReadError(
            f'its axis "{stored.not_layers}" is a time, not a depth; choose one with layer = 1'
        )
    raw, axes = _orient(stored.values, stored, source, dimension)
    missing = np.zeros(raw.shape, bool) if source.nodata is None else equal_to(raw, source.nodata)
    if stored.written is not None and source.nodata is not None:
        missing |= equal_to(_orient(stored.written, stored, source, dimension)[0], source.nodata)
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
    return _located(np.ascontiguousarray(np.where(missing, np.nan, values)), axes, stored, source)


def _located(
    values: Floats | DiskValues, axes: list[int], stored: FileArray, source: FieldFile
) -> Raster:
    """The values with their place. `axes` gives the file's axis for each of the mesh's."""

    def along_mesh(numbers: tuple[float, ...] | None) -> Floats:
        return np.array([*(numbers or ()), *[np.nan] * 3])[axes]

    extent = along_mesh(stored.spacing) * values.shape[::-1]
    extent, start = np.array([float(f"{x:.15g}") for x in extent]), along_mesh(stored.origin)
    size = None if stored.in_degrees or np.isnan(extent).any() else tuple(extent.tolist())
    origin = tuple(start.tolist()) if size and stored.origin else None
    if not stored.on_map:
        start[np.equal(axes, 2)] = np.nan  # the z of such a file starts where its writer chose
    ground = Ground(start, extent, stored.from_coordinates, stored.in_degrees)
    # The z of a section is the y of a 2D mesh.
    given = {"layer"} if source.layer else set()
    given |= source.turns | (
        {"flip_z"} if source.layer or (source.flip_y and axes[1] == 2) else set()
    )
    notices = [*stored.notices, *(text for key, text in stored.advice if key not in given)]
    edges = [(*stored.edges, None, None, None)[axis] for axis in axes]
    edges = [e if count > 1 else None for e, count in zip(edges, values.shape[::-1], strict=True)]
    if stored.uneven and source.resample:  # a deck has no place on the map, and is stretched
        edges = [None] * len(edges)
    for place, own in enumerate(edges):
        is_flipped = (source.flip_y and place == 1) != (source.flip_z and axes[place] == 2)
        edges[place] = -own[::-1] if own is not None and is_flipped else own
    told = len(notices)
    for axis, own in zip(axes, edges, strict=True):
        if own is not None and not source.resample and not stored.uneven:
            notices.append(
                f"its cells are unequal along {'xyz'[axis]} (from {np.diff(own).min():g} to "
                f"{np.diff(own).max():g}), but the mesh's are all alike; resample = true takes "
                "each value by position"
            )
    return Raster(
        values,
        size,
        origin,
        stored.on_map and not source.transpose,
        tuple(notices),
        ground=None if source.transpose or np.isnan(extent).all() else ground,
        edges=tuple(None if own is None else (own - own[0]) / np.ptp(own) for own in edges),
        factor=stored.factor,
        factor_yields=stored.factor_yields,
        negative_is_active=stored.negative_is_active,
        uneven=stored.uneven | frozenset(notices[told:]),
        is_plain=not (stored.north_first or stored.spacing or stored.settles or source.turns),
    )


def _read(
    source: FieldFile,
    file: Path | HeldArray,
    cells: Shape | None,
    cache: FileCache,
    as_stored: bool,
) -> FileArray:
    if source.shape:
        check_count(math.prod(source.shape))
    if isinstance(file, HeldArray):
        read = array_reader(file.values)
    else:
        keys = (file, source.format, source.decimal)
        read = cache.get(keys, lambda: open_file(*keys, cache.load))
    own_cells = cells[::-1] if cells and source.transpose else cells
    expected = None if source.resample else own_cells
    return read(ReadOptions(source.name, source.column, source.shape, expected, as_stored))


def _stored(
    source: FieldFile,
    file: Path | HeldArray,
    cells: Shape | None,
    cache: FileCache,
    as_stored: bool,
) -> FileArray:
    """The file's array in two or three dimensions."""
    stored = _read(source, file, cells, cache, as_stored)
    own_cells = cells[::-1] if cells and source.transpose else cells
    if stored.doubt and stored.values.shape[::-1] != own_cells:
        raise NoShape(stored.doubt)
    if stored.has_shape:
        own = stored.values.shape[::-1]
        if source.shape and [n for n in source.shape if n > 1] != [n for n in own if n > 1]:
            raise ReadError(f"it gives its own shape, {by(own)}; remove shape")
        return stored
    values = _arrange(stored.values, source, own_cells)
    return rearranged(stored, lambda part: part.reshape(values.shape))


def _stacked(
    source: FieldFile,
    files: tuple[Path, ...],
    cells: Shape | None,
    cache: FileCache,
    as_stored: bool,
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
            layer = _stored(each, file, cells and cells[:2], cache, as_stored)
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
    written = [s.values if s.written is None else s.written for s in layers]
    # FloPy numbers its files from the top, in whichever order they are listed.
    numbers = [int(n[1]) for file in files if (n := re.search(r"layer_?(\d{1,9})\.", file.name))]
    upwards = bool(first.settles) and len(numbers) > 1 and numbers[0] > numbers[-1]
    return replace(
        first,
        top_first=first.top_first and not upwards,
        written=np.concatenate([part.ravel() for part in written]).reshape(shape),
        factor=first.factor if len({s.factor for s in layers}) == 1 else 1.0,
        spacing=first.spacing and (first.spacing[:2] if first.from_coordinates else first.spacing),
        values=np.concatenate([s.values.ravel() for s in layers]).reshape(shape),
        missing=np.concatenate([blank.ravel() for blank in blanks]).reshape(shape),
        has_shape=True,
        notices=tuple(dict.fromkeys(notice for s in layers for notice in s.notices)),
        layers=tuple(zip((file.name for file in files), layers, strict=True)),
    )


def _conventions(stored: FileArray) -> tuple[object, ...]:
    known = stored.on_map and stored.origin and stored.spacing
    place = f"{(stored.origin or ())[:2]} {(stored.spacing or ())[:2]}" if known else None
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
