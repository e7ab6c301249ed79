"""Fits that the data, the bounds, the mesh or the machine do not let go smoothly."""

import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from mpi4py import MPI

import dememo
from app.calibration import calibrate
from app.interface.case import parsed
from app.model import model, validation
from app.readers import file_cache
from app.runtime.display import Display
from app.simulation import RunOptions
from app.studies.fitting.linearised import Linearised
from app.studies.fitting.trial import Request, TrialSolver
from tests.fitting.cases import (
    TIMES,
    TRUE,
    assert_agrees,
    column,
    curve,
    fitted,
    noisy,
    reference,
    warned,
)
from tests.ranks import launch
from tests.running import Result, changed, run_case, run_program, write_case
from tests.tiers import slow

DATA = noisy(curve(**TRUE))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "bounds"),
    [
        ("alpha * b", {"min": 0.1, "max": 10}),
        ("alpha * b", {"min": 1.5, "max": 3}),
        ("alpha + b", {"min": -3, "max": 3}),
    ],
)
def test_two_parameters_that_act_as_one_are_not_determined(tmp_path, formula, bounds):
    changes = {
        "parameters.b": {"value": 2, **bounds},
        "parameters.both": formula,
        "transport.dispersivity": ["both"],
    }
    result = fitted(tmp_path, column(DATA, changes))
    fit, (values, covariance) = result.summary["fit"], reference(curve, [1, 0.3], DATA)
    for name in ("alpha", "b"):
        assert fit["parameters"][name]["standard_error"] is None
        assert warned(result, f"parameters.{name}:", "not determined")
    assert fit["correlation"][1] == [None, pytest.approx(1), None]
    sound = fit["derived"]["both"], fit["parameters"]["mobile"]
    errors = np.sqrt(np.diag(covariance))
    assert np.all(np.abs([own["value"] for own in sound] - values) < 0.1 * errors)
    assert [own["standard_error"] for own in sound] == pytest.approx(errors, 0.05)


def test_columns_that_are_alike_or_empty_get_no_error():
    x = np.linspace(0, 1, 20)
    residuals, room = noisy(0 * x), (np.full(4, -np.inf), np.full(4, np.inf))
    linear = Linearised(residuals, np.array([1e4 * x, 0 * x, 1 + 0 * x, 3e-3 * x]).T, 16, room)
    plain = np.array([x, 1 + 0 * x]).T
    error = np.sqrt(residuals @ residuals / 16 * np.linalg.inv(plain.T @ plain)[1, 1])
    assert linear.errors(np.eye(4)) == pytest.approx([np.nan, np.nan, error, np.nan], nan_ok=True)


@pytest.mark.slow
def test_a_parameter_at_its_bound(tmp_path):
    result = fitted(tmp_path, column(DATA, {"parameters.mobile.max": 0.29}))
    alpha, mobile = result.summary["fit"]["parameters"].values()
    assert mobile["value"] == pytest.approx(0.29, 1e-3) and warned(result, "mobile:", "bound, max")
    assert mobile["at_bound"] and not alpha["at_bound"]
    assert alpha["value"] == pytest.approx(reference(lambda a: curve(a, 0.29), [1], DATA)[0], 0.01)


@pytest.mark.slow
def test_a_parameter_without_effect(tmp_path):
    result = fitted(tmp_path, column(DATA, {"parameters.idle": {"value": 2, "min": 1, "max": 9}}))
    idle = result.summary["fit"]["parameters"]["idle"]
    assert idle["value"] == 2 and idle["standard_error"] is None
    assert warned(result, "idle:", "not determined") and warned(result, "idle:", "no key")


@pytest.mark.slow
def test_a_coarse_mesh_is_warned_of_and_auto_refines_it(tmp_path):
    values = noisy(curve(0.3, 0.31), 0.001)
    case, expected = column(values, {"mesh.cells": [20]}), reference(curve, [0.3, 0.3], values)
    coarse = fitted(tmp_path, case)
    alpha = coarse.summary["fit"]["parameters"]["alpha"]
    assert warned(coarse, "mesh: finer cells would move alpha", "mesh.refine = 2")
    assert alpha["mesh_shift"] == pytest.approx(expected[0][0] - alpha["value"], 0.3)
    refined = fitted(tmp_path, changed(case, {"mesh.refine": "auto"}))
    assert not warned(refined, "mesh:") and refined.summary["fit"]["refine"] > 1
    assert np.all(
        np.abs(
            [own["value"] for own in refined.summary["fit"]["parameters"].values()] - expected[0]
        )
        < 0.4 * np.sqrt(np.diag(expected[1]))
    )


@pytest.mark.slow
def test_trials_that_fail_are_gone_round(tmp_path):
    # The first step leads to a negative dispersivity.
    changes = {"parameters.alpha": {"value": 6, "min": -50, "max": 50}}
    result = fitted(tmp_path, column(DATA, changes))
    assert result.summary["fit"]["failed_runs"] and warned(
        result, "failed", "transport.dispersivity"
    )
    assert_agrees(result.summary["fit"], *reference(curve, [1, 0.3], DATA))


@pytest.mark.slow
def test_an_optimum_among_failing_trials_is_not_called_converged(tmp_path):
    changes = {"transport.reaction": "0 * sqrt(0.28 - mobile)"}
    result = fitted(tmp_path, column(DATA, changes))
    assert not result.summary["fit"]["converged"] and warned(result, "did not converge", "reaction")


@pytest.mark.slow
def test_a_start_at_which_nothing_arrives_in_time(tmp_path):
    changes = {
        "parameters": {
            "alpha": 0.9,
            "mobile": 0.31,
            "flux": {"value": 0.01, "min": 0.01, "max": 10},
        },
        "transport.darcy_flux": ["flux"],
    }
    fit = fitted(tmp_path, column(DATA, changes)).summary["fit"]
    assert fit["parameters"]["flux"]["value"] == pytest.approx(1.7, 0.01)


@pytest.mark.slow
def test_the_edge_of_a_zone_is_found_to_a_cell(tmp_path):
    changes = {
        "parameters": {"edge": 11.0},
        "transport.porosity": "where(x < edge, 0.2, 0.5)",
        "transport.dispersivity": [0.9],
        "mesh.cells": [85],
        "output.times": list(TIMES),
    }
    values = run_case(tmp_path, column(DATA, changes)).history("fine")["outlet"][1:]
    changes["parameters"] = {"edge": {"value": 6, "min": 1, "max": 16}}
    fit = fitted(tmp_path, column(noisy(values), changes)).summary["fit"]
    assert fit["parameters"]["edge"]["value"] == pytest.approx(11, abs=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(("event", "ranks", "rank"), [("SIGKILL", 1, 0), ("SIGTERM", 2, 1)])
def test_a_stopped_fit_resumes_from_its_trials(tmp_path, event, ranks, rank):
    case, moment = column(DATA), ("app.studies.fitting.trial._integrator", 9 // ranks, rank, event)
    words = (*moment, write_case(tmp_path, case), "--fit", "-o", tmp_path / "out", "--resume")
    stopped = Result(*launch(ranks, "-m", "tests.sabotage", *words))
    assert stopped.status == 75 if event == "SIGTERM" else stopped.status not in (0, 1, 2)
    with (tmp_path / "out" / ".dememo.trials").open("a") as log:
        log.write('{"cut sho')
    other = fitted(tmp_path, changed(case, {"transport.darcy_flux": [1.8]}), "--resume")
    assert other.status == 2 and "transport.velocity: it has changed" in other.stderr
    resumed = fitted(tmp_path, case, "--resume", ranks=3 - ranks).summary["fit"]
    whole = fitted(tmp_path / "whole", case).summary["fit"]
    assert 7 <= resumed["resumed_runs"] < resumed["runs"] == whole["runs"]
    assert resumed["rmse"] == pytest.approx(whole["rmse"], 1e-9)
    again = fitted(tmp_path, case, "--resume").summary["fit"]
    assert again["resumed_runs"] == again["runs"]


@pytest.mark.slow
def test_stored_trials_resume(tmp_path):
    sample = shutil.copytree(Path(__file__).parents[1] / "stored" / "fit", tmp_path / "sample")
    found = run_program(sample / "case.toml", "--fit", "--resume", output=sample / "run")
    assert found.summary["fit"]["resumed_runs"]
    assert_agrees(found.summary["fit"], *reference(curve, [1, 0.3], DATA))


def test_a_trial_keeps_the_files_the_mesh_and_the_flow_that_it_does_not_change(tmp_path):
    np.savetxt(tmp_path / "k.txt", np.arange(1.0, 25).reshape(4, 6))
    tables = {
        "parameters": {name: {"value": 1, "min": 0.1, "max": 9} for name in ("a", "k", "size")},
        "mesh": {"size": ["6 * size", 4]},
        "darcy": {"conductivity": {"file": "k.txt", "scale": "k"}, "head": {"left": 1, "right": 0}},
        "transport": {"porosity": 0.3, "dispersivity": ["a", "a / 3"]},
        "time": {"end": 1},
        "output": {"probes": {"p": [3, 1]}},
    }
    solver = TrialSolver(MPI.COMM_SELF, parsed(dememo.Case(tables, folder=tmp_path)), None)
    watched = (file_cache, "read_bytes"), (validation, "create_geometry"), (model, "DarcyFlows")
    spies = [mock.patch.object(*own, wraps=getattr(*own)) for own in watched]
    with file_cache.keeping_files(), spies[0] as files, spies[1] as meshes, spies[2] as flows:
        speeds, counts = [], []
        for values in ((1, 1, 1), (2, 1, 1), (2, 3, 1), (2, 3, 2)):
            speeds.append(solver.model(values).medium.velocity[..., 0].mean())
            counts.append((files.call_count, meshes.call_count, flows.call_count))
    assert counts == [(1, 1, 1), (1, 1, 1), (1, 1, 2), (1, 2, 3)]
    assert np.divide(speeds, speeds[0]) == pytest.approx([1, 1, 3, 1.5], 0.02)


@pytest.mark.parametrize("changes", [{}, slow({"transport.stabilisation": "bounded"})])
def test_a_held_trial_repeats_the_choices_of_its_guide(changes):
    solver = TrialSolver(MPI.COMM_SELF, parsed(dememo.Case(column(DATA, changes))), lambda *_: None)
    first = solver(Request((0.9, 0.31), 1e-4))
    held = [
        solver(Request((a, 0.31), 1e-9, sizes=first.sizes, is_held=True)) for a in (0.9, 0.9001)
    ]
    assert held[0].model == pytest.approx(first.model, abs=1e-10) and held[1].sizes == first.sizes
    expected = curve(0.9001, 0.31) - curve(0.9, 0.31)
    found = np.subtract(held[1].model, first.model)
    assert found == pytest.approx(expected, abs=0.03 * np.abs(expected).max())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters": {"alpha": 1, "mobile": 0.3}}, "there is nothing to fit; give one"),
        ({"observation": None}, "there is nothing to fit to"),
        ({"time.end": 11}, "observation.0: it has a value at t = 12, after time.end"),
        ({"observation.0.values": [1, 2, *["<1"] * 27]}, "2 measured value(s) cannot determine 2"),
    ],
)
def test_what_cannot_be_fitted_is_refused(tmp_path, changes, message):
    for result in (fitted(tmp_path, column(DATA, changes), *own) for own in ([], ["--check"])):
        assert result.status == 2 and message in result.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_start_of_0_finds_its_own_scale(tmp_path):
    changes = {"parameters.c": {"value": 0, "min": 0}, "boundary.left.inflow": "c * (t < 2.5)"}
    fit = fitted(tmp_path, column(3e-7 * DATA, changes)).summary["fit"]
    values, covariance = reference(lambda a, m, c: c * curve(a, m), [1, 0.3, 1], DATA)
    units = np.array([1, 1, 3e-7])
    assert_agrees(fit, units * values, covariance * np.outer(units, units))


@pytest.mark.slow
def test_a_place_on_the_map_with_one_bound_is_printed_with_its_digits(tmp_path):
    changes = {
        "parameters.x0": {"value": 500_010, "min": 500_001},
        "parameters.mobile": 0.31,
        "transport.dispersivity": [0.9],
        "parameters.alpha": None,
        "mesh": {"origin": [500_000], "size": [40], "cells": [160]},
        "output.probes.outlet": {"at": ["x0"], "flux_averaged": True},
    }
    result = fitted(tmp_path, column(DATA, changes))
    assert result.summary["fit"]["parameters"]["x0"]["value"] == pytest.approx(500_017, abs=0.15)
    assert "x0  50001" in result.stdout


@pytest.mark.slow
def test_data_that_the_model_cannot_reach_are_warned_of(tmp_path):
    result = fitted(tmp_path, column(1.8 * DATA))
    assert warned(result, "misses the data by far") and not warned(result, "bound")
    assert not result.summary["fit"]["independent"]


@pytest.mark.slow
def test_a_band_ends_where_an_undetermined_parameter_begins_to_act():
    changes = {
        "parameters.late": {"value": 20, "min": 15, "max": 25},
        "boundary.left.inflow": "(t < 2.5) + (t > late)",
        "time.end": 40,
    }
    case, display = parsed(dememo.Case(column(DATA, changes))), Display(False, False)
    (band,) = calibrate(MPI.COMM_SELF, case, RunOptions(None), display)[0].fitted.bands
    assert (
        np.isfinite(band.low[band.times < 20]).all() and np.isnan(band.low[band.times > 23]).all()
    )
