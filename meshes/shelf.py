"""What has been parsed during one run, so that no file is parsed twice."""

from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

from meshes.text import read_bytes


class Shelf:
    def __init__(self) -> None:
        self._items: dict[Hashable, Any] = {}
        self._stamps: dict[Path, tuple[int, ...] | None] = {}

    def get[T](self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self._items:
            self._items[key] = make()
        return self._items[key]

    def load(self, path: Path) -> bytes:
        self._stamps.setdefault(path, _stamp(path))
        return read_bytes(path)

    def clear(self) -> None:
        """Readers refer back to the shelf, so dropping it would leave them to the collector."""
        self._items.clear()
        self._stamps.clear()

    def is_stale(self) -> bool:
        return any(_stamp(path) != stamp for path, stamp in self._stamps.items())


def _stamp(path: Path) -> tuple[int, ...] | None:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
