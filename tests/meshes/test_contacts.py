"""Cells that touch only at a corner or along an edge."""

import itertools

import numpy as np
import pytest
from scipy import ndimage

from meshes.cells import Cells
from meshes.contacts import box_fans, fans_of, parted
from meshes.grid import Grid, lattice_index, lattice_number
from tests.gmsh_files import lattice, msh_bytes
from tests.running import METHODS, run_case
from tests.tiers import slow


@pytest.mark.parametrize("shape", [(9, 5), (6, 4, 3)])
def test_a_node_has_a_copy_for_each_group_of_cells_that_faces_join(shape):
    dimension = len(shape)
    mask = np.random.default_rng(1).random(shape) < 0.5
    grid, active = Grid((0.0,) * dimension, (1.0,) * dimension, shape), mask.ravel("F")
    offsets = lattice_index(np.arange(2**dimension), (2,) * dimension)
    index = lattice_index(np.flatnonzero(active), shape)
    used, corners = np.unique(lattice_number(index[:, None] + offsets, grid.nodes), False, True)
    drawn = Cells(grid.points(used), corners)
    fans = box_fans(grid, active, used[corners])
    assert fans.tolist() == fans_of(drawn).tolist()
    cells, padded = parted(drawn, fans), np.pad(mask, 1)
    around = (
        tuple(slice(i, i + 2) for i in at) for at in itertools.product(*map(range, grid.nodes))
    )
    assert len(cells.points) == sum(ndimage.label(padded[part])[1] for part in around)
    assert cells.neighbours.nnz == drawn.neighbours.nnz
    assert (cells.points[cells.corners] == drawn.points[corners]).all()


def walled(kind, folder):
    """A wall of cells along x = y + 3, across 13 × 7 cells."""
    dimension = 3 if "3" in kind else 2
    cells = (13, 7, 3)[:dimension]
    if "box" in kind:
        return {"size": cells, "cells": cells, "active": "abs(x - y - 3) > 0.5"}, dimension
    points, _, rows = lattice((0,) * dimension, cells, cells)
    x, y = np.floor(points[rows].mean(axis=1)).T[:2]
    (folder / "m.msh").write_bytes(msh_bytes(points, [(dimension, [1], rows[x - y != 3])]))
    return {"file": folder / "m.msh"}, dimension


@pytest.mark.parametrize(
    ("kind", "ranks"),
    [
        ("box 2", 1),
        slow("box 2", 3),
        slow("box 3", 2),
        slow("gmsh 2", 2),
        slow("gmsh 3", 1),
        slow("gmsh 3", 3),
    ],
)
def test_nothing_crosses_a_diagonal_wall(tmp_path, kind, ranks):
    mesh, dimension = walled(kind, tmp_path)
    case = {
        "mesh": mesh,
        "transport": {"initial": "(x < 2) * (y > 4)", "diffusion": 1},
        "memory": [{"kappa": 2, "decay": 1}],
        "multiscale": {"blocks": [2, 1, 1][:dimension] if "box" in kind else 3},
        "time": {"end": 4, "step": 0.05},
        "solve": {"methods": METHODS},
        "output": {"snapshots": 1},
    }
    result = run_case(tmp_path, case, ranks=ranks)
    assert not [text for text in result.summary["warnings"] if text.startswith("mesh.file")]
    for method in METHODS:
        last = result.snapshot(method)
        x, y = last["points"][last["cells"]].mean(axis=1).T[:2]
        assert np.abs(last["u"][last["cells"][x - y > 3]]).max() < 1e-12
        assert last["u"][last["cells"][x - y < 3]].max() > 0.05
        assert np.ptp(result.history(method)["mass"]) < 1e-9


@pytest.mark.parametrize("ranks", [1, slow(2), slow(3)])
def test_no_water_passes_a_diagonal_wall(tmp_path, ranks):
    darcy = {"conductivity": 5, "porosity": 0.25, "head": {"left": 3, "right": 1}}
    case = {
        "mesh": walled("box 2", tmp_path)[0],
        "darcy": darcy,
        "transport": {"diffusion": 1},
        "multiscale": {"blocks": [3, 2]},
        "time": {"end": 1, "step": 0.5},
        "solve": {"methods": ["fine"]},
        "output": {"snapshots": 1},
    }
    assert np.abs(run_case(tmp_path, case, ranks=ranks).snapshot("fine")["velocity"]).max() < 1e-9
