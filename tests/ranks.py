"""Work on several ranks.

Starting the ranks takes longer than a small case does, so `on_ranks` keeps them for the next test.
`launch` starts new ones, for a test of how the program starts or ends.
"""

import atexit
import contextlib
import fcntl
import gc
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import traceback
from concurrent.futures import ThreadPoolExecutor
from multiprocessing import connection
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
HANG_SECONDS = 240

# Taken before MPI starts here: a singleton exports variables that would mislead a child mpirun.
ENVIRONMENT = dict(os.environ)
# Waiting ranks sleep, since other tests may be using the cores. conda-forge's MPICH 5 gives way
# by itself, and is several times faster so.
_GIVES_WAY = any(Path(sys.prefix).glob("conda-meta/mpich-[5-9].*"))
ENVIRONMENT.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "0" if _GIVES_WAY else "1")

# Ranks that share a core with another test process are many times slower, so that process gives
# way. Linux sets priority by thread, and children started from this earlier one keep theirs.
_LAUNCHER = ThreadPoolExecutor(1)
_LAUNCHER.submit(int).result()
if "PYTEST_XDIST_WORKER" in ENVIRONMENT:
    del ENVIRONMENT["PYTEST_XDIST_WORKER"]
    os.nice(19)

_kept = {}  # by their number: the mpirun, and a connection to each rank


def on_ranks(ranks, function, *arguments):
    """What a module's function returns on each of these ranks. One rank is this process."""
    if ranks == 1:
        return [function(*arguments)]
    with turn():
        process, links = _kept.pop(ranks, None) or _connect(ranks)
        try:
            for link in links:
                link.send((Path.cwd(), function, arguments))
            answers = {}
            while waiting := [link for link in links if link not in answers]:
                ready = connection.wait(waiting, HANG_SECONDS)
                assert ready, f"{ranks} ranks still ran after {HANG_SECONDS} s: {arguments}"
                for link in ready:
                    failure, answers[link] = link.recv()
                    assert not failure, failure
        except BaseException:
            _stop(process)
            raise
        _kept[ranks] = process, links
    return [answers[link] for link in links]


def _connect(ranks):
    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX) as server:
        server.bind(f"{folder}/ranks")
        server.listen(ranks)
        server.settimeout(HANG_SECONDS)
        process = _start(ranks, ["-m", "tests.ranks", f"{folder}/ranks"], output=None)
        links = [connection.Connection(server.accept()[0].detach()) for _ in range(ranks)]
    return process, sorted(links, key=lambda link: link.recv())


@atexit.register
def _let_go():
    for process, links in _kept.values():
        for link in links:
            link.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(10)
        _stop(process)


def _serve(address):
    from app.runtime import launch

    with connection.Client(address) as link, contextlib.suppress(EOFError):
        link.send(launch.world().rank)
        while True:
            folder, function, arguments = link.recv()
            os.chdir(folder)
            try:
                link.send((None, function(*arguments)))
            except Exception:
                link.send((traceback.format_exc(), None))
            gc.collect()  # meshes hold communicators, of which MPI has few


def _start(ranks, arguments, output):
    """Start Python under mpirun, as the leader of a new process group."""
    mpirun = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
    paths = filter(None, [str(ROOT), ENVIRONMENT.get("PYTHONPATH")])
    return _LAUNCHER.submit(
        subprocess.Popen,
        [mpirun, "-n", str(ranks), sys.executable, *map(str, arguments)],
        env=ENVIRONMENT | {"PYTHONPATH": os.pathsep.join(paths)},
        stdin=subprocess.DEVNULL,
        stdout=output,
        stderr=output,
        encoding="utf-8",
        errors="replace",
        process_group=0,
    ).result()


def launch(ranks, *arguments):
    """The status, standard output and standard error of Python under mpirun."""
    with turn(), _start(ranks, arguments, subprocess.PIPE) as process:
        try:
            stdout, stderr = process.communicate(timeout=HANG_SECONDS)
        except subprocess.TimeoutExpired:
            pytest.fail(f"{ranks} ranks still ran after {HANG_SECONDS} s: {arguments}")
        finally:
            _stop(process)
    return process.returncode, stdout, stderr


@contextlib.contextmanager
def turn():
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


if __name__ == "__main__":
    _serve(sys.argv[1])
