"""Meshes divided among the ranks, with their coarse blocks, sides and points. Internal."""

import app.runtime.libraries  # noqa: F401  (loads MPI ahead of PETSc)
