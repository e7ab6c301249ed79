"""The ways in which a run ends early, and how all ranks come to agree on them."""

import difflib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi4py import MPI


class InputError(ValueError):
    """The case cannot be run as it stands: exit status 2. Raised on all ranks or on none."""


class RunError(RuntimeError):
    """The run failed and has no result: exit status 1. Raised on all ranks or on none."""


class CompileError(RuntimeError):
    """A form could not be compiled: exit status 1. Raised on all ranks."""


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
