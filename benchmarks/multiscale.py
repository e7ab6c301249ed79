"""The tables that set the multiscale methods, with their default spaces, against `fine`."""

import os
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from app.case.schema import CEM_ENRICHED, FINE, HISTORY_COLUMNS, PARTIALLY_EXPLICIT
from app.runtime.arrays import Floats
from benchmarks import cases, plain
from benchmarks.measuring import Rows, measure

_HEADINGS = [
    "case",
    "ranks",
    "method",
    "unknowns",
    "offline",
    "whole run",
    "peak per rank",
    "error",
]
_SPILLS, _TOLERANCE = 50, 0.02
_FIRST_STEPS, _REFERENCE_STEPS = 150, 1600


def _against_fine(folder: Path, title: str, case: cases.Document, ranks: tuple[int, ...]) -> Rows:
    """The error is that of the values at the nodes at the end."""
    case["output"] |= {"every": 100, "snapshots": 1}
    for method, count in ((FINE, ranks[0]), *((PARTIALLY_EXPLICIT, count) for count in ranks)):
        run = measure("whole_run", folder, case | {"solve": {"methods": [method]}}, count)
        with h5py.File(folder / "results" / method / "solution" / "0001.h5") as file:
            u = file["u"][:]
        if method == FINE:
            fine = u
        yield [
            title,
            str(count),
            f"`{method}`",
            f"{run['methods'][method]['unknowns']:,}",
            f"{run['offline']['seconds']:.3g} s" if run["offline"] else "",
            f"{run['seconds']:.3g} s",
            f"{run['gigabytes']:.1f} GB",
            f"{100 * np.linalg.norm(u - fine) / np.linalg.norm(fine):.1f} %" * (method != FINE),
        ]


def defaults(folder: Path) -> Rows:
    yield _HEADINGS
    yield from _against_fine(folder, "400²", cases.channels(folder, 400, 0, 100, []), (1,))
    yield from _against_fine(folder, "1000²", cases.channels(folder, 1000, 0, 100, []), (1, 2))
    yield from _against_fine(folder, "48³", cases.cube(folder, []), (1,))


def spe10(folder: Path) -> Rows:
    """It needs DEMEMO_DATA."""
    yield _HEADINGS
    if data := os.environ.get("DEMEMO_DATA"):
        yield from _against_fine(folder, "SPE10", cases.spe10(folder, Path(data), []), (2,))


def scenarios(folder: Path) -> Rows:
    """The baseline's time is scaled from that of 50 steps, and the reference is its own."""
    case = cases.many_spills(folder, 400, _SPILLS, CEM_ENRICHED)

    def stepped(steps: int) -> cases.Document:
        timing = {"end": 1, "step": 1 / steps, "order": 2}
        return case | {"time": timing, "solve": {"methods": [PARTIALLY_EXPLICIT]}}

    def baseline(steps: int) -> Floats:
        return np.array(measure("plain_curves", folder, stepped(steps))["curves"])

    reference = baseline(_REFERENCE_STEPS)
    peaks = np.abs(reference).max(axis=0)

    def error(curves: Floats) -> float:
        return float(
            (np.abs(curves - reference) / np.maximum(peaks, 0.01 * peaks.max(axis=0))).max()
        )

    def row(title: str, own: cases.Document) -> list[str]:
        run = measure("whole_run", folder, own)
        worst = error(_curves(folder / "results", run))
        return [title, f"{run['seconds']:.3g} s", f"{100 * worst:.1f} %"]

    yield ["run", "whole run", "worst error at the probes"]
    steps = _FIRST_STEPS
    while (worst := error(baseline(steps))) > _TOLERANCE:
        steps += plain.ROWS
    costs = measure("plain_script", folder, case)
    seconds = costs["ready"] + steps * costs["step"]
    yield [f"the plain script, {steps} steps", f"{seconds:.3g} s", f"{100 * worst:.1f} %"]
    yield row("`fine` to 2 %", cases.many_spills(folder, 400, _SPILLS, FINE))
    yield row(f"`{CEM_ENRICHED}` to 2 %", case)
    yield row(f"`{PARTIALLY_EXPLICIT}`, {steps} steps of order 2", stepped(steps))
    case["multiscale"] = {"cache": str(folder / "bases")}
    measure("whole_run", folder, stepped(plain.ROWS))
    yield row(f"`{CEM_ENRICHED}` to 2 %, with a saved basis", case)
    yield row(f"`{PARTIALLY_EXPLICIT}`, those steps, with a saved basis", stepped(steps))


def _curves(results: Path, summary: dict[str, Any]) -> Floats:
    (method,) = summary["methods"]
    folders = [results, *(results / "scenarios" / name for name in summary["scenarios"])]
    tables = [np.genfromtxt(own / method / "history.csv", delimiter=",")[1:] for own in folders]
    return np.stack(tables, axis=2)[:, len(HISTORY_COLUMNS) :]


def memory(folder: Path) -> Rows:
    yield ["preconditioner", "peak on one rank", "largest peak of four ranks", "share"]
    case = cases.channels(folder, 2000, 0, 2, [FINE])
    for name in ("hypre", "gamg"):
        case["solve"]["petsc"] = {"fine_ksp_type": "cg", "fine_pc_type": name}
        case["solve"]["petsc"] |= {"fine_mass_ksp_type": "cg", "fine_mass_pc_type": "jacobi"}
        alone, four = (measure("whole_run", folder, case, ranks)["gigabytes"] for ranks in (1, 4))
        yield [f"`{name}`", f"{alone:.2f} GB", f"{four:.2f} GB", f"{100 * four / alone:.0f} %"]
