"""What a tolerance chooses: steps where Krylov spaces do not serve, modes, and the mesh."""

import numpy as np
import pytest

from tests.krylov.cases import BELL, PULSE, assert_reached, curve_error, exact_curves, plume
from tests.mesh_kinds import mesh_of
from tests.running import METHODS, changed, run_case, run_limited, run_program
from tests.studies import test_warnings
from tests.tiers import slow

MOVING = {"transport.source": f"{PULSE}*(1 + y)*cos(x - 3*t)"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "ranks"),
    [
        (MOVING, 1),
        slow(MOVING | {"memory.0.drift": [0.4, 0.1]}, 2),
        slow({"boundary.left": {"value": "0.02*sin(y - 2*t)*t"}}, 3),
    ],
)
def test_data_that_are_no_product_get_steps(tmp_path, changes, ranks):
    case = plume(tmp_path, tolerance=3e-3, **changes)
    result = run_case(tmp_path, case, ranks=ranks)
    assert result.methods["fine"]["integrator"] == "steps"
    assert_reached(result, exact_curves(tmp_path, case))


@pytest.mark.parametrize("ranks", [1, slow(2)])
def test_a_bounded_front_keeps_its_range_and_its_curve(tmp_path, ranks):
    changes = {"time": {"end": 20}, "solve": {"tolerance": 5e-3}, "output.times": 20}
    changes |= {"transport.stabilisation": "bounded", "output.estimates": False}
    case = changed(test_warnings.column(tmp_path), changes)
    result = run_case(tmp_path, case, ranks=ranks)
    own = result.methods["fine"]
    assert result.summary["accuracy"]["reached"] and test_warnings.curve_error(result) < 5e-3
    assert own["min"] > -1e-9 and own["max"] < 1 + 1e-9


@pytest.mark.parametrize(
    ("methods", "ranks"), [(METHODS[2:], 1), slow(METHODS, 2), slow(["partially-explicit"], 3)]
)
def test_a_named_method_gets_its_modes_and_its_steps(tmp_path, methods, ranks):
    changes = {"mesh.cells": [24, 12], "multiscale.blocks": [4, 2], "solve.methods": methods}
    case = plume(tmp_path, tolerance=0.01, **changes)
    result, exact = run_case(tmp_path, case, ranks=ranks), exact_curves(tmp_path, case)
    assert list(result.methods) == methods and result.summary["offline"]["implicit_modes"] > 3 * 8
    assert result.methods["partially-explicit"]["integrator"] == "steps"
    for method in methods:
        assert_reached(result, exact, method)


def test_modes_that_are_given_are_kept_and_judged(tmp_path):
    space = {"blocks": [4, 2], "implicit_modes": 2}
    changes = {"mesh.cells": [24, 12], "multiscale": space, "solve.methods": ["cem"]}
    case = plume(tmp_path, tolerance=1e-3, **changes)
    result = run_case(tmp_path, case)
    accuracy, error = (
        result.summary["accuracy"],
        curve_error(result.history("cem"), exact_curves(tmp_path, case)),
    )
    assert not accuracy["reached"] and "multiscale error" in result.stderr
    assert 1e-3 < error < 1.01 * accuracy["multiscale"] and result.methods["cem"]["unknowns"] < 30


@pytest.mark.parametrize(("kind", "ranks"), [("box", 1), slow("triangles", 2), slow("solid", 1)])
def test_an_automatic_mesh_gives_the_curve_of_ogata_and_banks(tmp_path, kind, ranks):
    changes = {"time": {"end": 20}, "solve": {"tolerance": 0.01}, "mesh.refine": "auto"}
    case = changed(test_warnings.column(tmp_path, kind, cells=8), changes)
    result = run_case(tmp_path, case, ranks=ranks)
    assert result.summary["accuracy"]["reached"] and not result.summary["warnings"]
    assert test_warnings.curve_error(result) < 0.01 and 8 <= result.summary["refine"] <= 16


@pytest.mark.parametrize("ranks", [1, slow(2)])
def test_a_large_refined_mesh_is_judged_by_wider_cells(tmp_path, ranks):
    changes = {"time": {"end": 20}, "solve": {"tolerance": 1e-3}, "mesh.refine": 2}
    case = changed(test_warnings.column(tmp_path, cells=24), changes)
    result = run_limited(tmp_path, case, ranks, "meshes.refinement", "_MOST_CELLS", {2: 1})
    error = test_warnings.curve_error(result)
    assert result.summary["accuracy"]["mesh"] == pytest.approx(error, rel=0.5) and error > 3e-3


def test_without_that_the_mesh_is_named_in_a_warning(tmp_path):
    changes = {"time": {"end": 20}, "solve": {"tolerance": 0.01}}
    result = run_case(tmp_path, changed(test_warnings.column(tmp_path, cells=10), changes))
    assert result.summary["accuracy"]["reached"] and "mesh.refine" in result.stderr
    assert 1 / 3 < result.summary["accuracy"]["mesh"] / test_warnings.curve_error(result) < 3


@pytest.mark.parametrize("ranks", [1, slow(2), slow(3)])
def test_a_refined_box_is_the_box_of_its_repeated_fields(tmp_path, ranks):
    kappa = np.random.default_rng(1).lognormal(-2, 1, (6, 13))
    active = np.ones((6, 13))
    active[4:, 3:5] = 0

    def with_fields(parts, **changes):
        fields = [np.kron(own, np.ones((parts, parts))) for own in (kappa, active)]
        changes |= {"mesh.cells": [13 * parts, 6 * parts], "solve.tolerance": 1e-7}
        return plume(tmp_path, **changes, **{"memory.0.kappa": fields[0], "mesh.active": fields[1]})

    refined = run_case(tmp_path / "cut", with_fields(1, **{"mesh.refine": 3}), ranks=ranks)
    plain = run_case(tmp_path / "plain", with_fields(3))
    assert refined.summary["cells"] == plain.summary["cells"] == 9 * active.sum()
    for title in ("mass", "near", "far"):
        assert refined.history("fine")[title] == pytest.approx(
            plain.history("fine")[title], abs=1e-8
        )


@pytest.mark.parametrize(
    ("kind", "ranks"), [("triangles", 1), slow("tetrahedra", 2), slow("quadrilaterals", 3)]
)
def test_a_refined_gmsh_mesh_converges_at_order_two(tmp_path, kind, ranks):
    def error(parts):
        case = {
            "mesh": mesh_of(kind, tmp_path, [1.7, 0.8], [5, 2]) | {"refine": parts},
            "transport": {"diffusion": 0.3, "initial": "sin(pi*x/1.7)"},
            "boundary": {"left": {"value": 0}, "right": {"value": 0}},
            "time": {"end": 0.9},
            "solve": {"tolerance": 1e-6},
        }
        history = run_case(tmp_path, case, ranks=ranks).history("fine")
        decay = np.log(history["l2_norm"][100] / history["l2_norm"][200]) / 0.45
        return abs(decay - 0.3 * (np.pi / 1.7) ** 2)

    assert np.log(error(2) / error(6)) / np.log(3) == pytest.approx(2, abs=0.25)


def test_rows_at_given_times_with_equal_steps(tmp_path):
    stepped = {"solve": {"methods": ["fine"]}, "time.step": 0.02, "output.times": None}
    every = run_case(tmp_path / "all", plume(tmp_path, **stepped)).history("fine")
    for times, rows in [([0.5, 0.1, 1.2], [0, 5, 25, 60]), (4, [0, 20, 40, 60, 80])]:
        own = run_case(tmp_path, plume(tmp_path, **stepped | {"output.times": times})).history(
            "fine"
        )
        assert own["time"] == pytest.approx(every["time"][rows])
        assert own["far"] == pytest.approx(every["far"][rows])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"time.step": 0.1}, "remove time.step"),
        ({"time.order": 2}, "remove time.order"),
        ({"solve.tolerance": 1}, "0.01 for 1 %"),
        ({"solve.tolerance": 0}, "solve.tolerance"),
        ({"output.times": [0.5, 2]}, "after time.end"),
        ({"output.times": 0}, "output.times"),
        ({"mesh.refine": 1.5}, "mesh.refine"),
        ({"mesh.refine": 10**5}, "mesh.refine"),
        ({"mesh.refine": "auto", "solve": {}}, "add solve.tolerance"),
        ({"solve": {}, "time.step": 0.1, "output.times": [0.123456]}, "do not land"),
    ],
)
def test_keys_that_do_not_fit_are_refused(tmp_path, changes, words):
    result = run_case(tmp_path, plume(tmp_path, **changes), "--check")
    assert result.status == 2 and words in result.stderr


def test_a_setting_replaces_the_other_kind_and_the_stored_case_runs(tmp_path):
    case = plume(tmp_path, **{"transport.source": BELL, "solve.methods": ["fine"]})
    stepped = run_case(tmp_path / "a", case, "--set", "time.step=0.04")
    assert stepped.summary["accuracy"] is None and stepped.methods["fine"]["steps"] == 40
    stored = stepped.folder / "case.toml"
    again = run_program(stored, "--set", "solve.tolerance=1e-4", output=tmp_path / "b")
    assert_reached(again, exact_curves(tmp_path, case))
    third = run_program(again.folder / "case.toml", output=tmp_path / "c")
    assert third.summary["accuracy"] == pytest.approx(again.summary["accuracy"])


def test_a_run_of_order_one_reports_its_true_time_error(tmp_path):
    changes = {"solve": {"methods": ["fine"]}, "time.step": 0.02, "output.estimates": True}
    case = plume(tmp_path, **changes)
    result = run_case(tmp_path, case)
    error = curve_error(result.history("fine"), exact_curves(tmp_path, case))
    assert result.methods["fine"]["estimates"]["time"] == pytest.approx(error, rel=0.1)
    assert "set solve.tolerance" in result.stderr


@pytest.mark.parametrize(("low", "high", "ranks"), [slow(0.41, 0.59, 1), slow(0.36, 0.43, 2)])
def test_an_automatic_mesh_finds_the_thickness_of_a_wall(tmp_path, low, high, ranks):
    case = {
        "mesh": {"size": [1.0, 0.1], "cells": [10, 1], "refine": "auto"},
        "transport": {"diffusion": f"where((x > {low})*(x < {high}), 0.01, 1)"},
        "boundary": {"left": {"value": 1}, "right": {"value": 0}},
        "time": {"end": 1000},
        "solve": {"tolerance": 0.02},
        "output": {"times": 1, "probes": {"behind": [0.8, 0.0]}},
    }
    result = run_case(tmp_path, case, ranks=ranks)
    assert result.summary["accuracy"]["reached"] and not result.summary["warnings"]
    exact = 0.2 / (1 + 99 * (high - low))
    assert result.methods["fine"]["probes"]["behind"] == pytest.approx(exact, rel=0.02)
