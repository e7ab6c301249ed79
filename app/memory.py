"""Giving back memory that is no longer used, before the next large matrix is made."""

import contextlib
import ctypes

from petsc4py import PETSc


def release(comm: PETSc.Comm | None = None) -> None:
    """In parallel, petsc4py keeps dropped objects until all ranks of `comm` clean up together."""
    if comm is not None and comm.size > 1:
        PETSc.garbage_cleanup(comm)
    # glibc keeps the freed heap of the many small arrays, which large ones cannot use.
    with contextlib.suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)
