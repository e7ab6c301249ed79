"""One function per table of docs/performance.md. Each yields its rows, the headings first."""

import os
import shutil
import subprocess
import sys
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from app.case.schema import CEM, FINE, METHODS, PARTIALLY_EXPLICIT
from benchmarks import cases
from benchmarks.fits import fits, intervals
from benchmarks.measuring import Rows, measure
from benchmarks.multiscale import defaults, memory, scenarios, spe10
from benchmarks.tolerance import race, sizes, solves

_SIZES = ((100, 10), (400, 20))


def offline(folder: Path) -> Rows:
    yield [
        "cells / blocks",
        "layers",
        "ranks",
        "Y",
        "offline",
        "in Y",
        "per block",
        "speed-up",
        "peak per rank",
    ]
    for cells, blocks, layers in ((100, 10, 4), (400, 20, 3), (400, 20, 4)):
        case = cases.channels(folder, cells, blocks, 10, [CEM])
        case["multiscale"]["layers"] = layers
        yardstick, alone = measure("yardstick", folder, case)["seconds"], 0.0
        for ranks in (1, 2):
            runs = [measure("whole_run", folder, case, ranks) for _ in range(2)]
            seconds = min(run["offline"]["seconds"] for run in runs)
            alone = alone or seconds
            yield [
                f"{cells}² / {blocks}²",
                str(layers),
                str(ranks),
                f"{yardstick:.3g} s",
                f"{seconds:.3g} s",
                f"{seconds / yardstick:.1f}",
                f"{1e3 * seconds / blocks**2:.1f} ms",
                f"{alone / seconds:.2f}",
                f"{max(run['gigabytes'] for run in runs):.2f} GB",
            ]


def cache(folder: Path) -> Rows:
    yield ["cells / blocks", "build", "load", "share", "file"]
    for cells, blocks in _SIZES:
        case = cases.channels(folder, cells, blocks, 10, [PARTIALLY_EXPLICIT])
        case["multiscale"]["cache"] = str(saved := folder / f"bases{cells}")
        build, load = (measure("whole_run", folder, case)["offline"]["seconds"] for _ in range(2))
        size = sum(path.stat().st_size for path in saved.iterdir()) / 1e6
        share = f"{100 * load / build:.0f} %"
        yield [f"{cells}² / {blocks}²", f"{build:.3g} s", f"{load:.2g} s", share, f"{size:.0f} MB"]


def methods(folder: Path) -> Rows:
    yield ["cells / blocks", "method", "unknowns", "error", "set-up", "one step", "breaks even at"]
    for cells, blocks in _SIZES:
        case = cases.channels(folder, cells, blocks, 100, list(METHODS))
        case["output"]["every"] = 100
        results, costs = (measure(kind, folder, case) for kind in ("whole_run", "step_costs"))
        fine = costs["methods"][FINE]
        for name, own in costs["methods"].items():
            ahead, gain = (
                costs["offline"] + own["ready"] - fine["ready"],
                fine["step"] - own["step"],
            )
            yield [
                f"{cells}² / {blocks}²",
                f"`{name}`",
                str(results["methods"][name]["unknowns"]),
                "" if name == FINE else f"{100 * results['methods'][name]['error']:.2f} %",
                f"{own['ready']:.2g} s",
                f"{1e3 * own['step']:.3g} ms",
                f"{ahead / gain:.0f} steps" if gain > 0 else "",
            ]


def history(folder: Path) -> Rows:
    yield ["steps", "`fine`", "its peak", "quadrature", "its peak", "difference of the norms"]
    for steps in (100, 1000, 10000):
        case = cases.channels(folder, 100, 10, steps, [FINE])
        del case["transport"]["velocity"], case["memory"][0]["drift"]
        own, summed = (measure(kind, folder, case) for kind in ("whole_run", "quadrature"))
        fine = own["methods"][FINE]
        yield [
            f"{steps:,}",
            f"{fine['seconds']:.3g} s",
            f"{own['gigabytes']:.2f} GB",
            f"{summed['seconds']:.3g} s",
            f"{summed['gigabytes']:.2f} GB",
            f"{abs(fine['l2_norm'] / summed['l2_norm'] - 1):.0e}",
        ]


def reading(folder: Path) -> Rows:
    """`--check` on SPE10's layer files, from the start of Python to its end. Needs DEMEMO_DATA."""
    yield ["layers", "cells", "`numpy.loadtxt`", "`--check`", "ratio", "less start-up, per cell"]
    if not (data := os.environ.get("DEMEMO_DATA")):
        return
    files = sorted(map(str, Path(data).glob("spe10_model2/layer_*.csv.gz")))

    def check(kappa: Any, cells: list[int]) -> float:
        path = folder / "case.toml"
        document = {
            "mesh": {"size": [1200, 2200, 2 * cells[2]], "cells": cells},
            "memory": [{"kappa": kappa, "decay": 1}],
            "time": {"end": 1},
            "solve": {"methods": [FINE]},  # the basis of 170 layers would not fit in memory
        }
        path.write_text(tomli_w.dumps(document), encoding="utf-8")
        command = [sys.executable, "-m", "app.run", str(path), "--check", "--quiet"]
        return min(timeit.repeat(lambda: subprocess.run(command, check=True), number=1, repeat=2))

    def load(paths: list[str]) -> float:
        return min(
            timeit.repeat(lambda: [np.loadtxt(p, delimiter=",") for p in paths], number=1, repeat=2)
        )

    start_up = check(1, [60, 220, 16])
    for layers in (17, 85, 170):
        chosen = files[:layers]
        for number, file in enumerate(files[: max(0, layers - len(files))]):
            chosen.append(str(shutil.copyfile(file, folder / f"copy{number}.csv.gz")))
        own = check([{"file": chosen, "column": axis} for axis in (1, 2, 3)], [60, 220, layers])
        plain, cells = load(chosen), 60 * 220 * layers
        figures = [f"{plain:.2f} s", f"{own:.2f} s", f"{own / plain:.1f}"]
        yield [str(layers), f"{cells:,}", *figures, f"{1e6 * (own - start_up) / cells:.1f} µs"]


TABLES: dict[str, Callable[[Path], Rows]] = {
    table.__name__: table
    for table in (
        race,
        solves,
        sizes,
        defaults,
        scenarios,
        spe10,
        offline,
        cache,
        methods,
        memory,
        history,
        reading,
        fits,
        intervals,
    )
}
