"""The files of one flow model in a folder: by its name files, or else by their endings."""

import itertools
import re
from dataclasses import dataclass
from pathlib import Path

from app.readers.text import ReadError, decode, read_bytes
from app.runtime.errors import suggest

_SIMULATION = "mfsim.nam"
_ENDINGS = {
    "grid": (".grb",),
    "head": (".hds", ".hed", ".head", ".bhd"),
    "budget": (".cbc", ".cbb", ".bud", ".ccf"),
}
_UNITS = {"seconds": "s", "minutes": "min", "hours": "h", "days": "d", "years": "y"}
_WITH_FLOWS = ("CHD", "WEL", "DRN", "RIV", "GHB", "RCH", "EVT", "MAW", "SFR", "LAK", "UZF")
_SEARCHED = 1 << 16  # bytes, at one end of a file
_NOT_BY_HEADS = ("BUY6", "VSC6", "GNC6")
RERUN = "keep the files of one run together, or run MODFLOW again"
SAVING = (
    "give the model's name file the option SAVE_FLOWS, have its OC package save the head and the "
    "budget at the same steps, and run MODFLOW again"
)


@dataclass(frozen=True)
class ModelFiles:
    """Where a model's results are, and what its input says of them, if that is there."""

    name: str
    grid: Path
    head: Path
    budget: Path
    unit: str | None = None  # of time
    packages: tuple[str, ...] = ()  # the types of those that move water
    follows_heads: bool | None = None  # whether its water must flow to lower heads, if known
    periods: tuple[float, ...] = ()  # the lengths of its stress periods
    has_failed: bool = False  # whether MODFLOW's listing says so
    folder: Path | None = None  # of its input


def model_files(folder: Path, model: str | None) -> ModelFiles:
    """Those of the folder's one flow model, or of the one with this name."""
    if not folder.is_dir():
        raise ReadError(
            f"it is {'a file' if folder.exists() else 'missing'}; "
            f"give the folder that has {_SIMULATION}"
        )
    if not (simulation := _found(folder, _SIMULATION)).exists():
        return _by_endings(folder, model)
    lines = _lines(simulation)
    models = {(row[2:] or [row[1]])[0]: row[1] for row in lines if row[0] == "GWF6" and row[1:]}
    if not models:
        raise ReadError(f"its {_SIMULATION} has no GWF6 model; give the folder of the flow model")
    name = _chosen(list(models), model)
    if not (name_file := _found(folder, models[name])).exists():
        return _by_endings(folder, model)
    packages = {row[0]: _found(folder, row[1]) for row in _lines(name_file) if row[1:]}
    for kind in {"DISV6", "DISU6"} & set(packages):
        raise unstructured(kind[:4])
    if "DIS6" not in packages:
        raise ReadError(f"{name_file.name} has no DIS6 package; give the folder of a whole model")
    grid = _option(packages["DIS6"], "GRB6", "FILEOUT") or f"{packages['DIS6']}.grb"
    if "OC6" in packages and not packages["OC6"].exists():
        return _by_endings(folder, model)
    saved = {
        own: _option(packages.get("OC6"), own.upper(), "FILEOUT") for own in ("head", "budget")
    }
    for what in (what for what, path in saved.items() if not path):
        raise ReadError(
            f"the model saves no {what}; add {what.upper()} FILEOUT to its OC package, {SAVING}"
        )
    paths = [_found(folder, str(own)) for own in (grid, *saved.values())]
    _check_was_run(paths, packages["DIS6"])
    tdis = next((_found(folder, row[1]) for row in lines if row[0] == "TDIS6" and row[1:]), None)
    npf = packages.get("NPF6")
    is_plain = _option(npf, "XT3D") is None and not set(_NOT_BY_HEADS) & set(packages)
    return ModelFiles(
        name,
        paths[0],
        paths[1],
        paths[2],
        unit=_UNITS.get((_option(tdis, "TIME_UNITS") or "").lower()),
        packages=tuple(kind for kind in _WITH_FLOWS if f"{kind}6" in packages),
        follows_heads=is_plain if npf and npf.exists() else None,
        periods=_periods(tdis) if tdis and tdis.is_file() else (),
        has_failed=_has_failed(_found(folder, "mfsim.lst")),
        folder=folder,
    )


def unstructured(kind: str) -> ReadError:
    """The refusal of a grid that has no rows and columns."""
    return ReadError(
        f"its grid is {kind}, and only the layers, rows and columns of DIS are read; run the flow "
        "model on a DIS grid, or give its cells as a Gmsh mesh.file with a [darcy] flow"
    )


def _periods(tdis: Path) -> tuple[float, ...]:
    """None if they stand in another file."""
    rows = itertools.dropwhile(lambda row: "PERIODDATA" not in map(str.upper, row), _lines(tdis))
    lengths = itertools.takewhile(lambda row: row[0] != "END", itertools.islice(rows, 1, None))
    try:
        return tuple(float(row[0].replace("D", "E")) for row in lengths)
    except ValueError:
        return ()


def _has_failed(listing: Path) -> bool:
    if not listing.is_file():
        return False
    with listing.open("rb") as file:
        file.seek(max(listing.stat().st_size - _SEARCHED, 0))
        return bool(re.search(rb"Premature termination|convergence failure", file.read()))


def _chosen(names: list[str], model: str | None) -> str:
    if model is None and len(names) > 1:
        raise ReadError(f"it has the flow models {', '.join(names)}; choose one with modflow.model")
    matches = [name for name in names if model is None or name.lower() == model.lower()]
    if not matches:
        raise ReadError(
            f'it has no flow model "{model}"; for modflow.model, {suggest(str(model), names)}'
        )
    return matches[0]


def _check_was_run(paths: list[Path], dis: Path) -> None:
    missing = [path.name for path in paths if not path.is_file() or not path.stat().st_size]
    if missing == [paths[0].name] and _option(dis, "NOGRB") is not None:
        raise ReadError(
            f"it has no {missing[0]}; remove NOGRB from {dis.name}, and run MODFLOW again"
        )
    if not any(path.exists() for path in paths):
        raise ReadError(
            f"the model has not been run, since it lacks {', '.join(missing)}; run mf6 there"
        )
    if missing:
        raise ReadError(f"{' and '.join(missing)}: missing or empty; {SAVING}, to its end")


def _by_endings(folder: Path, model: str | None) -> ModelFiles:
    files = sorted(path for path in folder.iterdir() if path.is_file())
    found = {k: [p for p in files if p.suffix.lower() in own] for k, own in _ENDINGS.items()}
    if not found["grid"]:
        inner = [path.parent.name for path in sorted(folder.glob(f"*/{_SIMULATION}"))]
        cure = (
            f"give one of its folders {', '.join(inner[:8])}"
            if inner
            else "give the folder of a MODFLOW 6 model that has been run"
        )
        if any(path.suffix.lower() in (".bas", ".ba6") for path in files):
            cure = "it seems to be for an older MODFLOW, so convert it with mf5to6, and run mf6"
        raise ReadError(f"it has neither a whole {_SIMULATION} nor a .grb file; {cure}")
    name = _chosen([path.name.split(".")[0] for path in found["grid"]], model)
    paths = []
    for what, own in found.items():
        named = [path for path in own if path.name.split(".")[0].lower() == name.lower()]
        if len(own := named or own) != 1:
            raise ReadError(
                f"it has {len(own) or 'no'} {what} files ({', '.join(_ENDINGS[what])}) for {name}; "
                f"keep one, or add {_SIMULATION} and the model's input, which name it"
            )
        paths += own
    return ModelFiles(name, paths[0], paths[1], paths[2])


def _found(folder: Path, name: str) -> Path:
    """A name that was written on Windows may have backslashes, and other capitals."""
    path = folder
    for part in Path(name.replace("\\", "/")).parts:
        if not (path / part).exists() and path.is_dir():
            part = next((p.name for p in path.iterdir() if p.name.lower() == part.lower()), part)
        path /= part
    return path


def _lines(path: Path) -> list[list[str]]:
    """The words of each line, the first in capitals."""
    return [words for line in decode(read_bytes(path)).splitlines() if (words := _words(line))]


def _words(line: str) -> list[str]:
    if re.match(r"\s*(#|!|//)", line):
        return []
    words = [word.strip("\"'") for word in re.findall(r"\"[^\"]*\"|'[^']*'|[^\s,]+", line)]
    return [words[0].upper(), *words[1:]] if words else []


def _option(path: Path | None, *keywords: str) -> str | None:
    """The word after these in a package's options: empty if it has none, None without them."""
    if not path or not path.is_file():
        return None
    with path.open("rb") as file:
        head = file.read(_SEARCHED)  # the options come first, and large arrays may follow
    for words in map(_words, decode(head.rpartition(b"\n")[0] or head).splitlines()):
        if [word.upper() for word in words[: len(keywords)]] == list(keywords):
            return (words[len(keywords) :] or [""])[0]
    return None
