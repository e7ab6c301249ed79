"""Waiting until files are on the disk, as far as the file system can promise that."""

import contextlib
import errno
import os
from pathlib import Path

_UNSUPPORTED = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP)


def sync_file(handle: int) -> None:
    """Wait for an open file. A write that has failed is an error; the lack of fsync is none."""
    try:
        os.fsync(handle)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise


def sync_folder(folder: Path) -> None:
    """Wait for a folder's list of names. Many network file systems refuse, each in its own way."""
    with contextlib.suppress(OSError):
        _sync(folder)


def _sync(path: Path) -> None:
    handle = os.open(path, os.O_RDONLY)
    try:
        sync_file(handle)
    finally:
        os.close(handle)


class SyncedTree:
    """A folder whose content is put on the disk from time to time."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._synced: dict[Path, tuple[int, int, int]] = {}

    def sync(self) -> None:
        """Wait for all that has changed since the last call."""
        for folder, _, names in self.root.walk(top_down=False):
            changed = [folder / name for name in names if self._has_changed(folder / name)]
            for path in changed:
                _sync(path)
            if self._has_changed(folder) or changed:
                sync_folder(folder)

    def _has_changed(self, path: Path) -> bool:
        status, before = path.stat(), self._synced.get(path)
        self._synced[path] = status.st_ino, status.st_size, status.st_mtime_ns
        return self._synced[path] != before
