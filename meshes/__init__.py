"""Meshes, coarse blocks and readers of cell fields. Internal."""

import contextlib

# The PETSc and DOLFINx of the wheel find libmpi only if mpi4py has loaded it first. This is the
# one place that does so. A missing stack is reported by whatever goes on to need it.
with contextlib.suppress(ImportError, RuntimeError):
    from mpi4py import MPI  # noqa: F401
