"""The program's start: in an interactive Slurm shell, on an unfit stack, beside other libraries."""

import os
import pty
import re
import shlex
import socket
import subprocess
import sys

import pytest

import dememo
from tests.gmsh_files import write_box
from tests.ranks import ENVIRONMENT, HANG_SECONDS, ROOT
from tests.running import Result, run_case, run_program, write_case
from tests.tiers import slow

CASE = {
    "mesh": {"size": [1.3, 0.8], "cells": [8, 6]},
    "transport": {"initial": "x*y", "diffusion": 1},
    "time": {"end": 0.002, "step": 0.001},
    "solve": {"methods": ["fine"]},
}


def python(*words, **variables):
    done = subprocess.run(
        [sys.executable, *words],
        cwd=ROOT,
        env=ENVIRONMENT | variables,
        capture_output=True,
        text=True,
        timeout=HANG_SECONDS,
    )
    return Result(done.returncode, done.stdout, done.stderr)


def test_the_version(capsys):
    from app.interface.command import main

    assert re.fullmatch(r"\d+\.\d+\.\d+", dememo.__version__) and main(["--version"]) == 0
    printed = [capsys.readouterr().out, run_program("--version").succeeded().stdout]
    assert printed == [f"{dememo.__version__}\n"] * 2


def test_the_summary_gives_the_version(tmp_path):
    summaries = run_case(tmp_path, CASE).summary, dememo.check(dememo.Case(CASE))
    assert [summary["version"] for summary in summaries] == [dememo.__version__] * 2


@pytest.mark.parametrize(
    ("flag", "words"),
    [("--help", "usage:"), slow("--check", "The case is valid"), slow("--json", '"ranks": 1')],
)
@pytest.mark.parametrize("plugin", ["pmi2", "none"])
def test_an_interactive_slurm_shell(tmp_path, flag, words, plugin):
    """As after `srun -n 4 --pty bash`. Nobody answers on the socket, so MPI must not ask."""
    ours, theirs = socket.socketpair()
    variables = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "1"}
    if plugin == "pmi2":
        variables |= {"PMI_FD": str(theirs.fileno()), "PMI_RANK": "0", "PMI_SIZE": "4"}
    command = [sys.executable, "-m", "app.run", write_case(tmp_path, CASE), "-o", tmp_path / "out"]
    line = f"export SLURM_TASK_PID=$$; set -m; {shlex.join(map(str, command))} {flag}; exit $?"
    keyboard, terminal = pty.openpty()
    with ours, theirs, os.fdopen(keyboard), os.fdopen(terminal):
        done = subprocess.run(
            ["setsid", "--ctty", "--wait", "bash", "-c", line],
            cwd=ROOT,
            env=ENVIRONMENT | variables,
            stdin=terminal,
            pass_fds=[theirs.fileno()],
            capture_output=True,
            text=True,
            timeout=HANG_SECONDS,
        )
    assert done.returncode == 0 and words in done.stdout, done.stderr


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("__version__", "0.9.0", "this is DOLFINx 0.9.0"),
        ("__version__", "0.110.1", "this is DOLFINx 0.110.1"),
        ("default_scalar_type", type("complex128", (), {}), "built for complex128"),
    ],
)
def test_an_unsupported_dolfinx_gets_a_message(tmp_path, monkeypatch, name, value, words):
    monkeypatch.setattr(f"dolfinx.{name}", value)
    refused = run_case(tmp_path, CASE)
    assert refused.status == 2 and words in refused.stderr and "0.11" in refused.stderr
    assert not refused.folder.exists()
    with pytest.raises(dememo.InputError, match=words):
        dememo.run(dememo.Case(CASE))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("package", "words"),
    [('__version__ = "0.7.3"', "DOLFINx 0.7.3"), ('raise ImportError("libdolfinx")', "libdolfinx")],
)
def test_that_message_comes_before_any_use_of_dolfinx(tmp_path, package, words):
    (tmp_path / "dolfinx.py").write_text(package)
    refused = python("-m", "app.run", "--check", PYTHONPATH=str(tmp_path))
    assert refused.status == 2 and words in refused.stderr and "Traceback" not in refused.stderr


# Where Numba is installed, dolfinx.fem.petsc has it load PETSc globally. So does this, without it.
NUMBA = """from mpi4py import MPI
import ctypes, dolfinx.fem.petsc
ctypes.CDLL(str(dolfinx.fem.petsc.get_petsc_lib()), ctypes.RTLD_GLOBAL)"""
IMPORTS = {"numba": NUMBA, "pymetis": "import pymetis", "dememo": "import dememo"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "order",
    ["numba pymetis dememo", "pymetis numba dememo", "numba dememo", "dememo numba pymetis"],
)
def test_numba_and_pymetis_in_either_order(tmp_path, order):
    write_box(tmp_path / "box.msh", (1.3, 0.8), (14, 9), simplices=True)
    mesh = {"mesh": {"file": "box.msh"}, "multiscale": {"blocks": 5}, "output": {"snapshots": 1}}
    expected = run_case(tmp_path, CASE | mesh).snapshot("fine")["block"]
    run = "import sys; dememo.run(dememo.Case.from_file(sys.argv[1]), sys.argv[2])"
    script = "\n".join([*(IMPORTS[name] for name in order.split()), run])
    python("-c", script, tmp_path / "case.toml", tmp_path / "own").succeeded()
    found = Result(0, "", "", tmp_path / "own").snapshot("fine")["block"]
    assert found.tolist() == expected.tolist() and len(set(found)) == 5
