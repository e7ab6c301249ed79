"""HDF5 datasets, also those of NetCDF-4 and of MATLAB. Only the file itself is ever read."""

import functools
import io
import math

import h5py
import numpy as np

from app.readers.formats.common import FileArray, Reader, ReadOptions, check_array, pick_column
from app.readers.formats.matlab import rows_along_y
from app.readers.formats.netcdf import Variable, choose_variable, read_variable
from app.readers.text import ReadError, check_count, check_size

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_REMARKS = {"units", "unit", "name", "long_name", "description", "comment", "source", "TITLE"}
_ELSEWHERE = "keeps its values in other files; name the file that holds them, or copy them in"


def recognises(content: bytes) -> bool:
    """Whether it has HDF5's signature, which may follow a block of the writer's own."""
    return any(content.startswith(_SIGNATURE, at) for at in (0, *(512 << i for i in range(12))))


def reader(content: bytes) -> Reader:
    """The reader of an HDF5 file's datasets."""

    @functools.cache
    def read(name: str | None, column: int | None, as_stored: bool) -> FileArray:
        try:
            with h5py.File(io.BytesIO(content), "r") as file:
                options = ReadOptions(name and name.strip("/"), column, as_stored=as_stored)
                return _read(file, options, content.startswith(b"MATLAB"))
        except ReadError:
            raise
        except Exception:  # the library raises errors of many kinds
            raise ReadError(
                "it is damaged, is not HDF5 or uses a rare compression; save it again"
            ) from None

    def answer(options: ReadOptions) -> FileArray:
        return read(options.name, options.column, options.as_stored)

    return answer


def plain_dataset(file: h5py.File, wanted: str | None) -> h5py.Dataset | None:
    """The dataset that is meant, if it has no coordinates, and its values mean what they say."""
    datasets = _datasets(file, wanted and wanted.strip("/"))
    variables = _variables(file, datasets)
    name = choose_variable(variables, wanted and wanted.strip("/"), "dataset")
    dataset = datasets[name]
    is_plain = not variables[name].is_netcdf and set(dataset.attrs) <= _REMARKS
    return dataset if is_plain and not dataset.is_virtual and not dataset.external else None


def _read(file: h5py.File, options: ReadOptions, from_matlab: bool) -> FileArray:
    datasets = _datasets(file, options.name)
    variables = _variables(file, datasets)
    name = choose_variable(variables, options.name, "dataset")
    if from_matlab or "MATLAB_class" in datasets[name].attrs:
        check_array(datasets[name].dtype, datasets[name].shape)
        return FileArray(pick_column(rows_along_y(_load(datasets[name]).T), options.column))
    return read_variable(variables, name, options)


def _variables(file: h5py.File, datasets: dict[str, h5py.Dataset]) -> dict[str, Variable]:
    paths = {dataset.id: path for path, dataset in datasets.items()}
    return {
        path: Variable(
            _dimensions(dataset, path, paths),
            dataset.shape,
            dataset.attrs,
            functools.partial(_load, dataset),
            is_netcdf="_NCProperties" in file.attrs or "DIMENSION_LIST" in dataset.attrs,
        )
        for path, dataset in datasets.items()
        if not _is_bare_dimension(dataset)
    }


def _datasets(file: h5py.File, wanted: str | None) -> dict[str, h5py.Dataset]:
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
            elif isinstance(item, h5py.Dataset) and _holds_numbers(item):
                arrays[path + name] = item
    for name in outside:
        if f"{wanted}/".startswith(f"{name}/") or not arrays:
            raise ReadError(f'"{name}" is an external link, which {_ELSEWHERE}')
    return arrays


def _holds_numbers(dataset: h5py.Dataset) -> bool:
    marks = dataset.attrs
    other = "MATLAB_empty" in marks or marks.get("MATLAB_class") in (b"char", "char")
    sparse = "MATLAB_sparse" in dataset.parent.attrs
    return bool(dataset.shape) and dataset.dtype.kind in "fiub" and not (other or sparse)


def _is_bare_dimension(dataset: h5py.Dataset) -> bool:
    """NetCDF keeps a dimension without coordinates as a dataset that holds nothing."""
    return "not a netCDF variable" in str(dataset.attrs.get("NAME", ""))


def _dimensions(dataset: h5py.Dataset, path: str, paths: dict[object, str]) -> tuple[str, ...]:
    """For each axis the path of its scale, or else its label."""
    if dataset.attrs.get("CLASS") in (b"DIMENSION_SCALE", "DIMENSION_SCALE"):
        return (path, *[""] * (dataset.ndim - 1))
    blank = [()] * dataset.ndim
    scales, labels = (dataset.attrs.get(f"DIMENSION_{k}", blank) for k in ("LIST", "LABELS"))
    names = []
    for own, label in zip(scales, labels, strict=True):
        try:
            scale = dataset.file[own[0]] if len(own) else None
        except (KeyError, ValueError):  # a dataset that was copied without its scales
            scale = None
        label = label.decode(errors="replace") if isinstance(label, bytes) else label
        names.append(label or "" if scale is None else paths.get(scale.id, scale.name or ""))
    return tuple(names)


def _load(dataset: h5py.Dataset) -> np.ndarray:
    if dataset.is_virtual or dataset.external:
        raise ReadError(f'the dataset "{dataset.name}" {_ELSEWHERE}')
    check_count(dataset.size)
    check_size(dataset.dtype.itemsize * max(dataset.size, math.prod(dataset.chunks or ())))
    return dataset[()]
