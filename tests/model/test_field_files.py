"""Field files in a whole case: the mesh that they give, inactive cells and notices."""

import json
import weakref

import numpy as np
import pytest
from mpi4py import MPI

from app.case.document import load_case
from app.case.stored import case_text
from app.model.validation import validate
from app.readers import fields
from tests.gmsh_files import write_box
from tests.readers.writers import esri, files_of, netcdf
from tests.running import changed, run_case, run_program, write_case

FIELD = np.arange(1.0, 21).reshape(4, 5)
CASE = {
    "memory": [{"kappa": {"file": "k"}, "decay": 1}],
    "time": {"end": 0.1, "step": 0.05},
    "solve": {"methods": ["fine"]},
}
SECTION = "DIMENS\n3 1 2 /\nDX\n6*10 /\nDY\n6*7 /\nDZ\n3*1 3*3 /\nPERMX\n1 2 3 4 5 6 /"


@pytest.fixture
def case(tmp_path):
    def write(content, changes=None):
        (tmp_path / "k").write_text(content)
        return write_case(tmp_path, changed(CASE, changes or {}))

    return write


def checked(path, ranks=1):
    return json.loads(run_program(path, "--check", "--json", ranks=ranks).succeeded().stdout)


def test_every_format_gives_the_solution_of_the_formula(tmp_path):
    def solve(kappa):
        changes = {
            "mesh": {"size": [5, 4], "cells": [5, 4]},
            "transport.initial": "x*y^2",
            "memory.0.kappa": kappa,
            "output.probes": {"well": [1, 3]},
        }
        result = run_case(tmp_path, changed(CASE, changes)).methods["fine"]
        return result["l2_norm"], result["probes"]["well"]

    expected = solve("(x + 0.5) + 5*(y - 0.5)")
    assert solve("21 - (x + 0.5) - 5*(y - 0.5)") != pytest.approx(expected, rel=1e-4)
    for name, (content, keys) in files_of(FIELD).items():
        if not name.endswith("GZ"):
            (tmp_path / name).write_bytes(content)
            assert solve({"file": name} | keys) == pytest.approx(expected, rel=1e-12), name


@pytest.mark.parametrize(
    ("content", "changes", "expected"),
    [
        (esri(FIELD, (100, 50), 2), {}, ((100, 50), (10, 8), (5, 4))),
        (esri(FIELD, (100, 50), 2), {"mesh.origin": [0, 0]}, ((0, 0), (10, 8), (5, 4))),
        (esri(FIELD, (100, 50), 2), {"mesh.size": [1, 1]}, ((0, 0), (1, 1), (5, 4))),
        (esri(FIELD, (100, 50), 2), {"mesh.cells": [9, 9]}, ((100, 50), (10, 8), (9, 9))),
        (SECTION, {}, ((0, 0), (30, 4), (3, 2))),
        (SECTION, {"transport.velocity": [1, 0, 0]}, ((0, 0, 0), (30, 7, 4), (3, 1, 2))),
    ],
)
def test_the_file_gives_what_the_mesh_leaves_out(case, content, changes, expected):
    mesh = load_case(case(content, changes)).mesh
    assert (mesh.origin, mesh.size, mesh.cells) == expected


@pytest.mark.slow
def test_notices_are_given_once_on_any_ranks(case):
    kappa = [{"file": "k"}, {"file": "k", "scale": 2}]
    changes = {"memory.0.kappa": kappa, "mesh.size": [30, 4]}
    summary = checked(case(SECTION + "\nACTNUM\n0 5*1 /", changes), ranks=2)
    uneven, gap = summary["warnings"]
    assert "layers are unequal" in uneven and "no data in 1 of the 6 cells" in gap
    assert (summary["cells"], summary["memory"][0]["kappa"]["mean"]) == (5, 8)


def test_a_zero_is_refused_with_both_cures(case):
    def path(**keys):
        return case("0 2\n4 6", {"mesh.size": [1, 1], "memory.0.kappa": {"file": "k", **keys}})

    refused = run_program(path(), "--check")
    assert refused.status == 2 and "floor" in refused.stderr and "nodata = 0" in refused.stderr
    assert checked(path(floor=1))["memory"][0]["kappa"]["mean"] == 3.25
    assert checked(path(nodata=0))["memory"][0]["kappa"]["mean"] == 4


@pytest.mark.parametrize("on_gmsh", [False, True])
@pytest.mark.parametrize(("corner", "least", "greatest"), [((-2, -1), 8, 14), ((50, 0), 1, 20)])
def test_a_map_that_covers_the_mesh_is_sampled_by_position(
    case, tmp_path, on_gmsh, corner, least, greatest
):
    mesh = {"size": [2, 2], "cells": [6, 6]}
    if on_gmsh:
        mesh = {"file": write_box(tmp_path / "box.msh", (2, 2), (6, 6), False)}
    summary = checked(case(esri(FIELD, corner), {"mesh": mesh, "memory.0.kappa.resample": True}))
    kappa = summary["memory"][0]["kappa"]
    assert (kappa["min"], kappa["max"]) == (least, greatest)
    assert ["stretched" in warning for warning in summary["warnings"]] == [True] * (least == 1)


def validated(path):
    notices = []
    return validate(MPI.COMM_WORLD, load_case(path), notices.append), notices


def on_map(x, y, step=2):
    axes = {"y": y + step * (np.arange(4) + 0.5), "x": x + step * (np.arange(5) + 0.5)}
    return netcdf(FIELD, axes)


@pytest.mark.parametrize(
    ("other", "warned"),
    [
        (esri(FIELD, (100.001, 50), 2).encode(), False),
        (esri(FIELD, (100, 51), 2).encode(), True),
        (esri(FIELD, (100, 50), 3).encode(), True),
        (on_map(100, 50), False),
        (on_map(96, 50), True),
    ],
    ids=["rounded", "half a cell", "other cells", "NetCDF", "NetCDF, shifted"],
)
def test_two_grids_must_cover_the_same_ground(case, tmp_path, other, warned):
    (tmp_path / "other").write_bytes(other)
    _, notices = validated(
        case(esri(FIELD, (100, 50), 2), {"transport.initial": {"file": "other"}})
    )
    assert ["same ground" in notice for notice in notices] == [True] * warned


@pytest.mark.parametrize(
    ("size", "resample", "greatest", "warned"),
    [
        ([5, 4], False, 20, False),  # in other units
        ([10, 4], False, 20, True),
        ([10, 4], True, 10, False),
        ([1, 1], True, 20, False),
    ],
)
def test_coordinates_against_the_mesh(case, tmp_path, size, resample, greatest, warned):
    (tmp_path / "k.nc").write_bytes(on_map(0, 0))
    kappa = {"file": "k.nc", "resample": resample}
    model, notices = validated(case("", {"mesh.size": size, "memory.0.kappa": kappa}))
    assert (model.medium.terms[0].kappa.max(), len(notices)) == (greatest, warned)


@pytest.mark.parametrize(
    ("name", "control", "cells", "warned"),
    [
        ("m.dis_idomain.txt", "", 4, False),
        ("mask", "INTERNAL FACTOR 1\n", 4, False),
        ("ibound.ref", "", 5, False),
        ("mask", "INTERNAL 1 (FREE) -1\n", 5, False),
        ("mask.ref", "", 5, True),
    ],
)
def test_a_negative_cell_is_active_in_ibound_only(case, tmp_path, name, control, cells, warned):
    (tmp_path / name).write_text(control + "1 2 -1\n0 1 1")
    mesh = {"size": [3, 2], "active": {"file": name}}
    model, notices = validated(case("1 2 3\n4 5 6", {"mesh": mesh}))
    assert sorted(model.medium.terms[0].kappa) == [2, 3, 4, 5, 6][:cells]
    assert ["IDOMAIN" in notice for notice in notices] == [True] * warned


def test_pores_and_ground_on_two_ranks(case, tmp_path):
    (tmp_path / "k.nc").write_bytes(netcdf(np.ones((2, 3)), {"z": [3.0, 1], "x": [50, 70, 90.0]}))
    deck = SECTION.replace("3*1 3*3", "6*2") + "\nPORO\n5*.2 0 /"
    changes = {"memory.0.kappa.name": "PERMX", "transport.initial": {"file": "k.nc"}}
    summary = checked(case(deck, changes), ranks=2)
    assert (summary["cells"], summary["memory"][0]["kappa"]["mean"]) == (5, 3)
    assert sum("same ground" in warning for warning in summary["warnings"]) == 1


def test_a_gap_under_a_gmsh_mesh_is_refused(case, tmp_path):
    mesh = {"file": write_box(tmp_path / "box.msh", (2, 2), (2, 2), False)}
    grid = esri(np.array([[1, -9999], [3, 4]]))
    refused = run_program(case(grid, {"mesh": mesh, "memory.0.kappa.resample": True}), "--check")
    assert refused.status == 2 and "at (1.5, 0.5) it is without data" in refused.stderr


def test_a_case_that_is_written_back_is_the_same(case, tmp_path):
    kappa = {"file": ["k", "k"], "format": "text", "nodata": 0, "flip_z": True}
    first = load_case(case("0 2\n4 6", {"mesh.size": [1, 1, 1], "memory.0.kappa": kappa}))
    (tmp_path / "again.toml").write_text(case_text(first))
    assert load_case(tmp_path / "again.toml") == first


def test_a_file_is_parsed_once_and_then_let_go(case, monkeypatch):
    readers, open_file = [], fields.open_file

    def watched(*arguments):
        reader = open_file(*arguments)
        readers.append(weakref.ref(reader))
        return reader

    monkeypatch.setattr(fields, "open_file", watched)
    upscale = {"kind": "kernel", "kappa": {"file": "k"}, "shape": "(1 + 100*t)^-0.5"}
    path = case(esri(FIELD), {"memory": None, "upscale": upscale})
    model = validate(MPI.COMM_WORLD, load_case(path), print)
    assert len(model.medium.terms) > 1
    assert [reader() for reader in readers] == [None]


def test_a_kernel_keeps_the_factor_of_a_control_record(case):
    def kappas(text, **keys):
        upscale = {"kind": "kernel", "kappa": {"file": "k", **keys}, "shape": "2*exp(-t)"}
        model, _ = validated(case(text, {"mesh.size": [2, 2], "memory": None, "upscale": upscale}))
        return sum(term.kappa.max() for term in model.medium.terms)

    text = "        111.0000E+01(2F4.1)\n 1.0 2.0\n 3.0 4.0"
    assert (kappas(text), kappas(text, scale=10)) == pytest.approx((80, 80), rel=1e-2)


def test_a_changed_file_is_read_again(case, tmp_path):
    loaded = load_case(case("1 2\n3 4", {"mesh.size": [1, 1]}))
    for text, greatest in (("1 2\n3 50", 50), ("1 2\n3 60", 60)):
        (tmp_path / "k").write_text(text)
        assert validate(MPI.COMM_WORLD, loaded, print).medium.terms[0].kappa.max() == greatest
