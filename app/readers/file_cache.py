"""Parsed files, kept from the reading of a case until its fields are on the cells."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from app.readers.text import read_bytes


class FileCache:
    """What has been parsed so far, so that no file is parsed twice."""

    def __init__(self) -> None:
        self._items: dict[Hashable, Any] = {}
        self._stamps: dict[Path, tuple[int, ...] | None] = {}

    def get[T](self, key: Hashable, make: Callable[[], T]) -> T:
        """The item of this key, which is made if it is not there."""
        if key not in self._items:
            self._items[key] = make()
        return self._items[key]

    def load(self, path: Path) -> bytes:
        """A file's bytes. Its size and date are noted."""
        self._stamps.setdefault(path, _stamp(path))
        return read_bytes(path)

    def clear(self) -> None:
        """Let all go. Readers refer back to the cache, so dropping it would not free them."""
        self._items.clear()
        self._stamps.clear()

    def is_stale(self) -> bool:
        """Whether a file has changed since it was loaded."""
        return any(_stamp(path) != stamp for path, stamp in self._stamps.items())


def _stamp(path: Path) -> tuple[int, ...] | None:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


_current: ContextVar[FileCache | None] = ContextVar("file cache", default=None)
_handed_over: list[FileCache] = []  # from the case that was read last


def current_cache() -> FileCache:
    """The cache of the stage in hand. Outside the two stages below, nothing is kept."""
    return _current.get() or FileCache()


@contextmanager
def reading_case() -> Iterator[None]:
    """The stage that reads a case. Every file is read afresh, and kept for the next stage."""
    while _handed_over:
        _handed_over.pop().clear()
    token = _current.set(fresh := FileCache())
    try:
        yield
        _handed_over.append(fresh)
    finally:
        _current.reset(token)


@contextmanager
def sampling_fields() -> Iterator[None]:
    """The stage that samples fields. It reuses files that have not changed, and lets them go."""
    kept = _handed_over.pop() if _handed_over else FileCache()
    if kept.is_stale():
        kept.clear()
    token = _current.set(kept)
    try:
        yield
    finally:
        _current.reset(token)
        kept.clear()
