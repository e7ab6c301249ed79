"""HDF5 files through Python's own, so that neither a full disk nor a lock upsets the library."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from app.runtime.disk import sync_file


class _DeferringFile(io.FileIO):
    """HDF5 cannot close a file once a write has failed, so it hears of none."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


@contextmanager
def writing(path: Path, extend: bool = False, durable: bool = False) -> Iterator[h5py.File]:
    """An HDF5 file to write. `durable` waits until it is on the disk."""
    with _DeferringFile(path, "r+" if extend else "w+") as stream:
        try:
            with h5py.File(stream, "r+" if extend else "w") as file:
                yield file
        finally:
            if stream.failure:
                raise OSError(stream.failure.errno, stream.failure.strerror, str(path))
        if durable:
            sync_file(stream.fileno())


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """An HDF5 file to read, whoever else has it open, in this process or another."""
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        yield file
