"""Run the program as a user does, and read back what it wrote."""

import contextlib
import copy
import csv
import io
import json
from dataclasses import dataclass
from pathlib import Path
from unittest import mock
from xml.etree import ElementTree

import h5py
import numpy as np
import tomli_w

from tests.ranks import ROOT, launch, on_ranks

EXAMPLES = ROOT / "app" / "examples"
METHODS = ["fine", "cem", "cem-enriched", "partially-explicit"]
QUICK = {"report": False, "snapshots": 0, "estimates": False}


@dataclass(frozen=True)
class Result:
    status: int
    stdout: str
    stderr: str
    folder: Path | None = None

    def succeeded(self):
        assert self.status == 0, f"status {self.status}\n{self.stdout}\n{self.stderr}"
        return self

    @property
    def summary(self):
        return json.loads((self.succeeded().folder / "summary.json").read_text("utf-8"))

    @property
    def methods(self):
        return self.summary["methods"]

    def history(self, method):
        """The columns of history.csv by title, with NaN for an empty entry."""
        path = self.succeeded().folder / method / "history.csv"
        titles, *rows = csv.reader(path.read_text("utf-8").splitlines())
        values = np.array([[float(entry or "nan") for entry in row] for row in rows])
        return dict(zip(titles, values.T, strict=True))

    def snapshots(self, method):
        """Per saved time: "time", "points", "cells" and each attribute by its name."""
        path = self.succeeded().folder / method / "solution.xdmf"
        grids = ElementTree.parse(path).findall(".//Grid[@CollectionType='Temporal']/Grid")
        return [_read_grid(grid, path.parent) for grid in grids]

    def snapshot(self, method):
        return self.snapshots(method)[-1]


def _read_grid(grid, folder):
    def array(element):
        file, dataset = element.find("DataItem").text.strip().rsplit(":", 1)
        with h5py.File(folder / file) as store:
            return np.squeeze(store[dataset][()])

    return {
        "time": float(grid.find("Time").get("Value")),
        "points": array(grid.find("Geometry")),
        "cells": array(grid.find("Topology")),
        **{part.get("Name"): array(part) for part in grid.findall("Attribute")},
    }


def changed(case, changes):
    """A copy of a case with dotted keys replaced, as {"memory.0.decay": 2}. None removes a key."""
    case = copy.deepcopy(case)
    for key, value in changes.items():
        *parents, name = key.split(".")
        table = case
        for part in parents:
            table = table[int(part)] if isinstance(table, list) else table.setdefault(part, {})
        if value is None:
            table.pop(name, None)
        else:
            table[name] = value
    return case


def write_case(folder, case, name="case"):
    """Arrays in the case become field files beside it. Output is QUICK unless the case says."""
    folder.mkdir(parents=True, exist_ok=True)

    def plain(part, key):
        if isinstance(part, np.ndarray):
            np.save(folder / f"{key}.npy", part)
            return {"file": f"{key}.npy"}
        if isinstance(part, dict):
            return {inner: plain(item, f"{key}-{inner}") for inner, item in part.items()}
        if isinstance(part, list | tuple):
            return [plain(item, f"{key}-{index}") for index, item in enumerate(part)]
        if isinstance(part, np.generic):
            return part.item()
        return str(part) if isinstance(part, Path) else part

    path = folder / f"{name}.toml"
    document = case | {"output": QUICK | case.get("output", {})}
    path.write_text(tomli_w.dumps(plain(document, name)), "utf-8")
    return path


def run_case(folder, case, *arguments, ranks=1):
    """Write the case into `folder` and run it into `folder`/out."""
    return run_program(write_case(folder, case), *arguments, output=folder / "out", ranks=ranks)


def run_example(folder, name, *settings, ranks=1):
    """Run a bundled case, with QUICK output and further `--set` settings, into `folder`/out."""
    quick = [f"output.{key}={json.dumps(value)}" for key, value in QUICK.items()]
    arguments = [word for setting in (*quick, *settings) for word in ("--set", setting)]
    return run_program(EXAMPLES / f"{name}.toml", *arguments, output=folder / "out", ranks=ranks)


def run_cases(folder, cases, ranks):
    """A Result per named case."""
    return {name: run_case(folder / name, case, ranks=ranks) for name, case in cases.items()}


def run_program(*arguments, output=None, ranks=1):
    """The program's result, with the ranks' joint output. They must agree on the status."""
    words = [str(word) for word in (*arguments, *(("-o", output) if output else ()))]
    statuses, stdout, stderr = zip(*on_ranks(ranks, main_of, words), strict=True)
    assert statuses == statuses[:1] * ranks
    return Result(statuses[0], "".join(stdout), "".join(stderr), output)


def launch_case(folder, case, *arguments, ranks):
    """As `run_case`, but under an mpirun of its own, whose status and output it gives."""
    words = (write_case(folder, case), *arguments, "-o", folder / "out")
    return Result(*launch(ranks, "-m", "app.run", *words), folder / "out")


def main_of(words):
    """The status, standard output and standard error of the program on this rank."""
    from app.run import main

    stdout, stderr = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(stdout), contextlib.redirect_stderr(stderr):
        status = main(words)
    return status, stdout.getvalue(), stderr.getvalue()


def run_limited(folder, case, ranks, module, name, value):
    """As `run_case`, with one of the program's limits lowered."""
    words = [str(write_case(folder, case)), "-o", str(folder / "out")]
    return Result(*on_ranks(ranks, _limited, words, f"{module}.{name}", value)[0], folder / "out")


def _limited(words, target, value):
    with mock.patch(target, value):
        return main_of(words)
