"""Messages of any size. Before MPI 4, which Open MPI lacks, a message's count has 32 bits."""

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5

_PARCEL = 2**24  # numbers; MPI takes a buffer of this size for a sum


def unbounded(comm: MPI.Intracomm) -> pkl5.Intracomm:
    """The same ranks, with no limit on bcast, gather, scatter, allgather, alltoall, send and recv.

    Use it for all that grows with the mesh or the run. Both ends of a message must use it.
    """
    return pkl5.Intracomm(comm)


def sum_in_place(comm: MPI.Intracomm, values: np.ndarray) -> None:
    """Replace a contiguous array by its sum over the ranks."""
    assert values.flags.forc, "the sum would go into a copy"
    entries = values.ravel(order="K")
    for start in range(0, len(entries), _PARCEL):
        comm.Allreduce(MPI.IN_PLACE, entries[start : start + _PARCEL])
