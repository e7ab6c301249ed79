"""The DOLFINx spaces of finished runs.

A mesh holds several of MPI's 2,000 or so communicators. So a result keeps none, and the functions
of all results on one mesh share it.
"""

import hashlib
import weakref
from collections import deque

import dolfinx
import numpy as np
from mpi4py import MPI

from app.runtime.arrays import Floats
from meshes.domain import Domain

_in_use = weakref.WeakValueDictionary[tuple[bytes, ...], dolfinx.fem.FunctionSpace]()
_latest = deque[dolfinx.fem.FunctionSpace](maxlen=1)


class FineSpace:
    """A run's fine space, which is made again if it is needed after it has been let go."""

    def __init__(self, domain: Domain) -> None:
        """Takes the mesh from the domain, whose arrays the coarse space goes on using."""
        self._partition, digest = domain.partition, hashlib.sha256(b"%d" % MPI.COMM_WORLD.rank)
        for array in (domain.node_ids, domain.node_points, domain.cell_nodes):
            digest.update(np.ascontiguousarray(array))
        self._key = tuple(domain.comm.allgather(digest.digest()))
        self._shared(domain)
        domain.drop_mesh()

    def _shared(self, domain: Domain | None = None) -> dolfinx.fem.FunctionSpace:
        space = _in_use.get(self._key)
        if self._partition.comm.allreduce(space is None):  # ranks collect at different times
            space = _in_use[self._key] = (domain or Domain(self._partition)).space
        _latest.append(space)
        return space

    def function(self, values: Floats, name: str) -> dolfinx.fem.Function:
        """The function with these values at the owned nodes. All ranks must call it."""
        function = dolfinx.fem.Function(self._shared(), name=name)
        function.x.array[: len(values)] = values
        function.x.scatter_forward()
        return function
