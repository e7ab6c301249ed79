"""Paths as a case file spells them, and as a stored case finds them after it has been moved."""

import filecmp
import os
import re
import urllib.parse
from pathlib import Path

from app.readers.text import UNREADABLE
from app.runtime.errors import InputError

KEYS = ("file", "cache", "series", "folder")  # whose values are paths
TABLE = re.compile(r"\.(txt|csv|tsv|dat|gz)$", re.IGNORECASE)  # how the name of one ends
_ESCAPED = "file:"
_ORIGIN = "# Written in "


def spelled(path: Path) -> str:
    """TOML is UTF-8, so a name that is not gets the percent signs of a URL."""
    name = str(path)
    if name.isprintable() and UNREADABLE not in name and not name.startswith((_ESCAPED, "~")):
        return name
    return _ESCAPED + urllib.parse.quote(os.fsencode(path))


def path_of(name: str) -> Path:
    """The inverse of `spelled`."""
    if name.startswith(_ESCAPED):
        return Path(os.fsdecode(urllib.parse.unquote_to_bytes(name.removeprefix(_ESCAPED))))
    return Path(name).expanduser()


def seen_from(folder: Path, path: Path) -> Path:
    """The relative path, unless only the root holds both, so that they cannot move together."""
    shared = Path(os.path.commonpath([folder, path]))
    return path if shared == shared.parent else path.relative_to(folder, walk_up=True)


def origin_line(folder: Path) -> str:
    """The first line of a stored case. As a comment, it upsets no program that reads the file."""
    return f"{_ORIGIN}{spelled(folder)}\n"


def origin_of(text: str) -> Path | None:
    """The folder that a stored case was written in."""
    found = re.match(rf"{_ORIGIN}((?:{_ESCAPED})?/[^\r\n]*)", text)
    return path_of(found[1]) if found else None


def after_move(name: str, key: str, origin: Path, folder: Path) -> str:
    """A path in a case that was moved from `origin` to `folder`, with its inputs or without."""
    try:
        left = Path(os.path.normpath(origin / path_of(name)))
        moved = Path(os.path.normpath(folder / seen_from(origin, left)))
        if not path_of(name).is_absolute():
            return spelled(left) if left.exists() and not moved.exists() else name
        if not moved.exists():
            return name
        if not (left.is_file() and moved.is_file()) or filecmp.cmp(left, moved, shallow=False):
            return spelled(moved)
    except (OSError, RuntimeError, ValueError):  # the parser says what is wrong with it
        return name
    raise InputError(
        f"{key}: this case was moved from {origin}, and {left} differs from {moved}; write the "
        "path of the one that you mean, and delete the first line of the case file"
    )
