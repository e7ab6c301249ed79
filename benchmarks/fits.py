"""What a fit costs beside one run, and how often its intervals hold the true values."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

import dememo
from benchmarks.cases import Document
from benchmarks.measuring import Rows
from tests.oracle.column import effluent

_COPIES = 100
_QUIET = {"report": False, "snapshots": 0, "estimates": False}
_COLUMN = {"alpha": 0.4, "mobile": 0.26, "exchange": 0.04}
_AQUIFER = {"kappa": 0.02, "beta": 0.01, "lens": 3.0}


def _column(seed: int) -> Document:
    """The data are those of a closed form."""
    times = np.linspace(1, 24, 40)
    values = effluent(
        times, 20, 2, _COLUMN["alpha"], _COLUMN["mobile"], 3, 0.12, _COLUMN["exchange"]
    )
    values += 0.01 * np.random.default_rng(seed).normal(size=len(times))
    return {
        "parameters": {
            "alpha": {"value": 1.2, "min": 0.02, "max": 10},
            "mobile": {"value": 0.09, "min": 0.05, "max": 0.38},
            "exchange": {"value": 0.12, "min": 0.001, "max": 10},
        },
        "mesh": {"size": [20], "cells": [100]},
        "transport": {"porosity": "mobile", "darcy_flux": [2], "dispersivity": ["alpha"]},
        "immobile": [{"porosity": "0.38 - mobile", "exchange": "exchange"}],
        "boundary": {"left": {"inflow": "t < 3"}},
        "time": {"end": 24},
        "output": {"probes": {"outlet": {"side": "right"}}},
        "observation": [{"probe": "outlet", "times": times.tolist(), "values": values.tolist()}],
    }


def _aquifer() -> Document:
    """The data are those of a run on cells half as wide."""
    lens = "where((x > 150) * (x < 250) * (y > 60) * (y < 140), lens, 10)"
    probes = {"a": [100, 100], "b": [200, 110], "c": [300, 70]}
    case: Document = {
        "parameters": _AQUIFER,
        "mesh": {"size": [400, 200], "cells": [200, 100]},
        "darcy": {"conductivity": lens, "head": {"left": 4, "right": 0}},
        "transport": {"porosity": 0.25, "dispersivity": [2, 0.5]},
        "memory": [{"kappa": ["kappa", "kappa / 10"], "decay": "beta", "drift": "darcy"}],
        "boundary": {"left": {"inflow": "(t < 200) * (y > 50) * (y < 150)"}},
        "time": {"end": 1500},
        "output": {"probes": probes},
    }
    exact = {
        "mesh.refine": 2,
        "solve.tolerance": 1e-4,
        "output": {"probes": probes, "times": 40, **_QUIET},
    }
    rows, random = dememo.run(dememo.Case(case).updated(exact)).history(), np.random.default_rng(0)
    case["observation"] = [
        {
            "probe": name,
            "times": rows["time"][1:].tolist(),
            "values": (rows[name][1:] + 0.01 * random.normal(size=40)).tolist(),
        }
        for name in probes
    ]
    offs = zip(_AQUIFER.items(), (3, 1 / 3, 3), strict=True)
    case["parameters"] = {
        n: {"value": off * v, "min": v / 100, "max": 50 * v} for (n, v), off in offs
    }
    return case


def _timed(folder: Path, command: str, path: Path, ranks: int) -> tuple[float, dict[str, Any]]:
    words = ["mpirun", "-n", str(ranks), sys.executable, "-m", "dememo", command, str(path)]
    start = time.perf_counter()
    done = subprocess.run(
        [*words, "-o", str(folder), "--json", "--quiet"],
        env=os.environ,
        stdout=subprocess.PIPE,
        check=True,
    )
    return time.perf_counter() - start, json.loads(done.stdout)


def fits(folder: Path) -> Rows:
    yield [
        "case",
        "cells",
        "ranks",
        "trials",
        "the fit",
        "over one run",
        "largest error, in standard errors",
    ]
    for name, case, true, ranks in (
        ("column", _column(0), _COLUMN, 1),
        ("aquifer", _aquifer(), _AQUIFER, 2),
    ):
        (path := folder / "case.toml").write_text(tomli_w.dumps(case), encoding="utf-8")
        _timed(folder / "run", "run", path, ranks)  # compiles the forms
        seconds, summary = _timed(folder / "fit", "fit", path, ranks)
        once, _ = _timed(folder / "run", "run", folder / "fit" / "case.toml", ranks)
        found = summary["fit"]["parameters"].items()
        off = max(abs(own["value"] - true[key]) / own["standard_error"] for key, own in found)
        counts = f"{summary['cells']:,}", str(ranks), str(summary["fit"]["runs"])
        yield [name, *counts, f"{seconds:.0f} s", f"{seconds / once:.1f}", f"{off:.1f}"]


def intervals(_folder: Path) -> Rows:
    yield [
        "parameter",
        f"of {_COPIES} intervals, hold the true value",
        "scatter over mean standard error",
    ]
    quiet = {f"output.{key}": value for key, value in _QUIET.items()}
    cases = (dememo.Case(_column(seed)).updated(quiet) for seed in range(_COPIES))
    found = [dememo.fit(case).summary["fit"]["parameters"] for case in cases]
    for name, true in _COLUMN.items():
        values, errors, ends = (
            np.array([own[name][key] for own in found])
            for key in ("value", "standard_error", "interval")
        )
        held = np.sum((ends[:, 0] <= true) & (true <= ends[:, 1]))
        yield [name, str(held), f"{values.std(ddof=1) / errors.mean():.2f}"]
