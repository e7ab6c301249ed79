"""MODFLOW's binary arrays: a header that gives the size, and then the values, for each layer."""

import struct

import numpy as np

from app.readers.formats.common import FileArray, Reader, ReadOptions, refuse_choice
from app.readers.text import ReadError
from app.runtime.arrays import Floats

# The step, the period, two times, a label, the columns, the rows and the layer.
_HEADERS = {"<f8": struct.Struct("<2i2d16s3i"), "<f4": struct.Struct("<2i2f16s3i")}
_NO_FLOW = 9.9e29  # MODFLOW writes 1e30 for an inactive cell, and -1e30 for a dry one


def recognises(content: bytes) -> bool:
    """Whether headers and arrays fill the file exactly."""
    return b"\0" in content[:8] and _layers(content) is not None


def reader(content: bytes) -> Reader:
    """The reader of a binary array. One that is a single row is a list of all cells."""
    values = read_values(content)
    listed = len(values) == 1 and 1 in values.shape[1:]
    values = values.ravel() if listed else values[0] if len(values) == 1 else values
    stored = FileArray(values, not listed, np.abs(values) > _NO_FLOW, True, top_first=True)

    def read(options: ReadOptions) -> FileArray:
        refuse_choice(options, "a binary MODFLOW file")
        return stored

    return read


def read_values(content: bytes) -> Floats:
    """Indexed by layer, row and column."""
    layers = _layers(content)
    if layers is None:
        raise ReadError("it is no binary MODFLOW array; save the array as text")
    if len({time for time, _ in layers}) > 1:
        raise ReadError("it holds arrays of several times; save one of them")
    with np.errstate(all="ignore"):
        return np.array([values for _, values in layers], float)


def _layers(content: bytes) -> list[tuple[object, np.ndarray]] | None:
    for real, header in _HEADERS.items():
        for kind in (real, "<i4"):
            if layers := _records(content, header, np.dtype(kind)):
                # Whole numbers read as single precision are vanishingly small.
                first = layers[0][1]
                if kind != "<f4" or (np.abs(first.view("<i4").astype(float)) > 2**23).any():
                    return layers
    return None


def _records(
    content: bytes, header: struct.Struct, kind: np.dtype
) -> list[tuple[object, np.ndarray]]:
    at, layers = 0, list[tuple[object, np.ndarray]]()
    while at + header.size < len(content):
        *time, label, columns, rows, _ = header.unpack_from(content, at)
        start = at + header.size
        at = start + columns * rows * kind.itemsize
        alike = not layers or layers[0][1].shape == (rows, columns)
        if min(columns, rows) < 1 or at > len(content) or not (label.isascii() and alike):
            return []
        values = np.frombuffer(content, kind, columns * rows, start)
        layers.append((tuple(time), values.reshape(rows, columns)))
    return layers if at == len(content) else []
