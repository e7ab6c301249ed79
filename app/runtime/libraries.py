"""Loads the libraries whose order matters. One that is missing is reported by whatever needs it."""

import contextlib
import os
import sys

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

    # MPICH aborts as it starts under a PMIx launcher. Left unstarted, it gets a message instead.
    _pmix = {"OMPI_COMM_WORLD_SIZE", "PMIX_RANK"} & set(os.environ) and "PMI_SIZE" not in os.environ
    if _pmix and "mpi4py.MPI" not in sys.modules:
        mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    _fits = MPI.get_vendor()[0] != "MPICH" or "pmix" in MPI.Get_library_version().lower()
    if _pmix and _fits and not MPI.Is_initialized():
        MPI.Init_thread()

# Where Numba is installed, dolfinx.fem.petsc makes PETSc's HDF5 global, and h5py would bind to it.
with contextlib.ExitStack() as _stack, contextlib.suppress(ImportError):
    if "dolfinx.fem.petsc" in sys.modules and "numba" in sys.modules:
        _stack.callback(sys.setdlopenflags, sys.getdlopenflags())
        sys.setdlopenflags(sys.getdlopenflags() | getattr(os, "RTLD_DEEPBIND", 0))
    import h5py  # noqa: F401
