"""Meshes, coarse blocks and readers of cell fields. Internal.

This is the one place that loads the libraries whose order matters. One that is missing is
reported by whatever goes on to need it.
"""

import contextlib
import os
import sys

# The PETSc and DOLFINx of the wheel find libmpi only if mpi4py has loaded it first.
with contextlib.suppress(ImportError, RuntimeError):
    from mpi4py import MPI  # noqa: F401

# Where Numba is installed, dolfinx.fem.petsc makes PETSc's HDF5 global, and h5py would bind to it.
with contextlib.ExitStack() as _stack, contextlib.suppress(ImportError):
    if "dolfinx.fem.petsc" in sys.modules and "numba" in sys.modules:
        _stack.callback(sys.setdlopenflags, sys.getdlopenflags())
        sys.setdlopenflags(sys.getdlopenflags() | getattr(os, "RTLD_DEEPBIND", 0))
    import h5py  # noqa: F401
