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
    while _handed_over:
        _handed_over.pop().clear()
    token = _current.set(fresh := Shelf())
    try:
        yield
        _handed_over.append(fresh)
    finally:
        _current.reset(token)


@contextmanager
def sampling_fields() -> Iterator[None]:
    """Files that have not changed since the case was read are reused, and then let go."""
    kept = _handed_over.pop() if _handed_over else Shelf()
    if kept.is_stale():
        kept.clear()
    token = _current.set(kept)
    try:
        yield
    finally:
        _current.reset(token)
        kept.clear()
