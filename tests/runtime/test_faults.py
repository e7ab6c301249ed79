"""Trouble with the machine, on two ranks. `launch` fails a test that hangs."""

import fcntl
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests import ranks
from tests.ranks import launch
from tests.running import Result, changed, run_case, write_case
from tests.samples import lopsided_case
from tests.tiers import slow

CASE = changed(lopsided_case(), {"output.snapshots": 2})
SMALL = changed(CASE, {"solve.methods": ["fine"], "transport.velocity": 0, "memory.0.drift": 0})


@pytest.fixture
def earlier(tmp_path):
    """A finished run in tmp_path/out, and a check that it is still as it was."""

    def files():
        return {p: p.read_bytes() for p in (tmp_path / "out").rglob("*") if p.is_file()}

    run_case(tmp_path, CASE).succeeded()
    before = files()
    return lambda: before.items() <= files().items()


def assert_one_message(result, status, *words):
    assert result.status == status, result.stderr
    assert result.stderr.count("error:") == 1 and "Traceback" not in result.stderr
    assert all(word in result.stderr for word in words)


def sabotaged(folder, *what):
    words = (*what, write_case(folder, CASE), "-o", folder / "out")
    return Result(*launch(2, "-m", "tests.sabotage", *words))


@pytest.mark.parametrize(
    "function",
    ["app.multiscale.eigensolver.Eigensolver.lowest", slow("app.linalg.solvers.Solver.solve")],
)
def test_an_exception_on_one_rank_ends_all(tmp_path, earlier, function):
    result = sabotaged(tmp_path, function, 5, 1, "raise")
    assert (
        result.status == 1 and "on rank 1: ZeroDivisionError: a fault on one rank" in result.stderr
    )
    assert earlier()


@pytest.mark.slow
@pytest.mark.parametrize("function", ["app.output.history._line", "pathlib.Path.write_text"])
def test_a_full_disk_is_reported_and_earlier_results_survive(tmp_path, earlier, function):
    assert_one_message(sabotaged(tmp_path, function, 2, 0, "full"), 1, "No space left")
    assert earlier()


@pytest.mark.slow
def test_a_write_that_the_system_refuses_inside_an_hdf5_file(tmp_path, earlier):
    script = """if True:
        import resource, sys, app.simulation, app.run
        resource.setrlimit(resource.RLIMIT_FSIZE, (20000, 20000))
        sys.exit(app.run.main())
    """
    result = Result(*launch(2, "-c", script, tmp_path / "case.toml", "-o", tmp_path / "out"))
    assert_one_message(result, 1, "File too large", "mesh.h5")
    assert earlier()


def test_a_folder_that_cannot_be_made_is_refused_before_the_work(tmp_path):
    (tmp_path / "out").write_text("mine")
    result = run_case(tmp_path, CASE, ranks=2)
    assert_one_message(result, 2, "cannot write")
    assert "blocks:" not in result.stderr and (tmp_path / "out").read_text() == "mine"


def test_two_runs_cannot_share_a_folder(tmp_path, earlier):
    with (tmp_path / "out" / ".dememo.lock").open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        assert_one_message(run_case(tmp_path, CASE, ranks=2), 2, "another run")
    assert earlier()


@pytest.mark.parametrize(
    ("variables", "rank", "words"),
    [
        ({"SLURM_STEP_NUM_TASKS": "2"}, "SLURM_PROCID", ["2 copies", "srun --mpi=pmi"]),
        slow({"OMPI_COMM_WORLD_SIZE": "2"}, "OMPI_COMM_WORLD_RANK", ["Open MPI", "mpirun beside"]),
    ],
)
def test_lone_copies_and_a_foreign_launcher_are_refused(tmp_path, variables, rank, words):
    from mpi4py import MPI

    if "OMPI" in rank and MPI.get_vendor()[0] != "MPICH":
        pytest.skip("only MPICH is at odds with Open MPI's launcher")
    command = [sys.executable, "-m", "app.run", write_case(tmp_path, CASE), "-o", tmp_path / "out"]
    copies = [
        subprocess.Popen(
            command,
            cwd=ranks.ROOT,
            env=ranks.ENVIRONMENT | variables | {rank: number},
            stderr=subprocess.PIPE,
            text=True,
        )
        for number in "01"
    ]
    stderr = "".join(copy.communicate(timeout=ranks.HANG_SECONDS)[1] for copy in copies)
    assert [copy.returncode for copy in copies] == [2, 2]
    assert_one_message(Result(2, "", stderr), 2, *words)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.parametrize("trouble", ["killed compile", "damaged module", "no folder"])
def test_the_form_cache_heals(tmp_path, monkeypatch, trouble):
    expected = run_case(tmp_path, SMALL).methods["fine"]["l2_norm"]
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "dememo")
    (cache := tmp_path / "cache" / "dememo").mkdir(parents=True)
    for ready in list(usual.glob("*.c.cached")):  # another test may be compiling
        for path in usual.glob(f"{ready.name.split('.')[0]}.*"):
            shutil.copy(path, cache)
    for ready in cache.glob("*.c.cached") if trouble == "killed compile" else ():
        ready.unlink()
    for module in cache.glob("*.so") if trouble == "damaged module" else ():
        module.write_bytes(b"")
    if trouble == "no folder":
        shutil.rmtree(cache.parent)
        cache.parent.write_text("not a folder")
    variables = {"XDG_CACHE_HOME": str(cache.parent), "TMPDIR": str(tmp_path)}
    monkeypatch.setattr(ranks, "ENVIRONMENT", ranks.ENVIRONMENT | variables)
    # Rank 1 comes late to the cache, when rank 0 might already hold its lock.
    late = ("app.runtime.form_cache._is_writable", 1, 1, "delay", tmp_path / "case.toml")
    healed = Result(
        *launch(2, "-m", "tests.sabotage", *late, "-o", tmp_path / "new"), tmp_path / "new"
    )
    assert healed.methods["fine"]["l2_norm"] == pytest.approx(expected)
