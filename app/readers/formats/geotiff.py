"""GeoTIFF rasters, with GDAL's tags for no data, scale and offset. No file beside one is read."""

import contextlib
import functools
import io
import logging
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any
from xml.etree import ElementTree

import numpy as np

from app.readers.formats.common import (
    FileArray,
    Reader,
    ReadOptions,
    check_array,
    equal_to,
    pick_column,
    rearranged,
)
from app.readers.formats.esri import USUAL_NO_DATA
from app.readers.text import ReadError, check_size
from app.runtime.arrays import Mask

_ORIENTATION, _PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION = 274, 33550, 33922, 34264
_GEO_KEYS, _GDAL_METADATA, _GDAL_NO_DATA = 34735, 42112, 42113
_MODEL_TYPE, _GEOGRAPHIC = 1024, 2
_RASTER_TYPE, _PIXEL_IS_POINT = 1025, 2
_ALPHA = (1, 2)  # among the kinds of extra samples
_LERC = 34887
_SKEW = 1e-3  # of a cell's width, by which a rotation may move the far corner
_WARP = "resample it to a north-up grid, as gdalwarp does"


@dataclass(frozen=True)
class _Band:
    """One band, with GDAL's description, scale and offset for it."""

    page: Any
    sample: int
    notes: dict[str, str]


def recognises(content: bytes) -> bool:
    """Whether it is a TIFF or a BigTIFF, in either byte order."""
    return content.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"))


def reader(content: bytes) -> Reader:
    """The reader of a raster's bands."""
    import tifffile  # slow to load, and few runs need it

    @functools.cache
    def read(name: str | None, column: int | None) -> FileArray:
        with _guarded(), tifffile.TiffFile(io.BytesIO(content)) as file:
            pages = [page.aspage() for page in file.pages]
            band = _chosen([b for page in pages for b in _bands(page)], name, column)
            masks = [page for page in pages if page.is_mask and not page.is_reduced]
            return _placed(_unpacked(band, masks, len(content)), band.page)

    def answer(options: ReadOptions) -> FileArray:
        return read(options.name, options.column)

    return answer


@contextlib.contextmanager
def _guarded() -> Iterator[None]:
    """tifffile logs a damaged tag and goes on, which would lose a place or a mark for no data."""
    records: list[logging.LogRecord] = []

    def note(record: logging.LogRecord) -> bool:
        records.append(record)
        return False  # so it is not printed

    (logger := logging.getLogger("tifffile")).addFilter(note)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
        if any(record.levelno >= logging.ERROR for record in records):
            raise ValueError
    except ReadError:
        raise
    except Exception:  # the library and its codecs raise errors of many kinds
        raise ReadError(
            "it is damaged, is no TIFF or uses a rare compression; export it again as a GeoTIFF"
        ) from None
    finally:
        logger.removeFilter(note)


def _alpha_samples(page: Any) -> list[int]:
    first = page.samplesperpixel - len(page.extrasamples)
    return [sample for sample, kind in enumerate(page.extrasamples, first) if kind in _ALPHA]


def _bands(page: Any) -> list[_Band]:
    """Overviews, masks and transparency are none."""
    if page.is_reduced or page.is_mask:
        return []
    items = ElementTree.fromstring(page.tags.valueof(_GDAL_METADATA) or "<none/>")
    return [
        _Band(
            page,
            sample,
            {i.get("role", ""): i.text or "" for i in items if i.get("sample") == str(sample)},
        )
        for sample in range(page.samplesperpixel)
        if sample not in _alpha_samples(page)
    ]


def _chosen(bands: list[_Band], name: str | None, column: int | None) -> _Band:
    if not bands:
        raise ReadError("it holds no image, or is cut short; export it again as a GeoTIFF")
    names = [band.notes.get("description", "") for band in bands]
    if name is not None:
        fit = [b for b, own in zip(bands, names, strict=True) if own.casefold() == name.casefold()]
    else:
        fit = bands[column - 1 : column] if column else bands
    if len(fit) == 1:
        return fit[0]
    fault = f'no single band "{name}"' if name else f"no band {column}"
    shown = ", ".join(f'"{own[:60]}"' for own in names[:20] if own)
    is_picture = bands[0].page.photometric.name in ("RGB", "YCBCR")
    raise ReadError(
        f"it has {fault if name or column else f'{len(bands)} bands'}; choose with column = a "
        f"number from 1 to {len(bands)}{f', or name = one of {shown}' if shown else ''}"
        + ". If they are the colours of a picture, export the raw values instead"
        * is_picture
    )


def _samples(page: Any, length: int) -> np.ndarray:
    """Indexed by sample, row and column."""
    if page.imagedepth > 1:
        raise ReadError("it is a volume; save a file for each layer, and list the files")
    if page.compression == _LERC and page.dtype.kind == "f":  # tifffile gives its NaN as 0
        raise ReadError("its LERC compression hides cells without data; export it with DEFLATE")
    check_array(page.dtype, (page.imagelength, page.imagewidth))
    check_size(page.dtype.itemsize * max(math.prod(page.shaped), math.prod(page.chunks)))
    if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))) > length:
        raise ReadError("it is cut short; copy the file again")
    values = page.asarray(squeeze=False, maxworkers=1)
    return np.moveaxis(values, -1, 0).reshape(-1, page.imagelength, page.imagewidth)


def _unpacked(band: _Band, masks: list[Any], length: int) -> FileArray:
    page, tag = band.page, band.page.tags.valueof(_GDAL_NO_DATA)
    try:
        mark = float(tag.replace(",", ".")) if tag else USUAL_NO_DATA
    except ValueError:
        raise ReadError(f'its no-data value "{tag[:30]}" is not a number; correct it') from None
    if tag and page.dtype.kind == "f":
        page.nodata = page.dtype.type(mark)  # fills the tiles that a sparse file leaves out
    samples = _samples(page, length)
    missing = _marked(samples[band.sample], mark)
    for sample in _alpha_samples(page):
        missing |= samples[sample] == 0
    for mask in masks:
        missing |= _samples(mask, length)[0] == 0
    written = pick_column(samples[band.sample], None)
    factor, offset = float(band.notes.get("scale", 1)), float(band.notes.get("offset", 0))
    if (factor, offset) == (1, 0):
        return FileArray(written, has_shape=True, missing=missing)
    values = written * factor + offset
    return FileArray(values, has_shape=True, missing=missing, written=written, factor=factor)


def _marked(raw: np.ndarray, mark: float) -> Mask:
    if raw.dtype.kind != "f":
        return raw == mark
    # Programs round the ends of the type's range in the tag, or keep it in a file of their own.
    return equal_to(raw, float(raw.dtype.type(mark))) | (np.abs(raw) == np.finfo(raw.dtype).max)


def _affine(tags: Any) -> np.ndarray | None:
    """The two rows that give x and y from a column, a row and 1."""
    scale, ties, matrix = map(tags.valueof, (_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION))
    if scale is not None and ties is not None:
        column, row, _, x, y = np.ravel(ties)[:5]
        return np.array([[scale[0], 0, x - column * scale[0]], [0, -scale[1], y + row * scale[1]]])
    if matrix is not None:
        return np.reshape(matrix, (4, 4))[:2, [0, 1, 3]]
    if ties is not None:
        raise ReadError(f"it is placed by control points, not on a grid; {_WARP}")
    return None


def _placed(stored: FileArray, page: Any) -> FileArray:
    if page.tags.valueof(_ORIENTATION, 1) != 1:
        raise ReadError(f"it is marked to be shown turned or mirrored; {_WARP}")
    affine = _affine(page.tags)
    if affine is None:
        notice = (
            "it has no georeferencing of its own, so its first row is taken as the north; "
            "if that is the south, add flip_y = true"
        )
        return replace(stored, north_first=True, advice=(("flip_y", notice),))
    steps, counts = affine.diagonal(), np.array(stored.values.shape[::-1])
    if (np.abs(affine[[0, 1], [1, 0]]) * counts[::-1] > _SKEW * np.abs(steps)).any():
        raise ReadError(f"it is rotated against x and y; {_WARP}")
    if not (np.isfinite(affine).all() and steps.all()):
        raise ReadError("its cells have no size or no place; export it again as a GeoTIFF")
    directory = page.tags.valueof(_GEO_KEYS, ())
    keys = dict(zip(directory[4::4], directory[7::4], strict=False))
    corner = affine[:, 2] - steps / 2 * (keys.get(_RASTER_TYPE) == _PIXEL_IS_POINT)
    in_degrees = keys.get(_MODEL_TYPE) == _GEOGRAPHIC
    return replace(
        rearranged(stored, np.fliplr) if steps[0] < 0 else stored,
        north_first=bool(steps[1] < 0),
        spacing=tuple(np.abs(steps).tolist()),
        origin=tuple(np.minimum(corner, corner + steps * counts).tolist()),
        on_map=not in_degrees,
        in_degrees=in_degrees,
    )
