"""What grows with the mesh passes the limits of 32 bits, here made small, or is refused."""

import pickle
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

from tests.gmsh_files import write_box
from tests.ranks import on_ranks
from tests.tiers import slow

LIMIT = 300  # bytes; it stands for 2 GiB


def with_short_messages(path):
    from mpi4py import MPI
    from mpi4py.util import pkl5

    from app.case.schema import MeshFile
    from app.model.geometry import _from_gmsh
    from meshes.blocks import own_blocks, touching_blocks

    def limited(name):
        def send(self, message, *rest, **keys):
            assert len(pickle.dumps(message)) < LIMIT, name
            return getattr(MPI.Intracomm, name)(self, message, *rest, **keys)

        return send

    names = ("bcast", "gather", "scatter", "allgather", "alltoall", "allreduce")
    comm = type("Short", (MPI.Intracomm,), {name: limited(name) for name in names})(MPI.COMM_WORLD)
    with mock.patch.object(pkl5._bigmpi, "blocksize", LIMIT):
        domain = _from_gmsh(comm, MeshFile(path, 2, 0, 0), 90, print, False).domain
        partition, ordering = domain.partition, domain.node_ordering
        ids = domain.node_ids[: domain.owned_count]
        run = ordering.to_run(ids)
        assert run.tolist() == list(range(ordering.size))[ordering.run]
        assert ordering.from_run(run).tolist() == ids.tolist()
        every = np.arange(len(partition.cell_ids) * 3)
        assert len(partition.nodes_on(every)) == len(partition.node_ids)
        touching = touching_blocks(domain, own_blocks(domain, ids < 0))
        counts = partition.inner_node_counts(every[:0])
        return domain.digest(domain.cell_ids), touching.nnz, counts


@pytest.mark.parametrize("ranks", [2, slow(3)])
def test_no_message_is_bound_by_the_count_of_mpi(tmp_path, ranks):
    path = write_box(tmp_path / "m.msh", (3, 1), (36, 14), True)
    assert on_ranks(ranks, with_short_messages, path) == [with_short_messages(path)] * ranks


def test_a_rank_with_too_many_cells_is_refused():
    from mpi4py import MPI

    from app.runtime.errors import InputError
    from meshes.domain import _create_mesh

    cells = SimpleNamespace(corners=np.broadcast_to(0, (2**28, 8)))
    with pytest.raises(InputError, match="more ranks"):
        _create_mesh(SimpleNamespace(comm=MPI.COMM_WORLD, cells=cells, cell_ids=range(2**28)))


def test_a_graph_too_large_for_metis_is_refused():
    from meshes import coarsening

    graph = SimpleNamespace(indptr=np.array([0, 2**31]), indices=np.array([0]))
    with (
        mock.patch.object(coarsening.pymetis, "zero_copy_dtype", lambda: np.dtype(np.int32)),
        pytest.raises(OverflowError, match="32 bits"),
    ):
        coarsening.metis_labels(SimpleNamespace(neighbours=graph), 2)
