"""Run the program as a user does, and read back what it wrote."""

import contextlib
import copy
import csv
import fcntl
import io
import json
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
import tomli_w

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = ROOT / "app" / "examples"
METHODS = ["fine", "cem", "cem-enriched", "partially-explicit"]
QUICK = {"report": False, "snapshots": 0, "estimates": False}
HANG_SECONDS = 240

# Taken before MPI starts here: a singleton exports variables that would mislead a child mpirun.
# Ranks yield while they wait, since other tests may be using the cores.
ENVIRONMENT = {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"} | dict(os.environ)

# Ranks that share a core with another test process are many times slower, so that process gives
# way. Linux sets priority by thread, and children started from this earlier one keep theirs.
_LAUNCHER = ThreadPoolExecutor(1)
_LAUNCHER.submit(int).result()
if "PYTEST_XDIST_WORKER" in ENVIRONMENT:
    del ENVIRONMENT["PYTEST_XDIST_WORKER"]
    os.nice(19)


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


def run_program(*arguments, output=None, ranks=1):
    """One rank runs in this process, which saves the start-up; more run under mpirun."""
    words = [str(word) for word in (*arguments, *(("-o", output) if output else ()))]
    if ranks > 1:
        return Result(*launch(ranks, "-m", "app.run", *words), output)
    from app.run import main

    stdout, stderr = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(stdout), contextlib.redirect_stderr(stderr):
        status = main(words)
    return Result(status, stdout.getvalue(), stderr.getvalue(), output)


def start(ranks, *arguments):
    """Start Python under mpirun, as the leader of a new process group."""
    mpirun = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
    paths = filter(None, [str(ROOT), ENVIRONMENT.get("PYTHONPATH")])
    return _LAUNCHER.submit(
        subprocess.Popen,
        [mpirun, "-n", str(ranks), sys.executable, *map(str, arguments)],
        env=ENVIRONMENT | {"PYTHONPATH": os.pathsep.join(paths)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        errors="replace",
        process_group=0,
    ).result()


def launch(ranks, *arguments):
    """The status, standard output and standard error of Python under mpirun."""
    with _turn(), start(ranks, *arguments) as process:
        try:
            stdout, stderr = process.communicate(timeout=HANG_SECONDS)
        except subprocess.TimeoutExpired:
            pytest.fail(f"{ranks} ranks still ran after {HANG_SECONDS} s: {arguments}")
        finally:
            _stop(process)
    return process.returncode, stdout, stderr


@contextlib.contextmanager
def _turn():
    """One launch at a time among the test processes."""
    with Path(__file__).open() as file:
        with contextlib.suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX)
        yield


def _stop(process):
    # mpirun puts ranks in groups of their own, so it first gets the chance to end them itself.
    for number in (signal.SIGINT, signal.SIGKILL):
        if process.poll() is None:
            os.killpg(process.pid, number)
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(5)
