"""Many scenarios to a tolerance on a coarse space: judged by a sample, and solved by modes."""

import numpy as np
import pytest

from tests.krylov.cases import END, PULSE, ROWS, curve_error, exact_curves, plume
from tests.running import changed, run_case, run_limited
from tests.tiers import slow

KAPPA = "exp(3*cos(5*x - 4*y)*sin(9*y))"
METHOD = "cem-enriched"
ANY_SIZE = "app.studies.sample", "_LEAST_WORK", 0


def spills(folder, tolerance, is_still, **changes):
    """Eight, of several widths and courses in time. The last is the narrowest."""
    random, scenarios = np.random.default_rng(5), []
    courses = [PULSE, "1", "sin(4*t)^2", "(t < 0.61)*t", PULSE, "exp(-3*t)", PULSE]
    for number, course in enumerate(courses):
        x, y = random.uniform([0.3, 0.2], [1.4, 0.6]).round(2)
        bell = f"exp(-((x - {x})^2 + (y - {y})^2)/{0.08 / (1 + number)})"
        scenarios.append({"name": f"s{number}", "source": f"{course}*{bell}"})
    scenarios[1]["initial"] = "0.1*cos(2*x)"
    own = {"mesh.cells": [24, 12], "solve.methods": [METHOD], "scenario": scenarios}
    if is_still:
        terms = [{"kappa": f"{w}*{KAPPA}", "decay": b} for w, b in ((0.3, 7.0), (0.01, 0.0))]
        own |= {"memory": terms, "boundary": None, "transport.velocity": None}
        own |= {"transport.diffusion": f"0.01*{KAPPA}"}
    return plume(folder, tolerance=tolerance, **own | {"multiscale.blocks": [4, 2]} | changes)


def folder_of(column):
    return f"scenarios/s{column - 1}/{METHOD}" if column else METHOD


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 3])
def test_the_modes_give_what_krylov_spaces_do(tmp_path, ranks):
    case = spills(tmp_path, 0.1, True, **{"multiscale.implicit_modes": 4})
    result = run_case(tmp_path, case, ranks=ranks)
    assert result.methods[METHOD]["integrator"] == "modes"
    some = {"scenario": case["scenario"][:4], "solve.tolerance": 1e-6}
    few = run_case(tmp_path / "few", changed(case, some))
    assert few.methods[METHOD]["integrator"] == "krylov"
    for column in range(5):
        own, other = (run.history(folder_of(column)) for run in (result, few))
        for key in ("mass", "l2_norm", "energy", "near", "far"):
            assert own[key] == pytest.approx(other[key], abs=1e-6 * np.abs(other[key]).max())
    budgets = [own[METHOD]["budget"] for own in result.summary["scenarios"].values()]
    assert max(own["relative_residual"] for own in budgets) < 1e-8


@pytest.mark.parametrize(("is_still", "ranks"), [slow(False, 2), slow(True, 1)])
def test_every_scenario_meets_the_tolerance_on_a_poor_space(tmp_path, is_still, ranks):
    case = spills(tmp_path, 0.01, is_still, **{"multiscale.layers": 1})
    small = "app.model.defaults", "_FUNCTIONS", 48
    result = run_limited(tmp_path, case, ranks, *small)
    assert result.summary["accuracy"]["reached"] and result.summary["offline"]["corrections"]
    for column in range(8):
        exact = exact_curves(tmp_path, case, column)
        assert curve_error(result.history(folder_of(column)), exact) < 0.01


def alike(folder, tolerance, modes):
    """The same spills, all as pulses into clean water."""
    case = spills(folder, tolerance, True, **{"multiscale.implicit_modes": modes})
    for own in case["scenario"]:
        own["source"] = f"{PULSE}*exp(-((x{own['source'].rpartition('exp(-((x')[2]}"
        own.pop("initial", None)
    return case


@pytest.mark.parametrize("ranks", [1, slow(2)])
def test_a_sample_covers_the_worst_of_like_scenarios(tmp_path, ranks):
    case = alike(tmp_path, 0.2, 20)
    sampled = run_limited(tmp_path / "sample", case, ranks, *ANY_SIZE).summary["accuracy"]
    whole = run_case(tmp_path / "all", case).summary["accuracy"]
    assert sampled["sampled"] and sampled["reached"] and "sampled" not in whole
    assert whole["multiscale"] < sampled["multiscale"] < 2 * whole["multiscale"]


@pytest.mark.slow
def test_unlike_scenarios_and_a_space_that_falls_short_get_the_whole_check(tmp_path):
    unlike = spills(tmp_path, 0.2, True, **{"multiscale.implicit_modes": 20})
    for case, reached in ((unlike, True), (alike(tmp_path, 0.05, 3), False)):
        accuracy = run_limited(tmp_path, case, 1, *ANY_SIZE).summary["accuracy"]
        assert "sampled" not in accuracy and accuracy["reached"] is reached


@pytest.mark.slow
def test_a_run_by_modes_is_extended(tmp_path):
    case = spills(tmp_path, 0.2, True, **{"multiscale.implicit_modes": 8})
    half = {"time.end": END / 2, "output.times": ROWS // 2, "transport.diffusion": 0}
    half |= {"memory": case["memory"][:1]}
    run_case(tmp_path, changed(case, half)).succeeded()
    resumed = run_case(tmp_path, changed(case, half | {"time.end": END}), "--resume", ranks=2)
    whole = run_case(
        tmp_path / "whole", changed(case, half | {"time.end": END, "output.times": ROWS})
    )
    for column in (0, 3):
        own, other = (run.history(folder_of(column))["near"] for run in (resumed, whole))
        assert own == pytest.approx(other, abs=1e-7 * other.max())
