"""NumPy's .npy and .npz. Nothing is unpickled."""

import functools
import io
import math
import warnings
import zipfile

import numpy as np

from app.readers.formats.common import (
    FileArray,
    Reader,
    ReadOptions,
    check_array,
    choose,
    pick_column,
)
from app.readers.text import ReadError, check_size


def npy_reader(content: bytes) -> Reader:
    """The reader of a .npy file."""
    return array_reader(_load(content))


def array_reader(array: np.ndarray) -> Reader:
    """The reader of an array in memory."""

    def read(options: ReadOptions) -> FileArray:
        if options.name is not None:
            raise ReadError("a .npy array has no column titles; give column instead of name")
        return FileArray(pick_column(array, options.column))

    check_array(array.dtype, array.shape)
    return read


def npz_reader(content: bytes) -> Reader:
    """The reader of a .npz file's arrays."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except Exception:  # zipfile raises errors of many kinds
        raise ReadError("the archive is damaged or cut short; copy the file again") from None
    members = {m.filename[:-4]: m for m in archive.infolist() if m.filename.endswith(".npy")}
    if not members:
        raise ReadError(
            "it is a zip archive or a spreadsheet, with no .npy array in it; "
            "unpack it, or save the sheet as CSV"
        )

    @functools.cache
    def load(name: str) -> np.ndarray:
        check_size(size := members[name].file_size)
        try:
            with archive.open(members[name]) as member:
                unpacked = member.read(size)  # a false size must not let more through
        except Exception:
            raise ReadError("the archive is damaged or encrypted; save it again") from None
        return _load(unpacked)

    def read(options: ReadOptions) -> FileArray:
        return FileArray(pick_column(load(choose(members, options.name, "array")), options.column))

    return read


def _load(content: bytes) -> np.ndarray:
    stream, npy = io.BytesIO(content), np.lib.format
    damaged = ReadError("it is damaged, or is no .npy array; save it again with numpy.save")
    try:
        with warnings.catch_warnings(action="ignore"):
            old = npy.read_magic(stream) == (1, 0)
            header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
            shape, by_columns, dtype = header(stream)
    except Exception:  # NumPy's header parser raises errors of many kinds
        raise damaged from None
    check_array(dtype, shape)
    if len(content) - stream.tell() < math.prod(shape) * dtype.itemsize:
        raise damaged
    values = np.frombuffer(content, dtype, math.prod(shape), stream.tell())
    return values.reshape(shape, order="F" if by_columns else "C")
