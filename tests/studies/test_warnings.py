"""A run that is wrong says why, and one that is right says nothing."""

import numpy as np
import pytest
from scipy.special import erfc, erfcx

from tests.mesh_kinds import KINDS, along, mesh_of, point
from tests.running import changed, run_case
from tests.samples import lopsided_case
from tests.tiers import slow

SPEED, SPREADING, WELL = 2.5, 1.2, 33.0


def column(folder, kind="box", cells=120, **time):
    return {
        "mesh": mesh_of(kind, folder, [60.0, 1.5], [cells, 2]),
        "transport": {"velocity": along(kind, SPEED, 0.0), "diffusion": SPREADING},
        "boundary": {"left": {"value": 1}, "right": "open"},
        "time": {"end": 20, "step": 0.05, "order": 2} | time,
        "solve": {"methods": ["fine"]},
        "output": {"probes": {"well": point(kind, WELL, 0.75)}, "estimates": True},
    }


def ogata_banks(times):
    ahead, behind = ((WELL + s * SPEED * times) / np.sqrt(4 * SPREADING * times) for s in (-1, 1))
    return (erfc(ahead) + np.exp(-(ahead**2)) * erfcx(behind)) / 2


def curve_error(result):
    history = result.history("fine")
    return np.abs(history["well"][1:] - ogata_banks(history["time"][1:])).max()


@pytest.mark.parametrize(("kind", "ranks"), KINDS)
def test_a_coarse_mesh_is_named_with_its_error(tmp_path, kind, ranks):
    result = run_case(tmp_path, column(tmp_path, kind, cells=10, step=0.4), ranks=ranks)
    assert "the mesh error is about" in result.stderr and "time error" not in result.stderr
    assert 1 / 3 < result.methods["fine"]["estimates"]["mesh"] / curve_error(result) < 3


@pytest.mark.parametrize(("kind", "ranks"), [("box", 1), slow("triangles", 2), slow("solid", 1)])
def test_a_resolved_front_gets_no_warning(tmp_path, kind, ranks):
    result = run_case(tmp_path, column(tmp_path, kind, step=0.125), ranks=ranks)
    assert curve_error(result) < 3e-3 and not result.summary["warnings"]


@pytest.mark.parametrize(("order", "ranks"), [(1, 1), slow(2, 2)])
def test_a_long_step_is_named_though_the_run_ends_steady(tmp_path, order, ranks):
    result = run_case(tmp_path, column(tmp_path, end=200, step=2, order=order), ranks=ranks)
    assert "the time error is about" in result.stderr and "time.step" in result.stderr
    assert 1 / 3 < result.methods["fine"]["estimates"]["time"] / curve_error(result) < 3


@pytest.mark.slow
@pytest.mark.parametrize(("end", "ranks"), [(600, 1), (45, 2)])
def test_an_automatic_step_resolves_an_early_front(tmp_path, end, ranks):
    result = run_case(tmp_path, column(tmp_path, end=end, step="auto"), ranks=ranks)
    assert curve_error(result) < 0.012 and not result.summary["warnings"]


@pytest.mark.parametrize(("method", "ranks"), [("fine", 1), slow("fine", 3), slow("cem", 2)])
def test_a_background_level_hides_no_error(tmp_path, method, ranks):
    plain = changed(column(tmp_path, cells=20, step=1), {"solve.methods": [method]})
    warm = changed(plain, {"transport.initial": 283, "boundary.left.value": 284})
    cold, found = (
        run_case(tmp_path / name, case, ranks=ranks).methods[method]["estimates"]
        for name, case in (("cold", plain), ("warm", warm))
    )
    assert min(cold["time"], cold["mesh"]) > 0.01
    for kind in filter(cold.get, cold):
        assert found[kind] == pytest.approx(cold[kind], rel=0.2)


def test_a_level_that_stays_has_no_error(tmp_path):
    changes = {"transport.initial": 283, "boundary.left.value": 283, "solve.methods": None}
    result = run_case(tmp_path, changed(column(tmp_path, cells=20, step="auto"), changes))
    assert not result.summary["warnings"] and result.summary["time"]["step"] == 0.2


@pytest.mark.parametrize(("kind", "ranks"), KINDS)
def test_a_liner_that_both_meshes_misplace_is_named(tmp_path, kind, ranks):
    """It is 1.4 cells thick, and the centres take it for 1. Its resistance sets the steady u."""
    changes = {
        "transport": {"diffusion": "where(abs(x - 22.5) < 2.1, 0.1, 1)", "initial": "1 - x/60"},
        "boundary.right": {"value": 0},
        "time": {"end": 1e4, "step": 200, "order": 2},
    }
    found = run_case(tmp_path, changed(column(tmp_path, kind, 20), changes), ranks=ranks).methods
    exact = (60 - WELL) / (55.8 + 42)
    error = abs(found["fine"]["probes"]["well"] - exact) / 0.45  # over the well's peak, at t = 0
    assert 1 / 3 < found["fine"]["estimates"]["mesh"] / error < 3


def test_a_state_that_settles_within_a_step_gets_no_warning(tmp_path):
    changes = {"transport": {"diffusion": 4e7, "reaction": 3e4}, "time.step": 1, "time.order": 1}
    result = run_case(tmp_path, changed(column(tmp_path), changes))
    rate = np.sqrt(3e4 / 4e7)
    exact = np.cosh(rate * (60 - WELL)) / np.cosh(rate * 60)
    assert result.history("fine")["well"][1:] == pytest.approx(exact, rel=1e-3)
    assert not result.summary["warnings"]


def test_an_empty_domain_has_no_error(tmp_path):
    changes = {
        "transport.initial": "exp(-(x - 12)^2/20)",
        "boundary.left.value": 0,
        "time": {"end": 300, "step": 0.5, "order": 2},
        "solve.methods": ["fine", "cem-enriched"],
        "multiscale": {"blocks": [12, 1], "implicit_modes": 6},
        "output.estimates": False,
    }
    result = run_case(tmp_path, changed(column(tmp_path), changes))
    found = result.methods["cem-enriched"]
    assert abs(found["mass"]) < 1e-9 and (found["error"] or 0) < 0.01
    assert 1e-6 < found["history_error"] < 0.05


@pytest.mark.parametrize(("kind", "ranks"), KINDS)
def test_an_inlet_without_a_condition_is_named_if_it_matters(tmp_path, kind, ranks):
    case = changed(column(tmp_path, kind, 40, step=0.25), {"boundary.left": None})
    case["output"]["estimates"] = False
    near, far = (changed(case, {"transport.initial": f"exp(-(x - {c})^2/30)"}) for c in (2, 35))
    assert "boundary.left: the flow enters" in run_case(tmp_path / "a", near, ranks=ranks).stderr
    assert not run_case(tmp_path / "b", far, ranks=ranks).summary["warnings"]


@pytest.mark.parametrize(("kind", "ranks"), KINDS)
def test_leaving_the_range_of_the_data_is_named(tmp_path, kind, ranks):
    changes = {"transport.diffusion": 1e-4, "output.estimates": False, "output.snapshots": 100}
    case = changed(column(tmp_path, kind, 30, step=0.2), changes)
    result = run_case(tmp_path, case, ranks=ranks)
    values = np.concatenate([one["u"] for one in result.snapshots("fine")])
    found = result.methods["fine"]
    assert (found["min"], found["max"]) == pytest.approx((values.min(), values.max()), abs=1e-6)
    assert values.max() > 1.02 and 'stabilisation = "bounded"' in result.stderr


def test_memory_may_leave_that_range(tmp_path):
    changes = {
        "transport": {"initial": "exp(-(x - 30)^2/9)"},
        "memory": [{"kappa": 9, "decay": 0}],
        "boundary": {"all": {"value": 0}},
        "output.estimates": False,
    }
    result = run_case(tmp_path, changed(column(tmp_path), changes))
    assert result.methods["fine"]["min"] < -0.1 and not result.summary["warnings"]


@pytest.mark.parametrize("kind", ["box", "triangles"])
def test_a_source_in_still_clay_is_no_growth(tmp_path, kind):
    changes = {"transport": {"diffusion": 1e-9, "source": 2}, "boundary": {}, "time.step": 2}
    result = run_case(tmp_path, changed(column(tmp_path, kind, 20), changes))
    assert result.methods["fine"]["max"] == pytest.approx(40) and not result.summary["warnings"]


@pytest.mark.parametrize("level", [1, -1])
@pytest.mark.parametrize("velocity", [["y - 0.75", 0], [1, 0]])
def test_an_inlet_is_named_whatever_its_net_gain(tmp_path, velocity, level):
    transport = {"velocity": velocity, "diffusion": 0.5, "initial": level}
    changes = {"transport": transport, "boundary": {}, "output.estimates": False, "time.step": 2}
    result = run_case(tmp_path, changed(column(tmp_path, cells=20), changes))
    assert "boundary.left: the flow enters" in result.stderr


@pytest.mark.parametrize(
    "changes",
    [
        {"boundary.left.value": "exp(t/4)"},
        {"boundary.left.value": "t^4"},
        {"boundary.left.value": 0, "transport.source": "exp(-(x - 30)^2/50)*(t > 9.9999)"},
        {"boundary.left.value": 0, "transport.source": "exp(-(x - 30)^2/50 - ((t - 9)/0.1)^2)"},
    ],
)
def test_data_that_rise_steeply_are_neither_growth_nor_overshoot(tmp_path, changes):
    changes = changes | {"output.estimates": False, "transport.diffusion": 12}
    assert not run_case(tmp_path, changed(column(tmp_path), changes)).summary["warnings"]


BLIND = {
    "rough-diffusion": {
        "transport.diffusion": "where(abs(sin(7*y + 2*sin(4*x))) < 0.3, 2e-3, 1.5)",
        "memory": [{"kappa": 0.02, "decay": 1}],
    },
    "unlike-decays": {
        "memory": [{"kappa": 900, "decay": 5e4}, {"kappa": "1 + 60*(abs(x - y) < 0.1)", "decay": 2}]
    },
    "anisotropy": {"memory": [{"kappa": [0.02, 3.0], "decay": 1}]},
}


@pytest.mark.parametrize("name", BLIND)
@pytest.mark.parametrize("ranks", [1, slow(3)])
def test_the_estimate_sees_what_the_spaces_miss(tmp_path, name, ranks):
    """Without `fine` in the run, it is the error that a run with `fine` measures."""
    still = {
        "transport.velocity": [0, 0],
        "transport.source": 0,
        "time.end": 0.1,
        "time.step": 5e-3,
    }
    case = changed(
        lopsided_case(layers=4), still | BLIND[name] | {"solve.methods": ["cem-enriched"]}
    )
    both = run_case(tmp_path / "both", changed(case, {"solve.methods": ["fine", "cem-enriched"]}))
    alone = run_case(tmp_path, changed(case, {"output.estimates": True}), ranks=ranks)
    error = both.methods["cem-enriched"]["history_error"]
    assert alone.methods["cem-enriched"]["estimates"]["multiscale"] == pytest.approx(error, 0.05)
    assert both.methods["cem-enriched"]["error"] < 0.05
