"""A case as the case.toml of an output folder."""

import dataclasses
import itertools
import math
import re
from pathlib import Path
from typing import Any

import tomli_w

from app.case import paths
from app.case.fields import fields_in
from app.case.formula import Formula
from app.case.schema import (
    EXACT,
    NO_KEYS,
    Box,
    Case,
    Condition,
    Field,
    Fit,
    MeshFile,
    Observation,
    Probe,
    Series,
    Written,
)
from app.case.table import Table, leaves
from app.case.timing import STEP_KEYS
from app.readers.fields import HeldArray

ARRAYS = "arrays"  # the folder beside it that has a script's arrays

type Names = dict[HeldArray, str]


def case_text(case: Case, folder: Path | None = None) -> str:
    """A case file that gives this case from any folder, or from this one even after a move."""
    arrays = held_arrays(case)
    document = _as_written(case.written, arrays) if case.written else _as_run(case, arrays)
    for name, chosen in _choices(case).items():
        document[name] = chosen | document.get(name, {}) if case.written else chosen
    if folder and (cache := case.multiscale.cache):
        document["multiscale"]["cache"] = paths.spelled(paths.seen_from(folder.resolve(), cache))
    text = tomli_w.dumps({key: part for key, part in document.items() if part not in ([], {})})
    text = paths.origin_line(folder.resolve()) + text if folder else text
    # A short list of numbers reads better on one line.
    return re.sub(
        r"\[\n((?: +[-+.\de]+,\n){1,3}) *\]", lambda m: f"[{' '.join(m[1].split())[:-1]}]", text
    )


def _as_written(written: Written, arrays: Names) -> dict[str, Any]:
    """So that it keeps the names of its parameters, and a flow model's layers and cells."""
    root = Table({}, "", (), written.folder)

    def plain(part: Any, name: str) -> Any:
        if isinstance(part, dict):
            return {key: plain(item, key) for key, item in part.items()}
        if isinstance(part, list):
            return [plain(item, name) for item in part]
        # A kernel's table may be named without `file`.
        is_table = name == "shape" and isinstance(part, str) and paths.TABLE.search(part)
        if is_table or (isinstance(part, str) and name in paths.KEYS):
            return paths.spelled(root.path(part, name))
        return arrays[part] if isinstance(part, HeldArray) else math.nan if part is None else part

    return {k: own if k == "parameters" else plain(own, k) for k, own in written.tables.items()}


def _choices(case: Case) -> dict[str, Any]:
    """The tables in which a run fills in what it chose."""
    time, space, solve = (_plain(own, {}) for own in (case.time, case.multiscale, case.solve))
    if not case.multiscale.corrections:  # a case that gives its blocks gets none unasked
        space.pop("corrections", None)
    if not case.solve.methods:
        del solve["methods"]
    if case.solve.tolerance:
        time = {key: own for key, own in time.items() if key not in STEP_KEYS}
    elif not case.time.order:
        del time["order"]
    if not case.multiscale.implicit_modes:
        del space["implicit_modes"]
        space = space if case.solve.tolerance else {}
    return {"time": time, "multiscale": space, "solve": solve}


def _as_run(case: Case, arrays: Names) -> dict[str, Any]:
    """With its defaults, and the terms that were derived."""
    left_out = dict.fromkeys([*NO_KEYS, "parameters", *["fit"] * (case.fit == Fit())])
    document: dict[str, Any] = _plain(vars(case) | left_out, arrays)
    if case.darcy and not case.darcy.head:
        del document["darcy"]["head"]
    for scenario in document["scenario"]:
        wells = scenario.pop("well")
        changes = [{key: well[key] for key in ("name", "concentration")} for well in wells]
        scenario |= {"well": changes} if wells else {}
        if not scenario["release"] and not case.release:
            del scenario["release"]
        del scenario["concentrations"]
    if case.mesh.refine == 1:
        del document["mesh"]["refine"]
    # The exact curves need [upscale], which the derived terms have replaced.
    document["output"]["compare"] = [name for name in case.output.compare if name != EXACT]
    return document


def held_arrays(case: Case) -> Names:
    """A script's arrays, each with the path that `case_text` gives it, beside the case file."""
    files = [own for _, own in leaves(case.written.tables)] if case.written else _files(case)
    taken = {path.name for path in stored_arrays(case)}
    free = (name for number in itertools.count(1) if (name := f"{number}.npy") not in taken)
    arrays = dict.fromkeys(file for file in files if isinstance(file, HeldArray))
    return {array: f"{ARRAYS}/{name}" for array, name in zip(arrays, free, strict=False)}


def stored_arrays(case: Case) -> set[Path]:
    """The files of the case that an earlier run may have stored for a script."""
    return {own for own in _files(case) if isinstance(own, Path) and own.parent.name == ARRAYS}


def _files(case: Case) -> list[object]:
    return [getattr(field.value, "file", None) for field in fields_in(case)]


def _plain(part: Any, arrays: Names) -> Any:
    match part:
        case Field():
            return _plain(part.value, arrays)
        case HeldArray():
            return arrays[part]
        case MeshFile():
            return _plain({k: getattr(part, k) for k in ("file", "refine", "thickness")}, arrays)
        case Box():
            return _plain(
                vars(part) | dict.fromkeys(["graded_by_file", "angle", "layer_parts"]), arrays
            )
        case Series() | Observation():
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
