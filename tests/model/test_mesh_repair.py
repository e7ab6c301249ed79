"""Surfaces and volumes that were meshed apart."""

import numpy as np
import pytest

from app.model.mesh_repair import repaired
from app.readers.gmsh import parse_gmsh
from app.runtime.errors import InputError
from meshes.cells import Cells
from meshes.sides import matching_facets
from tests.gmsh_files import facets_of, lattice, msh_bytes
from tests.running import run_case
from tests.tiers import slow

SHAPES = pytest.mark.parametrize(
    ("dimension", "simplices"), [(2, True), (2, False), (3, True), (3, False)]
)


def two_boxes(dimension, simplices, low, high, cells, wall=False, origin=(5e5, 6e6, 0)):
    """A box of 30 × 8 × 1, and another with nodes of its own."""
    one, near, first = lattice(
        (0,) * dimension, (30, 8, 1)[:dimension], (5, 4, 2)[:dimension], simplices
    )
    other, far, second = lattice(low[:dimension], high[:dimension], cells[:dimension], simplices)
    entities = [(dimension, [1], first), (dimension, [2], second + len(one))]
    faces = [near[0], far[-1] + len(one), *[near[-1], far[0] + len(one)] * wall]
    entities += [
        (dimension - 1, [n], facets_of(face, simplices)) for n, face in enumerate(faces, 3)
    ]
    return msh_bytes(np.vstack([one, other]) + origin[:dimension], entities)


def repair(content):
    mesh, notices = parse_gmsh(content), []
    drawn = Cells(mesh.points, mesh.corners)
    groups = [facets for facets, _ in matching_facets(drawn, [*mesh.sides.values()])]
    return repaired(drawn, groups, notices.append, False), notices


@SHAPES
def test_duplicate_nodes_are_fused_unless_both_faces_are_named(dimension, simplices):
    beside = (dimension, simplices, (30 + 1e-8, 0, 0), (41, 8, 1), (3, 4, 2))
    cells, (notice,) = repair(two_boxes(*beside))
    assert len(cells.points) == np.prod((9, 5, 3)[:dimension]) and "joined" in notice
    cells, (notice,) = repair(two_boxes(*beside, wall=True))
    assert len(cells.points) == np.prod((10, 5, 3)[:dimension]) and "not fused" in notice


@SHAPES
def test_faces_that_touch_with_other_nodes_get_a_warning(dimension, simplices):
    _, (notice,) = repair(two_boxes(dimension, simplices, (30, 1.3, 0), (41, 5, 1), (2, 3, 3)))
    assert "not fused" in notice and "near (500030, 600000" in notice


@SHAPES
@pytest.mark.parametrize(
    ("low", "high", "cells"),
    [
        ((7, 2.5, 0.1), (8, 3, 0.2), (1, 1, 1)),
        ((29.9, 7.9, 0), (50, 20, 1), (2, 2, 1)),
        ((0, 0, 0), (30, 8, 1), (5, 4, 2)),
    ],
)
def test_overlaps_are_refused(dimension, simplices, low, high, cells):
    with pytest.raises(InputError, match="overlap near"):
        repair(two_boxes(dimension, simplices, low, high, cells))


@SHAPES
@pytest.mark.parametrize("low", [(30.05, 0, 0), (30, 8, 0)])
def test_a_narrow_gap_and_a_common_corner_are_fine(dimension, simplices, low):
    assert not repair(two_boxes(dimension, simplices, low, (41, 12, 1), (3, 4, 2)))[1]


@pytest.mark.parametrize("prisms", [False, True])
def test_thin_layers_under_hills_are_fine(prisms):
    points, _, cells = lattice((0, 0, 0), (900, 500, 1), (6, 5, 3), simplices=False)
    points[:, 2] += 20 * np.sin(points[:, 0] / 170) * np.cos(points[:, 1] / 110)
    if prisms:
        cells = cells[:, [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]].reshape(-1, 6)
    assert not repair(msh_bytes(points, [(3, [1], cells)]))[1]


@pytest.mark.parametrize(("dimension", "ranks"), [(2, 1), slow(2, 2), slow(3, 1), slow(3, 3)])
def test_solute_crosses_a_fused_seam(tmp_path, dimension, ranks):
    content = two_boxes(dimension, True, (30, 0, 0), (40, 8, 1), (3, 4, 2), origin=(0, 0, 0))
    (tmp_path / "m.msh").write_bytes(content)
    case = {
        "mesh": {"file": "m.msh"},
        "transport": {"diffusion": 1e4},
        "boundary": {"3": {"value": 1}, "4": {"value": 0}},
        "multiscale": {"blocks": 4},
        "time": {"end": 10, "step": 1, "order": 1},
        "solve": {"methods": ["fine"]},
        "output": {"probes": {"beyond": [34, 3, 0.4][:dimension]}},
    }
    result = run_case(tmp_path, case, ranks=ranks)
    assert result.methods["fine"]["probes"]["beyond"] == pytest.approx(0.15)
    assert "joined" in result.summary["warnings"][0]
