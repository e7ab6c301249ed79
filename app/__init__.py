"""The program. Internal, apart from `python -m app.run`."""

import os

# Ranks fill the cores already, and idle BLAS threads spin against them.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# With more ranks than cores, a waiting MPICH rank must give way to a working one.
_CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
if int(os.environ.get("MPI_LOCALNRANKS", "1")) > _CORES:
    os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")

import meshes  # noqa: E402, F401  (loads MPI ahead of PETSc)
