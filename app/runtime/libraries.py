"""Loads the libraries whose order matters. One that is missing is reported by whatever needs it."""

import contextlib
import os
import sys

from app.runtime import signals
from app.runtime.binding import load_h5py_and_pymetis
from app.runtime.invocation import is_command
from app.runtime.launch import start_mpi

if is_command():
    signals.hold()  # before MPI makes threads, which would take them

# Ranks fill the cores already, and idle BLAS threads spin against them.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# With more ranks than cores, a waiting MPICH rank must give way to a working one.
_CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
if int(os.environ.get("MPI_LOCALNRANKS", "1")) > _CORES:
    os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")

# The PETSc and DOLFINx of the wheel find libmpi only if mpi4py has loaded it first.
with contextlib.suppress(ImportError, RuntimeError):
    import mpi4py

    if "mpi4py.MPI" not in sys.modules:
        mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI  # noqa: F401

        if not is_command():  # which starts it later, and for --help never
            start_mpi()

load_h5py_and_pymetis()
