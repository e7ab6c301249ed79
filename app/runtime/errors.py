"""The ways in which a run ends early, and how all ranks come to agree on them."""

import difflib
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi4py import MPI

_PETSC_NO_MEMORY = 55
_NO_MEMORY = re.compile("out of memory|memory allocation|CHOLMOD.*status -2", re.IGNORECASE)


class InputError(ValueError):
    """The case cannot be run as it stands: exit status 2. Raised on all ranks or on none."""


class RunError(RuntimeError):
    """The run failed and has no result: exit status 1. Raised on all ranks or on none."""


class CompileError(RuntimeError):
    """A form could not be compiled: exit status 1. Raised on all ranks."""


def lacks_memory(error: BaseException) -> bool:
    """Whether an allocation has failed, in Python, in PETSc or in a library under it."""
    is_petscs = getattr(error, "ierr", None) == _PETSC_NO_MEMORY
    return isinstance(error, MemoryError) or is_petscs or bool(_NO_MEMORY.search(str(error)))


def suggest(word: str, known: Collection[str]) -> str:
    """The cure for an unknown word: the nearest known one, or all of them."""
    close = difflib.get_close_matches(word.lower(), known, 1, cutoff=0.55)
    return f'did you mean "{close[0]}"?' if close else f"use one of {', '.join(known)}"


@contextmanager
def agreed(comm: "MPI.Intracomm") -> Iterator[None]:
    """Raise on every rank the error that any rank meets in this block.

    The block must not communicate, since a rank may leave it early.
    """
    failure: Exception | None = None
    try:
        yield
    except (InputError, RunError) as error:
        failure = error
    except OSError as error:
        failure = RunError(f"{error}; check the folder's permissions and free space")
    for found in comm.allgather(failure):
        if found is not None:
            raise found
