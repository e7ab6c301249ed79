"""File systems without flock or fsync, crashes, and files that others hold open."""

import errno
import fcntl
import os
import stat
import subprocess
import sys
from pathlib import Path

import h5py
import pytest

from app.runtime import exclusion
from app.runtime.exclusion import Occupied, exclusive
from tests.ranks import ENVIRONMENT, ROOT
from tests.running import changed, run_case
from tests.samples import lopsided_case

CASE = changed(
    lopsided_case(),
    {"solve.methods": ["fine"], "time.end": 0.004, "output.snapshots": 2},
)
HOLDER = """if True:
    import errno, fcntl, pathlib, sys
    sys.modules |= dict.fromkeys(["mpi4py", "h5py"])
    from app.runtime.exclusion import exclusive

    def refuse(*_):
        raise OSError(errno.ENOSYS, "no flock")

    if sys.argv[2] == "False":
        fcntl.flock = refuse
    with exclusive(pathlib.Path(sys.argv[1])):
        print(flush=True)
        input()
"""


def failing(code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    return fail


@pytest.mark.parametrize(("theirs", "ours"), [(False, False), (True, False), (False, True)])
def test_without_flock_two_runs_cannot_mix_and_a_killed_one_is_no_bar(
    tmp_path, monkeypatch, theirs, ours
):
    (folder := tmp_path / "out").mkdir()
    if not ours:
        monkeypatch.setattr(fcntl, "flock", failing(errno.ENOLCK))
    command = [sys.executable, "-c", HOLDER, folder, str(theirs)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=ROOT, env=ENVIRONMENT, **pipes) as holder:
        assert holder.stdout.readline()
        refused = run_case(tmp_path, CASE)
        holder.kill()
    assert refused.status == 2 and "another run" in refused.stderr
    run_case(tmp_path, CASE).succeeded()
    assert not list(folder.glob(".dememo.claim*"))


def test_a_claim_from_another_node_holds_until_its_job_is_requeued(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", failing(errno.ENOSYS))
    (claim := tmp_path / "out" / ".dememo.claim+node7+0a+12+34+5600+0+").parent.mkdir()
    claim.touch()
    monkeypatch.setenv("SLURM_JOB_ID", "5600")
    refused = run_case(tmp_path, CASE)
    assert refused.status == 2 and "node7" in refused.stderr and str(claim) in refused.stderr
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    run_case(tmp_path, CASE).succeeded()


def test_a_flock_that_only_this_node_sees_proves_nothing(tmp_path, monkeypatch):
    (mounts := tmp_path / "mounts").write_text(
        f"/dev/a / ext4 rw 0 0\nserver:/ {tmp_path}/scratch lustre rw,localflock 0 0\n"
    )
    monkeypatch.setattr(exclusion._locks_are_local, "__defaults__", (mounts,))
    for name in ("home", "scratch"):
        (tmp_path / name).mkdir()
        (tmp_path / name / ".dememo.claim+node7+0a+12+34++0+flock").touch()
    with exclusive(tmp_path / "home"), pytest.raises(Occupied), exclusive(tmp_path / "scratch"):
        pass


@pytest.mark.parametrize(
    ("refuses", "code", "status"),
    [
        (stat.S_ISDIR, errno.EINVAL, 0),
        (stat.S_ISDIR, errno.EACCES, 0),
        (bool, errno.ENOSYS, 0),
        (stat.S_ISREG, errno.EIO, 1),
    ],
)
def test_a_run_goes_on_without_fsync_but_not_after_a_lost_write(
    tmp_path, monkeypatch, refuses, code, status
):
    fail = failing(code)
    monkeypatch.setattr(os, "fsync", lambda handle: refuses(os.fstat(handle).st_mode) and fail())
    assert run_case(tmp_path, CASE).status == status


def test_all_that_a_checkpoint_counts_is_on_the_disk_before_it(tmp_path, monkeypatch):
    synced, unsynced, replace = set(), [], Path.replace

    def state(status):
        return status.st_ino, status.st_size, status.st_mtime_ns

    def watched(source, target):
        if source.name == "checkpoint.h5.part" or target.name == ".dememo.pending":
            paths = list(source.parent.rglob("*"))
            assert {"mesh.h5", "0000.h5", "history.csv", "basis"} <= {path.name for path in paths}
            unsynced.append([path for path in paths if state(path.stat()) not in synced])
        return replace(source, target)

    monkeypatch.setattr(os, "fsync", lambda handle: synced.add(state(os.fstat(handle))))
    monkeypatch.setattr(Path, "replace", watched)
    changes = {"output.checkpoint_every": 2, "solve.methods": ["fine", "cem"]}
    run_case(tmp_path, changed(CASE, changes)).succeeded()
    assert unsynced == [[], [], []]


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_files_that_a_viewer_holds_open_are_not_called_damaged(tmp_path, mode):
    case = changed(CASE, {"solve.methods": ["cem"]})
    folder = run_case(tmp_path, case).succeeded().folder
    held = [h5py.File(path, mode) for path in folder.rglob("*.h5")]
    summary = run_case(tmp_path, changed(case, {"time.end": 0.008}), "--resume").summary
    for file in held:
        file.close()
    assert summary["resumed_from"] == 0.004 and summary["offline"]["reused"]


def test_a_checkpoint_that_the_system_withholds_is_not_called_damaged(tmp_path, monkeypatch):
    run_case(tmp_path, CASE).succeeded()
    monkeypatch.setattr("app.runtime.hdf5.reading", failing(errno.EBUSY))
    refused = run_case(tmp_path, CASE, "--resume")
    assert refused.status == 2 and "busy" in refused.stderr and "afresh" not in refused.stderr
