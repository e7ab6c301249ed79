"""A case as TOML: reading a file, and changing it with `--set`."""

import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from app.case import paths
from app.case.parse import parse_case
from app.case.schema import Case
from app.case.timing import STEP_KEYS
from app.readers.file_cache import adopting, parsed_for_case
from app.readers.text import UNREADABLE, ReadError, decode, read_bytes
from app.runtime.errors import InputError, agreed

if TYPE_CHECKING:
    from mpi4py import MPI

_TABLE_LISTS = ("memory", "scenario", "well", "release", "held", "immobile", "observation")


def load_case(path: Path, settings: Sequence[str] = ()) -> Case:
    """Read a case file and apply `table.key=VALUE` settings to it."""
    document = read_document(path)
    folder = path.absolute().parent
    for setting in settings:
        _apply(document, setting, folder)
    return parse_case(document, folder)


def load_case_once(comm: "MPI.Intracomm", path: Path, settings: Sequence[str] = ()) -> Case:
    """The same on every rank. Rank 0 goes first, and hands on the files that it has parsed."""
    from app.runtime.messages import unbounded  # a case alone needs no MPI

    with agreed(comm):
        case = load_case(path, settings) if comm.rank == 0 else None
    parsed = unbounded(comm).bcast(parsed_for_case() if case and comm.size > 1 else None)
    with agreed(comm), adopting(parsed or {}):
        return case or load_case(path, settings)


def read_document(path: Path) -> dict[str, Any]:
    """The tables of a TOML file, not yet checked."""
    try:
        text = decode(read_bytes(path)).replace("\u00a0", " ")
        document = tomllib.loads(text)
    except ReadError as error:
        raise InputError(str(error)) from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"not valid TOML: {error}; correct that line (text takes straight quotes, "
            "a path with backslashes takes single quotes, and a number takes a decimal point)"
        ) from None
    if UNREADABLE in str(document):  # harmless in a comment
        lines = enumerate(text.split("\n"), 1)
        line = next((i for i, content in lines if UNREADABLE in content.split("#")[0]), 1)
        raise InputError(f"line {line} has letters in an unknown code page; save the file as UTF-8")
    origin, folder = paths.origin_of(text), path.parent.resolve()
    return _moved(document, "", origin, folder) if origin and origin != folder else document


def _moved(part: Any, key: str, origin: Path, folder: Path) -> Any:
    """A part of a stored case, with each path leading to where its file now is."""
    if isinstance(part, dict):
        return {n: _moved(item, f"{key}.{n}", origin, folder) for n, item in part.items()}
    if isinstance(part, list):
        return [_moved(item, f"{key}.{i}", origin, folder) for i, item in enumerate(part)]
    if isinstance(part, str) and key.rstrip(".0123456789").rpartition(".")[2] in paths.KEYS:
        return paths.after_move(part, key[1:], origin, folder)
    return part


def _apply(document: dict[str, Any], setting: str, folder: Path) -> None:
    key, equals, written = (part.strip() for part in setting.partition("="))
    names = key.split(".")
    if not equals or not written or not all(names):
        raise InputError(f"--set {setting}: write it as table.key=VALUE")
    assign(document, key, _from_shell({names[-1]: _value(written)}, folder)[names[-1]])


def assign(document: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key, and make the tables on the way to it."""
    *path, last = key.split(".")
    parent: Any = document
    for name in path:
        slot = _slot(parent, name, key)
        if isinstance(parent, dict) and not isinstance(parent.get(slot), dict | list):
            # A constant that is given a bound keeps its value.
            is_constant = path[:1] == ["parameters"] and parent is not document and name in parent
            table = {"value": parent[name]} if is_constant else {}
            parent[slot] = [] if parent is document and name in _TABLE_LISTS else table
        parent = parent[slot]
    parent[_slot(parent, last, key)] = value
    _drop_rivals(
        document, {f"{key}.{name}" for name in value} if isinstance(value, dict) else {key}
    )


def _drop_rivals(document: dict[str, Any], assigned: set[str]) -> None:
    """A tolerance replaces the keys of the steps, and either of those replaces a tolerance."""
    rivals = ("solve", ("tolerance",)), ("time", STEP_KEYS)
    for (table, names), (other, replaced) in (rivals, rivals[::-1]):
        if assigned & {f"{table}.{name}" for name in names} and isinstance(
            document.get(other), dict
        ):
            for name in replaced:
                document[other].pop(name, None)


def _slot(parent: Any, name: str, key: str) -> Any:
    """The key or index that `name` stands for. The index after a list's last adds an item."""
    if isinstance(parent, dict):
        return name
    if not isinstance(parent, list):
        raise InputError(f'--set {key}: what stands before "{name}" has no parts; set it whole')
    if not re.fullmatch("[0-9]{1,6}", name) or int(name) > len(parent):
        raise InputError(
            f'--set {key}: "{name}" is no place in a list of {len(parent)}; '
            "count from 0, as in memory.0.decay"
        )
    if int(name) == len(parent):
        parent.append({})
    return int(name)


def _value(written: str) -> Any:
    try:
        return tomllib.loads(f"value = {written}")["value"]
    except (ValueError, RecursionError):
        # The shell takes the quotes out of ["fine","cem"].
        if re.fullmatch(r"\[[\w\s,.+-]+\]", written):
            return [_value(word.strip()) for word in written[1:-1].split(",")]
        return written


def _from_shell(value: Any, folder: Path) -> Any:
    """A typed path that exists in the working folder, and not beside the case, means the former."""
    if isinstance(value, list):
        return [_from_shell(item, folder) for item in value]
    if not isinstance(value, dict):
        return value
    result = {name: _from_shell(item, folder) for name, item in value.items()}
    for name in paths.KEYS:
        path = result.get(name)
        if isinstance(path, str) and _exists(Path(path)) and not _exists(folder / path):
            result[name] = str(Path(path).absolute())
    return result


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:
        return False
