"""The Krylov integrator against the dense matrix exponential of the same system."""

import numpy as np
import pytest
from scipy.special import erfc

from app.krylov import window
from app.linalg import choice
from tests.krylov.cases import BELL, END, PULSE, assert_reached, curve_error, exact_curves, plume
from tests.mesh_kinds import KINDS
from tests.oracle import exponential
from tests.running import changed, run_case, run_limited, write_case
from tests.tiers import slow

NO_SOURCE = {"transport.source": 0}
DATA = {
    "slug": NO_SOURCE | {"transport.initial": BELL},
    "value that jumps": NO_SOURCE | {"boundary.left": {"value": f"(1 + y)*{PULSE}"}},
    "value from the start": NO_SOURCE | {"boundary.left": {"value": "2*y*cos(3*t)"}},
    "flux": {"boundary.left": {"total_flux": "0.01*sin(4*t)^2"}},
    "two sources": {"transport.source": f"{PULSE}*{BELL} + 0.1*x*exp(-2*t)"},
    "drift": {"memory.0.drift": [0.4, 0.1], "transport.initial": f"0.1*{BELL}"},
    "two terms": {"memory": [{"kappa": [0.3, 0.05], "decay": 0}, {"kappa": 9, "decay": 300}]},
    "no memory": {"memory": [], "boundary.left": {"value": "0.1*(t < 0.8)"}},
}


@pytest.mark.parametrize(("kind", "ranks"), KINDS)
def test_a_plume_is_within_its_tolerance(tmp_path, kind, ranks):
    case = plume(tmp_path, kind)
    result = run_case(tmp_path, case, ranks=ranks)
    assert_reached(result, exact_curves(tmp_path, case))
    assert list(result.methods) == ["fine"] and result.methods["fine"]["integrator"] == "krylov"
    assert result.history("fine")["time"] == pytest.approx(np.linspace(0, END, 41))


@pytest.mark.parametrize("ranks", [1, slow(2), slow(3)])
@pytest.mark.parametrize("name", DATA)
def test_each_kind_of_data(tmp_path, name, ranks):
    case = plume(tmp_path, **DATA[name])
    result, exact = run_case(tmp_path, case, ranks=ranks), exact_curves(tmp_path, case)
    assert_reached(result, exact)
    budget = result.methods["fine"]["budget"]
    assert budget["relative_residual"] < 1e-9
    stored = exact["mass"][-1] - exact["mass"][0]
    assert budget["stored"] == pytest.approx(stored, abs=1e-4 * exact["mass"].max())


def test_a_pulse_between_two_rows_delivers_its_mass(tmp_path):
    closed = {"transport.velocity": None, "transport.reaction": 0, "boundary": {}}
    source = {"transport.source": "3e6*(t > 0.301)*(t < 0.301001)*(x < 0.85)"}
    result = run_case(tmp_path, plume(tmp_path, tolerance=0.01, **closed, **source))
    assert result.history("fine")["mass"][8:] == pytest.approx(3 * 0.85 * 0.8, rel=2e-3)


def test_a_steady_state_stays_so(tmp_path):
    level = {"transport.initial": 7, "boundary.left": {"value": 7}, "transport.source": 2.1}
    result = run_case(tmp_path, plume(tmp_path, tolerance=0.05, **level))
    assert result.summary["accuracy"]["reached"]
    assert result.history("fine")["far"] == pytest.approx(7, rel=1e-10)


def test_nothing_stays_nothing(tmp_path):
    result = run_case(tmp_path, plume(tmp_path, **NO_SOURCE))
    assert result.summary["accuracy"]["reached"] and not result.history("fine")["l2_norm"].any()


@pytest.mark.parametrize("ranks", [1, slow(3)])
def test_each_scenario_is_within_the_tolerance(tmp_path, ranks):
    scenarios = [
        {"name": "later", "source": f"1e-6*(t >= 0.8)*{BELL}"},
        {"name": "slug", "source": 0, "initial": f"x*{BELL}"},
        {"name": "inlet", "boundary": {"left": {"value": "y*(t < 0.4)"}}},
    ]
    case = plume(tmp_path, scenario=scenarios)
    result = run_case(tmp_path, case, ranks=ranks)
    for column, own in enumerate(scenarios, 1):
        exact = exact_curves(tmp_path, case, column)
        assert_reached(result, exact, f"scenarios/{own['name']}/fine")


@pytest.mark.slow
def test_times_over_many_decades(tmp_path):
    """Diffusion into a slab: its mass grows as 2 √(D t/π), until the far side is felt."""
    times, spreading = np.geomspace(1e-2, 1e4, 25), 3e-6
    case = {
        "mesh": {"size": [1.0, 0.5], "cells": [40000, 1]},
        "transport": {"diffusion": spreading},
        "boundary": {"left": {"value": 2}},
        "time": {"end": 1e4},
        "solve": {"tolerance": 1e-4},
        "output": {"times": times.tolist(), "probes": {"near": [5e-4, 0.2]}},
    }
    result = run_case(tmp_path, case)
    history, depth = result.history("fine"), 2 * np.sqrt(spreading * times)
    assert (
        history["time"][1:] == pytest.approx(times) and result.summary["accuracy"]["solves"] < 150
    )
    assert np.abs(history["near"][1:] - 2 * erfc(5e-4 / depth)).max() < 5e-3
    assert history["mass"][5:] == pytest.approx(depth[4:] / np.sqrt(np.pi), rel=2e-3)


@pytest.mark.parametrize(
    ("name", "ranks"), [("value that jumps", 1), slow("drift", 1), slow("two sources", 2)]
)
def test_a_small_basis_restarts(tmp_path, name, ranks):
    case = plume(tmp_path, tolerance=1e-5, **DATA[name], **{"transport.diffusion": 0.003})
    whole = run_case(tmp_path / "whole", case).summary["accuracy"]["solves"]
    result = run_limited(tmp_path, case, ranks, window.__name__, "_VECTORS", (32, 32))
    assert 32 < whole < result.summary["accuracy"]["solves"]
    assert_reached(result, exact_curves(tmp_path, case))
    assert result.methods["fine"]["budget"]["relative_residual"] < 1e-6


@pytest.mark.parametrize(
    ("changes", "ranks"),
    [
        slow({}, 1),
        slow({"memory.0.drift": [0.4, 0.1, 0]}, 2),
        slow({"transport.velocity": None, "boundary.right": None}, 3),
    ],
)
def test_a_large_solid_is_solved_by_iteration(tmp_path, changes, ranks):
    case, limit = plume(tmp_path, "solid", **changes), {3: (10, 10)}
    result = run_limited(tmp_path, case, ranks, choice.__name__, "_FEW_SOLVES_FACTOR", limit)
    assert "preonly" not in result.methods["fine"]["solver"]
    assert_reached(result, exact_curves(tmp_path, case))


def test_a_tolerance_out_of_reach_gives_the_best_result(tmp_path):
    case = plume(tmp_path, tolerance=1e-17)
    result = run_case(tmp_path, case)
    assert not result.summary["accuracy"]["reached"] and "ask for less" in result.stderr
    assert curve_error(result.history("fine"), exact_curves(tmp_path, case)) < 1e-8


@pytest.mark.slow
def test_snapshots_and_comparisons(tmp_path):
    extras = {"output.snapshots": 3, "output.compare": ["no-memory"], "output.report": True}
    case = plume(tmp_path, **extras)
    result = run_case(tmp_path, case)
    system = exponential.system_of(write_case(tmp_path, case, "exact"))
    exact = exponential.history(system, END, 120)[:, ::40]
    for snapshot, u, time in zip(
        result.snapshots("fine"), exact.T, np.linspace(0, END, 4), strict=True
    ):
        assert snapshot["time"] == pytest.approx(time)
        assert np.abs(np.sort(snapshot["u"]) - np.sort(u)).max() < 1e-3 * exact.max()
    full, plain = (exact_curves(tmp_path, own) for own in (case, changed(case, {"memory": []})))
    full, plain = (np.array([own["near"], own["far"]]) for own in (full, plain))
    distance = np.linalg.norm(full - plain) / np.linalg.norm(full)
    assert result.summary["comparison"]["distances"]["no-memory"] == pytest.approx(distance, 1e-2)
    assert "within 0.01 %" in (result.folder / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("source", "end", "mean"),
    [
        ("where(t > 0.5, 1/sqrt(abs(t - 0.5)), 0)", 1, 2**0.5),
        ("(t > 0.5)/sqrt(abs(t - 0.5) + 1e-9)", 1, 2**0.5 - 2 * 1e-9**0.5),
        ("sin(2*pi*t)", 300.5, 1 / np.pi),
        ("(t < 1) - (t > 1)*(t < 2)", 1000, 0),
    ],
)
def test_an_awkward_course_delivers_its_integral(tmp_path, source, end, mean):
    case = {
        "mesh": {"size": [1.0, 0.3], "cells": [10, 1]},
        "transport": {"diffusion": 0.01, "source": source},
        "time": {"end": end},
        "solve": {"tolerance": 1e-4},
    }
    result = run_case(tmp_path, case)
    assert result.methods["fine"]["mass"] == pytest.approx(0.3 * mean, rel=1e-6, abs=1e-10)
    assert not result.summary["warnings"]
