"""Meshes, coarse blocks and readers of cell fields. Internal.

This is the one place that loads the libraries whose order matters. One that is missing is
reported by whatever goes on to need it.
"""

import contextlib
import os
import sys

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
