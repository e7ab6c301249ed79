"""The computer's memory: how much there is, and giving back what is no longer used."""

import contextlib
import ctypes
import os
import re
import resource
from pathlib import Path

from mpi4py import MPI
from petsc4py import PETSc


def release(comm: PETSc.Comm | MPI.Comm | None = None) -> None:
    """Free unused memory. In parallel, petsc4py needs all ranks of `comm` to do that together."""
    if comm is not None and comm.size > 1:
        PETSc.garbage_cleanup(comm)
    # glibc keeps the freed heap of the many small arrays, which large ones cannot use.
    with contextlib.suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)


def memory_limits(root: Path = Path("/")) -> dict[str, int]:
    """The bytes of the machine and of each control group above this process, by their names.

    Of a limit on this process alone, as by `ulimit -v`, it is what the libraries have left.
    """
    host, limits = MPI.Get_processor_name(), {}
    if "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        limits[host] = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for entry in _text(root / "proc/self/cgroup").splitlines():
        controllers, _, group = entry.partition(":")[2].partition(":")
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        for folder in (own := Path(group.lstrip("/")), *own.parents):
            limit = _text(root / "sys/fs/cgroup" / mount / folder / name).strip()
            if limit.isdigit():
                limits[f"{host}/{folder}"] = int(limit)
    status = _text(root / "proc/self/status")
    for kind, entry in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (most := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            used = re.search(rf"{entry}:\s*(\d+) kB", status)
            limits[f"{host}:{os.getpid()}:{entry}"] = most - (1024 * int(used[1]) if used else 0)
    return limits


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""
