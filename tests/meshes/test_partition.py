"""What a partition knows from plain arrays, against what DOLFINx finds on its mesh."""

import numpy as np
import pytest

from tests.gmsh_files import write_box
from tests.ranks import on_ranks

SIZE, CELLS = (1.3, 0.8, 0.5), (7, 5, 4)


def partition_of(kind, dimension, path):
    from mpi4py import MPI

    from app.readers.gmsh import parse_gmsh
    from meshes import box, coarsening, partition
    from meshes.cells import Cells
    from meshes.grid import Grid

    grid, blocks = Grid((0.0,) * dimension, SIZE[:dimension], CELLS[:dimension]), (3, 2, 1)
    if kind == "box":
        return box.partition_box(MPI.COMM_WORLD, grid, blocks[:dimension])
    if kind == "masked":
        active = np.random.default_rng(0).random(np.prod(grid.cells)) < 0.85
        return box.partition_masked_box(MPI.COMM_WORLD, grid, blocks[:dimension], active)
    mesh = parse_gmsh(path.read_bytes())
    cells = Cells(mesh.points, mesh.corners)
    labels = coarsening.metis_labels(cells, 2)  # fewer blocks than 3 ranks
    positions = coarsening.ranked_positions(cells, labels)
    return partition.divide(MPI.COMM_WORLD, cells, np.arange(len(labels)), labels, positions)


def compare_with_dolfinx(kind, dimension, path):
    import ufl

    from app.multiscale.condensation import skeleton_of
    from meshes.blocks import own_blocks
    from meshes.domain import Domain
    from meshes.points import point_weights

    partition = partition_of(kind, dimension, path)
    domain, comm, cells = Domain(partition), partition.comm, partition.cells
    points = domain.space.tabulate_dof_coordinates()[:, :dimension]
    np.testing.assert_allclose(domain.node_points, points, atol=1e-14)

    test = ufl.TestFunction(domain.space)
    areas = domain.integrate(test * domain.side_measure(partition.exterior))
    np.testing.assert_allclose(areas, domain.integrate(test * ufl.ds(domain.mesh)), atol=1e-14)
    on_boundary = partition.nodes_on(partition.exterior)
    assert domain.owned(on_boundary).tolist() == (areas > 1e-12).tolist()

    function = domain.cell_function(cells.centres)
    centres = function.function_space.tabulate_dof_coordinates()[:, :dimension]
    np.testing.assert_allclose(function.x.array, centres.ravel(), atol=1e-14)

    for given in (on_boundary, on_boundary[:0]):
        blocks = own_blocks(domain, domain.owned(given))
        inner = comm.allreduce([int(np.sum(~skeleton_of(block))) for block in blocks])
        assert partition.inner_node_counts(given) == inner

    inside = comm.bcast(cells.centres[:1] + 0.01, root=comm.size - 1)
    (nodes, weights), outside = point_weights(partition, np.vstack([inside, inside + 2]))
    assert outside is None
    assert comm.allreduce(weights @ cells.points[nodes]) == pytest.approx(inside[0])
    return len(partition.cell_ids)


@pytest.mark.parametrize("ranks", [1, 2, 3])
@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("kind", ["box", "masked", "simplices", "bent"])
def test_nodes_sides_blocks_and_points_agree(tmp_path, kind, dimension, ranks):
    size, cells, simplices = SIZE[:dimension], CELLS[:dimension], kind == "simplices"
    path = write_box(tmp_path / "m.msh", size, cells, simplices, warp=0.03 * (kind == "bent"))
    count = sum(on_ranks(ranks, compare_with_dolfinx, kind, dimension, path))
    whole = np.prod(cells) * ((2, 6)[dimension - 2] if simplices else 1)
    assert count < whole if kind == "masked" else count == whole
