"""The tables and the plot of runs to a tolerance."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from app.case.schema import FINE, PARTIALLY_EXPLICIT
from benchmarks import cases
from benchmarks.measuring import Rows, measure

_PLOT = Path(__file__).parents[1] / "docs" / "error-against-time.png"
_SPILLS = 8


def _best(folder: Path, case: cases.Document, repeats: int = 2) -> dict[str, Any]:
    runs = [measure("timed_run", folder, case) for _ in range(repeats)]
    return min(runs, key=lambda run: run["seconds"])


def _asking(case: cases.Document, tolerance: float) -> cases.Document:
    return case | {"solve": {"methods": [FINE], "tolerance": tolerance}}


def _error(run: dict[str, Any], reference: dict[str, Any]) -> float:
    """Each probe's worst gap over its peak, or over 1 % of the highest peak."""
    own, exact = np.array(run["curves"]), np.array(reference["curves"])
    peaks = np.abs(exact).max(axis=0)
    return float((np.abs(own - exact) / np.maximum(peaks, 0.01 * peaks.max())).max())


def race(folder: Path) -> Rows:
    """It also draws the plot."""
    case, figure = cases.brief_spill(folder, 400), Figure(figsize=(6.4, 4), layout="constrained")
    reference, axes = _best(folder, _asking(case, 3e-4), 1), figure.subplots()

    def stepped(method: str, order: int, steps: int) -> cases.Document:
        timing = {"end": 1, "step": 1 / steps, "order": order}
        space = {"blocks": [20, 20]}
        return case | {"time": timing, "solve": {"methods": [method]}, "multiscale": space}

    lines = {
        "the paper's scheme": {n: stepped(PARTIALLY_EXPLICIT, 1, n) for n in (100, 400, 1600)},
        "fine, order 1": {n: stepped(FINE, 1, n) for n in (100, 400, 1600)},
        "fine, order 2": {n: stepped(FINE, 2, n) for n in (50, 100, 200, 400)},
        "fine, to a tolerance": {own: _asking(case, own) for own in (0.05, 0.01, 0.002)},
    }
    yield ["run", "steps or tolerance", "seconds", "error at the probes"]
    for title, documents in lines.items():
        runs = [_best(folder, own, 1) for own in documents.values()]
        seconds, errors = [run["seconds"] for run in runs], [_error(run, reference) for run in runs]
        axes.loglog(seconds, 100 * np.array(errors), "o-", label=title)
        columns = (
            map(str, documents),
            (f"{s:.1f}" for s in seconds),
            (f"{100 * e:.2g} %" for e in errors),
        )
        yield [title, *(", ".join(own) for own in columns)]
    axes.set(xlabel="seconds of the whole run", ylabel="error at the probes, in %")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
    axes.set_xticks([3, 5, 10, 20, 50], minor=False)
    axes.set_xticks([], minor=True)
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(_PLOT, dpi=110)


def solves(folder: Path) -> Rows:
    documents = {
        f"{_SPILLS} spills on 100² cells": [
            cases.brief_spill(folder, 100, n) for n in range(_SPILLS)
        ],
        "example 1": [cases.first_example()],
        "a column at a Péclet number of 100, 400 cells": [cases.column(100, 400, False)],
        "a pulse at 1,000, 2,000 cells": [cases.column(1e3, 2000, True)],
        "a pulse at 10,000, 10,000 cells": [cases.column(1e4, 10000, True)],
        "three layers": [cases.three_layers()],
    }
    yield ["case", "fine solves", "worst error at the probes"]
    for title, own in documents.items():
        runs = [_best(folder, case, 1) for case in own]
        exact = (_best(folder, _asking(case, 1e-3), 1) for case in own)
        counts = sorted(run["accuracy"]["solves"] for run in runs)
        yield [title, ", ".join(map(str, counts)), f"{100 * max(map(_error, runs, exact)):.2g} %"]


def sizes(folder: Path) -> Rows:
    yield ["case", "Y", "fine solves", "seconds", "in Y"]

    def row(title: str, own: list[cases.Document], repeats: int = 2) -> list[str]:
        yardstick = measure("yardstick", folder, own[0])["seconds"]
        runs = sorted((_best(folder, case, repeats) for case in own), key=lambda r: r["seconds"])
        figures = [
            (run["accuracy"]["solves"], run["seconds"], run["seconds"] / yardstick) for run in runs
        ]
        texts = [
            (str(count), f"{seconds:.2g}", f"{share:.1f}") for count, seconds, share in figures
        ]
        return [title, f"{yardstick:.2g} s", *map(", ".join, zip(*texts, strict=True))]

    spills = [cases.brief_spill(folder, 400, number) for number in range(_SPILLS)]
    yield row("the first spill, 400² cells", spills[:1])
    yield row("with 500 rows", [cases.brief_spill(folder, 400, rows=500)])
    yield row("on 1300² cells", [cases.brief_spill(folder, 1300)], 1)
    yield row("the other spills, 400² cells", spills[1:], 1)
    yield row("the tracer, 1000 × 500 cells", [cases.tracer(folder)], 1)
    alone, both = (measure("timed_run", folder, spills[0], ranks) for ranks in (1, 2))
    title = f"the first spill on two ranks; its curves differ by {_error(both, alone):.0e}"
    yield [title, "", str(both["accuracy"]["solves"]), f"{both['seconds']:.2g}", ""]
