"""The program. Internal, apart from `python -m app.run`."""

import app.runtime.libraries  # noqa: F401  (loads MPI ahead of PETSc)
