"""Parsed files, kept from the reading of a case until its fields are on the cells."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, cast

from app.readers.text import ReadError, read_bytes

type Parsed = dict[Hashable, Any]


class FileCache:
    """What has been parsed so far, so that no file is parsed twice."""

    def __init__(self) -> None:
        self._items: dict[Hashable, Any] = {}
        self._stamps: dict[Path, tuple[int, ...] | None] = {}
        self._unsent: list[Hashable] = []

    def get[T](self, key: Hashable, make: Callable[[], T], is_shared: bool = False) -> T:
        """The item of this key, which is made if it is not there. So is its `ReadError` kept."""
        if key not in self._items:
            try:
                self._items[key] = make()
            except ReadError as error:
                self._items[key] = type(error)(str(error))
            self._unsent += [key] * is_shared
        if isinstance(item := self._items[key], ReadError):
            raise type(item)(str(item))
        return cast(T, item)

    def unsent(self) -> Parsed:
        """The new items that other processes can use in place of parsing their files."""
        keys, self._unsent = self._unsent, []
        return {key: self._items[key] for key in keys}

    def adopt(self, parsed: Parsed) -> None:
        """Take another process's items."""
        self._items |= parsed

    def watch(self, path: Path) -> None:
        """Note a file's size and date."""
        self._stamps.setdefault(path, _stamp(path))

    def load(self, path: Path) -> bytes:
        """A file's bytes. It is watched."""
        self.watch(path)
        return read_bytes(path)

    def clear(self) -> None:
        """Let all go. Readers refer back to the cache, so dropping it would not free them."""
        self._items.clear()
        self._stamps.clear()
        self._unsent.clear()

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
_adopted: ContextVar[Parsed | None] = ContextVar("parsed elsewhere", default=None)
_kept: ContextVar[FileCache | None] = ContextVar("kept for trials", default=None)
_handed_over: list[FileCache] = []  # from the case that was read last


def current_cache() -> FileCache:
    """The cache of the stage in hand. Outside the blocks below, nothing is kept."""
    return _kept.get() or _current.get() or FileCache()


@contextmanager
def keeping_files() -> Iterator[None]:
    """A block that parses each file once, however often its case is read and sampled."""
    token = _kept.set(kept := FileCache())
    try:
        yield
    finally:
        _kept.reset(token)
        kept.clear()


@contextmanager
def reading_case() -> Iterator[None]:
    """The stage that reads a case. Every file is read afresh, and kept for the next stage."""
    while _handed_over:
        _handed_over.pop().clear()
    token = _current.set(fresh := FileCache())
    fresh.adopt(_adopted.get() or {})
    try:
        yield
        _handed_over.append(fresh)
    finally:
        _current.reset(token)


def parsed_for_case() -> Parsed:
    """What the case that was read last has parsed."""
    return _handed_over[-1].unsent() if _handed_over else {}


@contextmanager
def adopting(parsed: Parsed) -> Iterator[None]:
    """A block in which a case is read with what another process has parsed for it."""
    token = _adopted.set(parsed)
    try:
        yield
    finally:
        _adopted.reset(token)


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
