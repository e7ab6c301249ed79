"""The two ways in which a run ends early, and how all ranks come to agree on them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi4py import MPI


class InputError(ValueError):
    """The case cannot be run as it stands: exit status 2. Raised on all ranks or on none."""


class RunError(RuntimeError):
    """The run failed and has no result: exit status 1. Raised on all ranks or on none."""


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
