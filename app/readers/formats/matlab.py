"""MATLAB files of versions 5 to 7. The later kind is HDF5."""

import functools
import io
import struct
import warnings
import zlib
from collections.abc import Iterator

import numpy as np

from app.readers import limits
from app.readers.formats.common import (
    FileArray,
    Reader,
    ReadOptions,
    check_array,
    choose,
    pick_column,
)
from app.readers.text import ReadError, check_size

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13)
_NUMERIC_CLASSES = range(6, 16)
_COMPLEX = 0x800
_DAMAGED = "it is damaged, or is no MATLAB file of version 5 or later; save it again with -v7"


def recognises(content: bytes) -> bool:
    """Whether it has the header of a .mat file."""
    return content[_HEADER - 4 : _HEADER] in (b"\x00\x01IM", b"\x01\x00MI")


def rows_along_y(array: np.ndarray) -> np.ndarray:
    """A MATLAB array indexed [z,] y, x: A(row, column, page) is the cell at y, x, z."""
    return np.moveaxis(array, 2, 0) if array.ndim == 3 else array


def reader(content: bytes) -> Reader:
    """The reader of a .mat file's variables."""
    from scipy.io import loadmat  # slow to load, and few runs need it

    if not recognises(content):
        raise ReadError(_DAMAGED)
    try:
        variables = dict(_real_arrays(content))
    except (struct.error, zlib.error, StopIteration, RuntimeError):
        raise ReadError(_DAMAGED) from None

    @functools.cache
    def load(name: str) -> np.ndarray:
        try:
            with warnings.catch_warnings(action="ignore"):
                array = loadmat(io.BytesIO(content[:_HEADER] + variables[name]))[name]
        except Exception:  # SciPy's parser raises errors of many kinds
            raise ReadError(_DAMAGED) from None
        check_array(array.dtype, array.shape)
        return rows_along_y(array)

    def read(options: ReadOptions) -> FileArray:
        name = choose(variables, options.name, "variable")
        return FileArray(pick_column(load(name), options.column))

    return read


def _real_arrays(content: bytes) -> Iterator[tuple[str, bytes]]:
    """Each name with its unpacked element. SciPy limits no size, and crashes on a bad type."""
    order, total = "<" if content[_HEADER - 2 : _HEADER] == b"IM" else ">", 0
    for kind, data in _elements(memoryview(content)[_HEADER:], order):
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            (size,) = struct.unpack(f"{order}4xI", zlib.decompressobj().decompress(data, 8))
            check_size(total := total + size)
            unpacked = stream.decompress(data, min(size + 9, limits.MAX_BYTES + 9))
            if not stream.eof:
                raise ReadError(_DAMAGED)
            kind, data = next(_elements(memoryview(unpacked), order))
        if kind != _MATRIX or not data:
            raise ReadError(_DAMAGED)
        parts = _elements(data, order)
        flags, _ = struct.unpack(f"{order}II", next(parts)[1])
        if flags & 0xFF not in _NUMERIC_CLASSES or flags & _COMPLEX:
            continue
        _, (_, name), (number_type, _) = next(parts), next(parts), next(parts)
        if number_type not in _NUMBER_TYPES:
            raise ReadError(_DAMAGED)
        if name:
            element = struct.pack(f"{order}II", _MATRIX, len(data)) + data
            yield bytes(name).decode("latin-1"), element


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # up to four bytes share the tag
            yield kind & 0xFFFF, data[at + 4 : at + 8][: kind >> 16]
            at += 8
            continue
        if at + 8 + size > len(data):
            raise ReadError(_DAMAGED)
        yield kind, data[at + 8 : at + 8 + size]
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
