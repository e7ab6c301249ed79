"""Parsed files are kept from the reading of a case until its fields are on the mesh."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from meshes.shelf import Shelf

_current: ContextVar[Shelf | None] = ContextVar("shelf", default=None)
_handed_over: list[Shelf] = []  # from the case that was read last


def shelf() -> Shelf:
    """Outside those two stages nothing is kept."""
    return _current.get() or Shelf()


@contextmanager
def reading_case() -> Iterator[None]:
    """Every file is read afresh, and is kept for `sampling_fields`."""
    _handed_over.clear()
    with _using(fresh := Shelf()):
        yield
    _handed_over.append(fresh)


@contextmanager
def sampling_fields() -> Iterator[None]:
    """Files that have not changed since the case was read are reused, and then let go."""
    kept = _handed_over.pop() if _handed_over else Shelf()
    with _using(Shelf() if kept.is_stale() else kept):
        yield


@contextmanager
def _using(own: Shelf) -> Iterator[None]:
    token = _current.set(own)
    try:
        yield
    finally:
        _current.reset(token)
