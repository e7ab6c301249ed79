"""Signals as a terminal and a scheduler send them, to the program in a process of its own."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from app.runtime import signals
from tests import ranks
from tests.running import changed, run_case, write_case
from tests.samples import lopsided_case

# Far too long to finish. The source keeps the steps from being taken as one product.
# It is linear in x, so its values at the nodes have its mass, whatever `time.end` is.
ENDLESS = changed(
    lopsided_case(),
    {
        "solve.methods": ["fine"],
        "transport.source": "x*sin(t)",
        "time.end": 1e4,
        "output.checkpoint_every": 20,
    },
)
# Stops the real command as it is about to import a module, and sends it a signal there.
AT_IMPORT = """if True:
    import os, sys

    def hook(event, words):
        if event == "import" and words[0] == {module!r}:
            os.kill(os.getpid(), {number})

    sys.addaudithook(hook)
"""


@contextlib.contextmanager
def started(folder, count, variables=None):
    """The program as the leader of a process group, as a shell starts it."""
    mpirun = [Path(sys.executable).with_name("mpirun"), "-n", str(count)] * (count > 1)
    words = [sys.executable, "-m", "app.run", write_case(folder, ENDLESS), "-o", folder / "out"]
    with subprocess.Popen(
        [*mpirun, *words],
        cwd=ranks.ROOT,
        env=ranks.ENVIRONMENT | (variables or {}),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        process_group=0,
    ) as process:
        try:
            yield process
        finally:
            ranks._stop(process)


def ending_of(process):
    stderr = process.communicate(timeout=ranks.HANG_SECONDS)[1]
    assert process.returncode == 75 and "Traceback" not in stderr, stderr
    return stderr


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 2])
def test_ctrl_c_stops_with_a_checkpoint_that_resumes(tmp_path, count):
    with started(tmp_path, count) as process:
        end = time.monotonic() + ranks.HANG_SECONDS
        while not (tmp_path / "out/dememo.partial/checkpoint.h5").exists():
            assert process.poll() is None and time.monotonic() < end
            time.sleep(0.02)
        os.killpg(process.pid, signal.SIGINT)
        stderr = ending_of(process)
    stopped = float(stderr.split("at t = ")[1].split(",")[0])
    case = changed(ENDLESS, {"time.end": stopped + 0.01})
    resumed, whole = run_case(tmp_path, case, "--resume"), run_case(tmp_path / "whole", case)
    assert resumed.summary["resumed_from"] == pytest.approx(stopped)
    assert np.allclose(resumed.history("fine")["inside"], whole.history("fine")["inside"], 1e-9, 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "name", "count"),
    [
        ("mpi4py", "SIGINT", 1),
        ("h5py", "SIGUSR1", 2),
        ("petsc4py", "SIGTERM", 2),
        ("dolfinx.fem", "SIGTERM", 1),  # PETSc has its own handler by now
        ("app.simulation", "SIGINT", 2),
    ],
)
def test_a_signal_during_start_up_ends_cleanly(tmp_path, module, name, count):
    hook = AT_IMPORT.format(module=module, number=int(getattr(signal, name)))
    (tmp_path / "sitecustomize.py").write_text(hook)
    with started(tmp_path, count, {"PYTHONPATH": str(tmp_path)}) as process:
        assert ending_of(process).count("before the run began") == 1
    assert not (tmp_path / "out").exists()


def test_ctrl_c_during_the_set_up_gives_a_checkpoint_at_the_start(tmp_path, monkeypatch):
    from app import simulation

    def interrupted(*arguments, validate=simulation.validate):
        signal.raise_signal(signal.SIGINT)
        return validate(*arguments)

    handlers = {number: signal.getsignal(number) for number in signals._SIGNALS}
    case = changed(ENDLESS, {"time.end": 0.004})
    with monkeypatch.context() as patch:
        patch.setattr(simulation, "validate", interrupted)
        stopped = run_case(tmp_path, case)
    for number, handler in handlers.items():  # a stopped program ignores further signals
        signal.signal(number, handler or signal.SIG_DFL)
    assert stopped.status == 75 and "at t = 0," in stopped.stderr
    assert run_case(tmp_path, case, "--resume").summary["resumed_from"] == 0


def test_a_second_ctrl_c_does_not_wait_but_an_echo_of_the_first_does(monkeypatch):
    flag = signals.StopFlag()
    for now in (50.0, 50.1):
        monkeypatch.setattr(time, "monotonic", lambda now=now: now)
        flag._raise(signal.SIGINT, None)
    assert flag.raised
    monkeypatch.setattr(time, "monotonic", lambda: 53.0)
    with pytest.raises(KeyboardInterrupt):
        flag._raise(signal.SIGINT, None)
