"""HDF5 datasets, also those of NetCDF-4 and of MATLAB. Only the file itself is ever read."""

import functools
import io
import math

import h5py
import numpy as np

from app.readers.formats.common import (
    FileArray,
    Reader,
    ReadOptions,
    check_array,
    choose,
    equal_to,
    pick_column,
)
from app.readers.formats.matlab import rows_along_y
from app.readers.text import ReadError, check_size

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_ELSEWHERE = "keeps its values in other files; name the file that holds them, or copy them in"


def recognises(content: bytes) -> bool:
    """Whether it has HDF5's signature, which may follow a block of the writer's own."""
    return any(content.startswith(_SIGNATURE, at) for at in (0, *(512 << i for i in range(12))))


def reader(content: bytes) -> Reader:
    """The reader of an HDF5 file's datasets."""

    @functools.cache
    def read(name: str | None, column: int | None) -> FileArray:
        try:
            with h5py.File(io.BytesIO(content), "r") as file:
                return _read(_find(file, name), column, content.startswith(b"MATLAB"))
        except ReadError:
            raise
        except Exception:  # the library raises errors of many kinds
            raise ReadError(
                "it is damaged, is not HDF5 or uses a rare compression; save it again"
            ) from None

    def answer(options: ReadOptions) -> FileArray:
        return read(options.name, options.column)

    return answer


def _find(file: h5py.File, wanted: str | None) -> h5py.Dataset:
    arrays: dict[str, h5py.Dataset] = {}
    outside, pending, seen = [], [("", file["/"])], set()
    while pending:
        path, group = pending.pop()
        seen.add(group.id)
        for name in group:
            link = group.get(name, getlink=True)
            if isinstance(link, h5py.ExternalLink):
                outside.append(path + name)
            # A soft link may lead through an external one.
            if not isinstance(link, h5py.HardLink) or name.startswith("#"):
                continue
            item = group[name]
            if isinstance(item, h5py.Group) and item.id not in seen:
                pending.append((f"{path}{name}/", item))
            elif isinstance(item, h5py.Dataset) and _may_be_a_field(item):
                arrays[path + name] = item
    wanted = wanted and wanted.strip("/")
    for name in outside:
        if f"{wanted}/".startswith(f"{name}/") or not arrays:
            raise ReadError(f'"{name}" is an external link, which {_ELSEWHERE}')
    return arrays[choose(arrays, wanted, "dataset")]


def _may_be_a_field(dataset: h5py.Dataset) -> bool:
    marks = dataset.attrs
    other = "MATLAB_empty" in marks or marks.get("MATLAB_class") in (b"char", "char")
    sparse = "MATLAB_sparse" in dataset.parent.attrs
    axis = marks.get("CLASS") in (b"DIMENSION_SCALE", "DIMENSION_SCALE")
    return bool(dataset.shape) and dataset.dtype.kind in "fiub" and not (other or sparse or axis)


def _read(dataset: h5py.Dataset, column: int | None, from_matlab: bool) -> FileArray:
    if dataset.is_virtual or dataset.external:
        raise ReadError(f'the dataset "{dataset.name}" {_ELSEWHERE}')
    check_array(dataset.dtype, dataset.shape)
    check_size(dataset.dtype.itemsize * max(dataset.size, math.prod(dataset.chunks or ())))
    marks, array = dataset.attrs, dataset[()]
    if from_matlab or "MATLAB_class" in marks:
        array = rows_along_y(array.T)
    values = pick_column(array, column)

    def mark(name: str) -> float:
        return float(np.ravel(marks[name])[0])

    blanks = [equal_to(values, mark(k)) for k in ("_FillValue", "missing_value") if k in marks]
    if "scale_factor" in marks:
        values = values * mark("scale_factor")
    if "add_offset" in marks:
        values = values + mark("add_offset")
    return FileArray(values, missing=np.any(blanks, axis=0) if blanks else None)
