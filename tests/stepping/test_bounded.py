"""transport.stabilisation = "bounded": the range, the mass and the accuracy."""

import numpy as np
import pytest
from scipy.special import erfc

from tests.running import changed, run_case
from tests.stepping.bounded_cases import FRONT, flush, random_case
from tests.tiers import slow

LINEAR = {"transport.stabilisation": "auto", "solve.methods": ["fine"]}


def assert_bounded(result, low, high):
    """In every scenario, with a closed budget."""
    for run in (result.methods, *result.summary["scenarios"].values()):
        assert list(run) == ["fine"]
        assert max(low - run["fine"]["min"], run["fine"]["max"] - high) <= 1e-9 * (high - low)
        assert run["fine"]["budget"]["relative_residual"] < 1e-9


def test_the_linear_scheme_leaves_the_range_of_these_cases(tmp_path):
    front = run_case(tmp_path / "front", changed(FRONT, LINEAR | {"time.order": 2}))
    rough = run_case(tmp_path / "flush", changed(flush([24, 12]), LINEAR | {"time.step": 0.05}))
    assert front.methods["fine"]["max"] > 1.02 and rough.methods["fine"]["max"] > 1.02


@pytest.mark.parametrize(
    ("step", "order", "error"),
    [(0.01, 2, 0.015), (0.01, 1, 0.06), (0.6, 2, 0.2), (0.6, 1, 0.35), slow("auto", None, 0.015)],
)
def test_a_front_at_a_peclet_number_of_100(tmp_path, step, order, error):
    result = run_case(tmp_path, changed(FRONT, {"time.step": step, "time.order": order}))
    assert_bounded(result, 0, 1)
    last = result.snapshot("fine")
    exact = erfc((last["points"][:, 0] - 0.6) / np.sqrt(4 * 2e-4 * 0.6)) / 2
    assert np.abs(last["u"] - exact).mean() < error and not result.summary["warnings"]
    if step != 0.6:  # nothing has left yet
        assert result.methods["fine"]["mass"] == pytest.approx(0.06 * (0.6 + 2e-4), rel=3e-3)


@pytest.mark.parametrize(
    ("cells", "step", "ranks"),
    [
        ([24, 12], 0.05, 1),
        ([24, 12], 1, 2),
        slow([40, 20], "auto", 1),
        slow([10, 6, 4], 0.1, 3),
    ],
)
def test_a_flush_through_a_log_normal_aquifer(tmp_path, cells, step, ranks):
    result = run_case(tmp_path, changed(flush(cells), {"time.step": step}), ranks=ranks)
    assert_bounded(result, 0, 1)
    budget = result.methods["fine"]["budget"]
    assert budget["stored"] < -0.1
    assert budget["stored"] == pytest.approx(sum(budget["sides"].values()), rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("courant", [0.4, 1])
def test_a_smooth_plume_converges_at_an_order_over_one_and_a_half(tmp_path, courant):
    errors, width = [], 0.015 + 4 * 1e-4 * 0.4
    for n in (20, 40, 80):
        case = {
            "mesh": {"size": [1.2, 1], "cells": [n * 6 // 5, n]},
            "transport.velocity": [1, 0.4],
            "transport.diffusion": 1e-4,
            "transport.initial": "exp(-((x - 0.35)^2 + (y - 0.4)^2) / 0.015)",
            "boundary": {"left": {"total_flux": 0}, "bottom": {"total_flux": 0}},
            "time": {"end": 0.4, "step": courant / n},
        }
        result = run_case(tmp_path / str(n), changed(FRONT, case))
        assert_bounded(result, 0, 1)
        last = result.snapshot("fine")
        x, y = last["points"].T[:2]
        exact = 0.015 / width * np.exp(-((x - 0.75) ** 2 + (y - 0.56) ** 2) / width)
        errors.append(np.linalg.norm(last["u"] - exact) / np.linalg.norm(exact))
    assert np.log2(np.divide(errors[:-1], errors[1:])).min() > 1.5 and errors[-1] < 0.01


@pytest.mark.parametrize(
    ("seed", "ranks"),
    [
        (0, 1),
        (1, 1),
        slow(2, 2),
        *(slow(seed, (1, 1, 1, 1, 1, 2, 3)[seed % 7]) for seed in range(3, 45)),
    ],
)
def test_random_cases_at_any_step(tmp_path, seed, ranks):
    case, (low, high) = random_case(seed, tmp_path)
    result = run_case(tmp_path, case, ranks=ranks)
    assert_bounded(result, low, high)
    if ranks > 1:
        alone = run_case(tmp_path / "alone", case)
        gap = result.snapshot("fine")["u"] - alone.snapshot("fine")["u"]
        assert np.abs(gap).max() < 1e-8 * (high - low)


def test_a_zone_from_a_file_holds_u_at_its_level(tmp_path):
    zone = np.zeros((2, 50))
    zone[:, 10:14] = 4000
    changes = {"transport.reaction": zone, "transport.source": 0.7 * zone, "boundary.left.value": 0}
    result = run_case(tmp_path, changed(FRONT, changes | {"time.end": 0.2}))
    assert_bounded(result, 0, 0.7)
    assert result.methods["fine"]["max"] == pytest.approx(0.7)


def test_the_bounds_follow_a_source_and_a_reaction(tmp_path):
    """u′ = 3t − 2u from u = 1 falls below its start, and then rises above it."""
    case = {
        "transport.initial": 1,
        "transport.source": "3*t",
        "transport.reaction": 2,
        "boundary": {},
        "time": {"end": 2, "step": 0.05},
    }
    history = run_case(tmp_path, changed(FRONT, case)).history("fine")
    exact = 1.5 * history["time"] - 0.75 + 1.75 * np.exp(-2 * history["time"])
    assert history["mass"] / 0.06 == pytest.approx(exact, abs=1e-3)


def test_a_pulse_shorter_than_a_step_brings_its_mass(tmp_path):
    case = changed(FRONT, {"boundary.left": {"total_flux": "(t > 0.013) * (t < 0.017)"}})
    result = run_case(tmp_path, changed(case, {"time.end": 0.2}))
    assert_bounded(result, 0, 1)
    assert result.methods["fine"]["mass"] == pytest.approx(0.004 * 0.06, rel=1e-9)


@pytest.mark.slow
def test_solute_gathers_at_a_side_that_holds_it_back(tmp_path):
    """It has no upper bound there, and ends as exp(a x / D) with the mass of the start."""
    case = {
        "transport.initial": 1,
        "transport.diffusion": 0.2,
        "boundary": {"left": {"total_flux": 0}, "right": {"total_flux": 0}},
        "time": {"end": 400, "step": 1},
    }
    last = run_case(tmp_path, changed(FRONT, case)).snapshot("fine")
    exact = 5 * np.exp(5 * last["points"][:, 0]) / np.expm1(5)
    assert last["u"] == pytest.approx(exact, rel=5e-3)


def test_a_step_that_outlasts_the_growth_of_the_solution_fails(tmp_path):
    case = {
        "transport.initial": 1,
        "transport.velocity": ["1 + x", 0],
        "transport.diffusion": 0.5,  # it brings back what gathers at the closed outlet
        "boundary": {"all": {"total_flux": 0}},
        "time": {"end": 100, "step": 100},
    }
    failed = run_case(tmp_path, changed(FRONT, case))
    assert failed.status == 1 and "grows too fast to stay positive" in failed.stderr


@pytest.mark.slow
def test_more_ranks_than_cells(tmp_path):
    assert_bounded(run_case(tmp_path, changed(FRONT, {"mesh.cells": [2, 1]}), ranks=3), 0, 1)


@pytest.mark.parametrize("order", [slow(1), 2])
def test_each_side_gets_its_own_flux(tmp_path, order):
    """u = 1 + x + 2t is reached with f = 3. In and out go the flow's u, less D."""
    case = {
        "transport.initial": "1 + x",
        "transport.source": 3,
        "transport.diffusion": 0.05,
        "boundary": {"left": {"value": "1 + 2*t"}, "right": {"dispersive_flux": 0.05}},
        "time": {"end": 0.5, "step": 0.025, "order": order},
    }
    sides = run_case(tmp_path, changed(FRONT, case)).methods["fine"]["budget"]["sides"]
    expected = np.array([0.75 - 0.025, 0.025 - 1.25]) * 0.06
    assert [sides["left"], sides["right"]] == pytest.approx(expected, rel=(0.03, 1e-3)[order - 1])


@pytest.mark.slow
def test_an_iterative_solver_keeps_the_bounds(tmp_path):
    petsc = {"fine_ksp_type": "gmres", "fine_pc_type": "bjacobi", "fine_ksp_rtol": 1e-6}
    case = changed(flush([24, 12]), {"time.step": 0.05, "solve.petsc": petsc})
    assert_bounded(run_case(tmp_path, case, ranks=2), 0, 1)


@pytest.mark.slow
def test_the_trials_and_the_estimates_use_the_limiter(tmp_path, monkeypatch):
    from app.stepping.scheme import Scheme

    made, make = [], Scheme.__init__

    def noting(scheme, *arguments):
        made.append(type(scheme).__name__)
        make(scheme, *arguments)

    monkeypatch.setattr(Scheme, "__init__", noting)
    case = changed(FRONT, {"time.step": "auto", "output.estimates": True})
    result = run_case(tmp_path, case)
    assert set(made) == {"Bounded"} and len(made) > 3
    assert 0 < result.methods["fine"]["estimates"]["time"] < 0.01


@pytest.mark.parametrize(("before", "after"), [(1, 1), slow(2, 3)])
def test_a_resumed_run_equals_a_whole_one(tmp_path, before, after):
    """The pulse is over at the checkpoint, and still sets the range."""
    case = changed(FRONT, {"boundary.left.value": "t < 0.05", "time.end": 0.2})
    whole = run_case(tmp_path / "whole", case)
    run_case(tmp_path, changed(case, {"time.end": 0.1}), ranks=before).succeeded()
    resumed = run_case(tmp_path, case, "--resume", ranks=after)
    assert resumed.summary["resumed_from"] == 0.1
    assert resumed.snapshot("fine")["u"] == pytest.approx(whole.snapshot("fine")["u"], abs=1e-11)
    sides = (own.methods["fine"]["budget"]["sides"] for own in (resumed, whole))
    assert next(sides) == pytest.approx(next(sides), abs=1e-13)
