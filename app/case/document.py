"""A case as TOML: reading a file, changing it with `--set`, and writing it back."""

import dataclasses
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomli_w

from app.case import paths
from app.case.fields import fields_in
from app.case.formula import Formula
from app.case.parse import parse_case
from app.case.schema import EXACT, Box, Case, Condition, Field, MeshFile, Probe, Series
from app.case.timing import STEP_KEYS
from app.readers.fields import HeldArray
from app.readers.file_cache import adopting, parsed_for_case
from app.readers.text import UNREADABLE, ReadError, decode, read_bytes
from app.runtime.errors import InputError, agreed

if TYPE_CHECKING:
    from mpi4py import MPI

_TABLE_LISTS = ("memory", "scenario", "well", "release", "held", "immobile")
_PATH_KEYS = ("file", "cache", "series")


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


def case_text(case: Case, folder: Path | None = None) -> str:
    """A case file that gives this case from any folder, or from this one even after a move."""
    document = _plain(case, held_arrays(case))
    del document["left_open"]
    if not case.multiscale.corrections:  # a case that gives its blocks gets none unasked
        document["multiscale"].pop("corrections", None)
    if folder and (cache := case.multiscale.cache):
        document["multiscale"]["cache"] = paths.spelled(paths.seen_from(folder.resolve(), cache))
    if not case.solve.methods:
        del document["solve"]["methods"]
    if case.solve.tolerance:
        document["time"] = {k: own for k, own in document["time"].items() if k not in STEP_KEYS}
    elif not case.time.order:
        del document["time"]["order"]
    if case.darcy and not case.darcy.head:
        del document["darcy"]["head"]
    for scenario in document["scenario"]:
        wells = scenario.pop("well")
        changes = [{key: well[key] for key in ("name", "concentration")} for well in wells]
        scenario |= {"well": changes} if wells else {}
        if not scenario["release"] and not case.release:
            del scenario["release"]
    if case.mesh.refine == 1:
        del document["mesh"]["refine"]
    if not case.multiscale.implicit_modes and case.solve.tolerance:
        del document["multiscale"]["implicit_modes"]
    elif not case.multiscale.implicit_modes:
        del document["multiscale"]
    # The exact curves need [upscale], which the derived terms have replaced.
    document["output"]["compare"] = [name for name in case.output.compare if name != EXACT]
    text = tomli_w.dumps({key: part for key, part in document.items() if part not in ([], {})})
    text = paths.origin_line(folder.resolve()) + text if folder else text
    # A short list of numbers reads better on one line.
    return re.sub(
        r"\[\n((?: +[-+.\de]+,\n){1,3}) *\]", lambda m: f"[{' '.join(m[1].split())[:-1]}]", text
    )


def held_arrays(case: Case) -> dict[HeldArray, str]:
    """A script's arrays, each with the path that `case_text` gives it, beside the case file."""
    files = [getattr(field.value, "file", None) for field in fields_in(case)]
    arrays = dict.fromkeys(file for file in files if isinstance(file, HeldArray))
    return {array: f"arrays/{number}.npy" for number, array in enumerate(arrays, 1)}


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
    if isinstance(part, str) and key.rstrip(".0123456789").rpartition(".")[2] in _PATH_KEYS:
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
            parent[slot] = [] if parent is document and name in _TABLE_LISTS else {}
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
    for name in _PATH_KEYS:
        path = result.get(name)
        if isinstance(path, str) and _exists(Path(path)) and not _exists(folder / path):
            result[name] = str(Path(path).absolute())
    return result


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:
        return False


def _plain(part: Any, arrays: dict[HeldArray, str]) -> Any:
    match part:
        case Field():
            return _plain(part.value, arrays)
        case HeldArray():
            return arrays[part]
        case MeshFile():
            return _plain({k: getattr(part, k) for k in ("file", "refine", "thickness")}, arrays)
        case Box():
            return _plain(vars(part) | {"graded_by_file": None}, arrays)
        case Series():
            return _plain(vars(part) | {"rows": None}, arrays)
        case Probe():
            keys = {key: own for key, own in vars(part).items() if own}
            return _plain(part.at if part.is_point_value else keys, arrays)
        case Condition():
            return {part.kind: _plain(part.data, arrays)} if part.data else part.kind
        case Formula():
            return part.text
        case Path():
            return paths.spelled(part)
        case tuple():
            return [_plain(item, arrays) for item in part]
        case dict():
            return {key: _plain(item, arrays) for key, item in part.items() if item is not None}
    return _plain(vars(part), arrays) if dataclasses.is_dataclass(part) else part
