"""Large plain arrays in .npy and HDF5 files, of which only the wanted parts are read."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from app.readers.formats import hdf5
from app.readers.formats.common import Shape, check_array, equal_to
from app.readers.formats.netcdf import DEFAULT_FILL
from app.readers.text import ReadError
from app.runtime.arrays import Floats, Integers, own_run

LARGE = 2**20  # values; so many are also read at a time


@dataclass(frozen=True)
class DiskArray:
    """An array that stays in its file."""

    path: Path
    dataset: str | None  # in an HDF5 file
    shape: Shape  # in the file's order

    @contextlib.contextmanager
    def opened(self) -> Iterator[np.ndarray | h5py.Dataset]:
        """The array, to be sliced."""
        try:
            if self.dataset is None:
                yield np.load(self.path, mmap_mode="r")
            else:
                with h5py.File(self.path, "r", locking=False) as file:
                    yield file[self.dataset]
        except (OSError, ValueError, KeyError):
            raise ReadError("it is damaged, or has changed during the run; save it again") from None


def large_array(path: Path, stated: str | None, name: str | None) -> DiskArray | None:
    """The file's array, if it is large and says nothing of its place or its units."""
    with contextlib.suppress(Exception):  # whatever is wrong, the file's own reader will tell
        if not path.is_file():
            return None
        with path.open("rb") as file:
            start = file.read(8)
        if start.startswith(b"\x93NUMPY") and stated in (None, "npy") and name is None:
            array = np.load(path, mmap_mode="r")
            dataset, dtype, shape = None, array.dtype, array.shape
        elif hdf5.recognises(start) and stated in (None, "hdf5"):
            with h5py.File(path, "r", locking=False) as opened:
                if (found := hdf5.plain_dataset(opened, name)) is None:
                    return None
                dataset, dtype, shape = found.name, found.dtype, found.shape
        else:
            return None
        check_array(dtype, shape)
        if max(shape) < math.prod(shape) >= LARGE:
            return DiskArray(path, dataset, shape)
    return None


@dataclass(frozen=True)
class DiskValues:
    """A field's values, indexed [z,] y, x. No data reads as NaN, and a bad value as infinity."""

    array: DiskArray
    shape: Shape
    # Per axis of the file: the axis here along which it runs, its first index, and its step.
    axes: tuple[tuple[int, int, int], ...]
    nodata: float | None
    log10: bool
    scale: float = 1.0
    floor: float | None = None

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, index: tuple[Integers, ...]) -> Floats:
        """The values at these indices. Each slab of the file is read as far as they reach in it."""
        places = np.array([first + step * index[axis] for axis, first, step in self.axes])
        slabs = places[0] // self._thickness
        order, found = np.argsort(slabs, kind="stable"), np.empty(len(slabs))
        for part in (
            np.split(order, np.flatnonzero(np.diff(slabs[order])) + 1) if len(order) else ()
        ):
            own = places[:, part]
            low, high = own.min(axis=1), own.max(axis=1)
            box = self._read(tuple(map(slice, low, high + 1)))
            found[part] = box[tuple(own - low[:, None])]
        return found

    def slabs(self, part: int, parts: int) -> Iterator[Floats]:
        """One of so many parts of the values, slab by slab and in the file's order."""
        ends = [(first, first + step * (self.shape[axis] - 1)) for axis, first, step in self.axes]
        whole, *others = (range(min(pair), max(pair) + 1) for pair in ends)
        own, rest = (
            whole[own_run(len(whole), part, parts)],
            [slice(r.start, r.stop) for r in others],
        )
        for start in own[:: self._thickness]:
            yield self._read((slice(start, min(start + self._thickness, own.stop)), *rest))

    @property
    def _thickness(self) -> int:
        return max(1, LARGE // math.prod(self.array.shape[1:]))

    def _read(self, box: tuple[slice, ...]) -> Floats:
        with self.array.opened() as array, np.errstate(all="ignore"):
            raw, is_real = np.array(array[box], float), array.dtype.kind == "f"
            marks = [DEFAULT_FILL["f8"]] if self.array.dataset and is_real else []
            values = (10.0**raw if self.log10 else raw) * self.scale
            values[~np.isfinite(values)] = np.inf
            if self.floor is not None:
                values = np.maximum(values, self.floor)
            for mark in marks if self.nodata is None else [*marks, self.nodata]:
                values[equal_to(raw, mark)] = np.nan
        return values
