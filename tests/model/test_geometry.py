"""Gmsh meshes, inactive cells and Darcy flows."""

import numpy as np
import pytest
from scipy import ndimage

from tests.gmsh_files import write_box
from tests.running import METHODS, changed, run_case, run_cases

SIZE = (1.2, 0.8, 0.6)
HOLES = "((x - 0.5)^2 + (y - 0.35)^2 > 0.03) * (abs(x - 1.0) > 0.03) * (x + y < 1.9)"


def plume(mesh, dimension=2, **tables):
    return {
        "mesh": mesh,
        "transport": {
            "initial": "exp(-5*(x - 0.3)^2 - 3*y^2)",
            "velocity": [0.2, 0.1, 0][:dimension],
        },
        "memory": [{"kappa": "where(x < 0.6, 40, 0.5)", "decay": 2}],
        "time": {"end": 0.05, "step": 2.5e-3},
        "solve": {"methods": METHODS},
        "output": {"probes": {"well": [0.7, 0.63, 0.2][:dimension]}, "snapshots": 1},
    } | tables


def with_darcy(case, conductivity="where(x < 0.6, 3, 0.5)"):
    darcy = {"conductivity": conductivity, "porosity": 0.25, "head": {"left": 1001, "right": 1000}}
    sides = {"left": {"value": 1}, "right": "open"}
    return changed(case, {"darcy": darcy, "transport.velocity": "darcy", "boundary": sides})


def all_cases(folder):
    cases = {}
    for dimension, cells in ((2, (24, 14)), (3, (10, 7, 6))):
        size, blocks = SIZE[:dimension], [3, 2, 1][:dimension]
        box = plume({"size": size, "cells": cells}, dimension, multiscale={"blocks": blocks})
        cases[f"box {dimension}"] = with_darcy(box)
        for simplices, version in ((False, "2.2"), (True, "4.1")):
            path = write_box(folder / f"{dimension}{version}.msh", size, cells, simplices, version)
            case = with_darcy(plume({"file": path}, dimension, multiscale={"blocks": 5}))
            regions = {"regions": {"sand": 40, "clay": "0.5"}}
            cases[f"gmsh {dimension} {version}"] = changed(case, {"memory.0.kappa": regions})
    masked = plume(
        {"size": SIZE[:2], "cells": (48, 32), "active": HOLES}, multiscale={"blocks": [5, 4]}
    )
    cases["islands"] = changed(masked, {"transport.velocity": 0})
    around = {
        "darcy.head": {"left": 1, "top": 0},
        "boundary": {"left": {"value": 1}, "top": "open"},
    }
    cases["flow round a hole"] = changed(with_darcy(masked), around)
    return cases


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    return all_cases(tmp_path_factory.mktemp("meshes"))


@pytest.fixture(scope="module")
def results(tmp_path_factory, cases):
    return run_cases(tmp_path_factory.mktemp("runs"), cases, 1)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_gmsh_copy_of_a_box_gives_its_solution(results, dimension):
    box = results[f"box {dimension}"].methods["fine"]
    copy, cut = (results[f"gmsh {dimension} {v}"].methods["fine"] for v in ("2.2", "4.1"))
    assert copy["l2_norm"] == pytest.approx(box["l2_norm"], rel=1e-9)
    assert copy["probes"] == pytest.approx(box["probes"], rel=1e-8)
    assert cut["l2_norm"] == pytest.approx(box["l2_norm"], rel=0.03)


def test_darcy_flow_through_two_materials_in_series(results):
    speed = 1 / (0.6 / 3 + 0.6 / 0.5) / 0.25
    for name, result in results.items():
        if name.startswith(("box", "gmsh")):
            velocity = result.snapshot("fine")["velocity"]
            assert velocity == pytest.approx(np.tile([speed, 0, 0], (len(velocity), 1)), abs=1e-9)


def test_every_method_keeps_mass_and_is_near_fine(results):
    for name, result in results.items():
        for method, found in result.methods.items():
            assert found["budget"]["relative_residual"] < 1e-9, (name, method)
            assert abs(found["budget"]["divergence"]) < 1e-12, (name, method)
            assert found["error"] < 0.2, (name, method)
    walls = results["flow round a hole"].methods["fine"]["budget"]["sides"]
    assert [walls[side] for side in ("bottom", "right", "other")] == [0, 0, 0]


def test_inactive_cells_are_left_out_and_blocks_are_connected(results):
    y, x = (np.mgrid[:32, :48] + 0.5) / 40
    active = ((x - 0.5) ** 2 + (y - 0.35) ** 2 > 0.03) & (abs(x - 1) > 0.03) & (x + y < 1.9)
    result = results["islands"]
    assert result.summary["cells"] == active.sum()
    blocks = np.full(active.shape, -1)
    blocks[active] = result.snapshot("fine")["block"]
    assert [ndimage.label(blocks == block)[1] for block in range(blocks.max() + 1)] == [1] * (
        result.summary["blocks"]
    )


def test_a_box_cut_short_by_inactive_cells_is_a_shorter_box(tmp_path):
    short = plume({"size": [0.9, 0.8], "cells": [18, 14]}, multiscale={"blocks": [3, 2]})
    masked = {"size": [1.2, 0.8], "cells": [24, 14], "active": "x < 0.9"}
    cut = run_case(tmp_path / "cut", plume(masked, multiscale={"blocks": [4, 2]})).methods
    for method, found in run_case(tmp_path / "short", short).methods.items():
        assert cut[method]["probes"] == pytest.approx(found["probes"], rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_agree(results, cases, tmp_path, ranks):
    for name, result in run_cases(tmp_path, cases, ranks).items():
        for method in METHODS:
            alone = results[name].snapshot(method)
            for key, values in result.snapshot(method).items():
                assert np.abs(values - alone[key]).max() < 1e-8, (name, method, key)


@pytest.mark.parametrize(
    ("name", "cells", "kappa", "side"),
    [
        ("square", 184, {"all": 2}, "top"),
        ("oriented_squares", 266, {"poly_box": 100, "background": 1}, "other"),
    ],
)
def test_public_meshes(data, tmp_path, name, cells, kappa, side):
    changes = {"memory.0.kappa": {"regions": kappa}, "output.probes": None}
    case = changed(plume({"file": data / "formats" / f"{name}.msh"}), changes)
    result = run_case(tmp_path, case | {"boundary": {side: {"value": 1}}})
    assert result.summary["cells"] == cells
    assert np.sum(result.snapshot("fine")["kappa1"] == max(kappa.values())) in (184, 16)
    assert result.methods["cem"]["budget"]["sides"][side] != 0


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"memory.0.kappa": {"regions": {"sand": 1}}}, ["memory.0.kappa", "clay"]),
        ({"memory.0.kappa": {"regions": {"snad": 1}}}, ["regions.snad", '"sand"']),
        ({"memory.0.kappa": np.ones((3, 4))}, ["memory.0.kappa", "resample"]),
        ({"multiscale.blocks": [2, 2]}, ["multiscale.blocks", "one number"]),
        ({"multiscale.blocks": 300}, ["multiscale.blocks"]),
        ({"multiscale.weight": "hats"}, ["multiscale.weight", "box"]),
        ({"mesh.size": [1, 1]}, ["mesh.size", "mesh.file"]),
        ({"mesh.file": "case.toml"}, ["mesh.file", "Gmsh"]),
        ({"darcy.head": {"river": 1}}, ["darcy.head.river"]),
        ({"darcy.conductivity": "x > 0.5"}, ["darcy.conductivity"]),
        ({"darcy.porosity": 25}, ["darcy.porosity"]),
        ({"darcy": None}, ["[darcy]"]),
    ],
)
def test_bad_input_is_refused(cases, tmp_path, changes, words):
    result = run_case(tmp_path, changed(cases["gmsh 2 4.1"], changes))
    assert result.status == 2
    assert all(word in result.stderr for word in words)
