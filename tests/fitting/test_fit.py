"""Fits against those of closed forms."""

import csv
import tomllib
from unittest import mock

import numpy as np
import pytest
from mpi4py import MPI
from scipy import stats

import dememo
from app.calibration import calibrate
from app.examples import example_paths
from app.interface.case import parsed
from app.runtime.display import Display
from app.simulation import RunOptions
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
from tests.oracle.column import layered
from tests.ranks import on_ranks
from tests.running import Result, changed, main_of, run_case, run_program, write_case

DATA = noisy(curve(**TRUE))


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    derived = {"parameters.spread": "alpha * 1.7 / mobile"}
    return fitted(tmp_path_factory.mktemp("fit"), column(DATA, derived))


def test_values_errors_and_misfit_are_those_of_the_closed_form(plain):
    fit, (values, covariance) = plain.summary["fit"], reference(curve, [1, 0.3], DATA)
    assert_agrees(fit, values, covariance)
    squares = np.sum((curve(*values) - DATA) ** 2)
    assert fit["rmse"] == pytest.approx(np.sqrt(squares / 29), 5e-3)
    assert fit["aic"] == pytest.approx(29 * np.log(squares / 29) + 4, abs=0.3)
    assert not plain.summary["warnings"] and "best RMSE" in plain.stderr
    assert "standard error" in plain.stdout


def test_intervals_and_derived_errors(plain):
    fit, (values, covariance) = plain.summary["fit"], reference(curve, [1, 0.3], DATA)
    (alpha, mobile), t = fit["parameters"].values(), stats.t.ppf(0.975, 27) * np.array([-1, 1])
    assert mobile["interval"] == pytest.approx(mobile["value"] + t * mobile["standard_error"])
    ratio = alpha["standard_error"] / alpha["value"]
    assert alpha["interval"] == pytest.approx(alpha["value"] * np.exp(t * ratio))
    slope = 1.7 * np.array([1 / values[1], -values[0] / values[1] ** 2])
    error = np.sqrt(slope @ covariance @ slope)
    assert fit["derived"]["spread"]["standard_error"] == pytest.approx(error, 0.03)


def test_the_folder_has_the_run_at_the_optimum(plain, tmp_path):
    values = [own["value"] for own in plain.summary["fit"]["parameters"].values()]
    stored = tomllib.loads((plain.folder / "case.toml").read_text("utf-8"))
    assert stored["parameters"]["alpha"] == {"value": values[0], "min": 0.01, "max": 20}
    history = plain.history("fine")
    assert history["outlet"][1:] == pytest.approx(
        curve(*values, times=history["time"][1:]), abs=0.01
    )
    rows = list(csv.DictReader((plain.folder / "residuals.csv").read_text().splitlines()))
    assert [float(row["residual"]) for row in rows] == pytest.approx(
        curve(*values) - DATA, abs=1e-3
    )
    other = run_program(
        plain.folder / "case.toml", "--set", "parameters.mobile=0.5", output=tmp_path
    )
    expected = curve(values[0], 0.5, times=history["time"][1:])
    assert other.history("fine")["outlet"][1:] == pytest.approx(expected, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_each_rank_solves_its_own_trials(plain, tmp_path, ranks):
    found, one = fitted(tmp_path, column(DATA), ranks=ranks).summary["fit"], plain.summary["fit"]
    assert found["runs"] == one["runs"]
    for name, own in one["parameters"].items():
        for key in ("value", "standard_error"):
            assert found["parameters"][name][key] == pytest.approx(own[key], 1e-6)


@pytest.mark.slow
def test_all_ranks_solve_each_trial_of_a_large_case(tmp_path):
    words = [str(write_case(tmp_path, column(DATA))), "--fit", "-o", str(tmp_path / "out")]
    found = Result(*on_ranks(2, _as_large, words)[0], tmp_path / "out")
    assert_agrees(found.summary["fit"], *reference(curve, [1, 0.3], DATA))


def _as_large(words):
    with mock.patch("app.studies.fitting.pool._SMALL", {1: 0}):
        return main_of(words)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "alpha", "mobile", "exchange", "rmse"),
    [
        ("tritium", (0.4206, 0.104), (0.3290, 0.0117), (0.4359, 0.126), 0.01430),
        ("tritium", (1.404, 0.097), 0.4, 0, 0.02878),
        ("boron", 0.4026, (0.2308, 0.0055), (0.3615, 0.0425), 0.05323),
        ("boron", (1.371, 0.491), (0.2590, 0.0151), (0.2362, 0.0634), 0.04573),
        ("boron", (11.09, 1.70), 0.4, 0, 0.07482),
    ],
)
def test_the_glendale_columns(data, tmp_path, name, alpha, mobile, exchange, rmse):
    flux, sorption, pulse = {"tritium": (15, 1, 3.102), "boron": (15.4, 3.9, 6.494)}[name]
    expected = {"alpha": alpha, "mobile": mobile, "exchange": exchange}
    starts = {"alpha": (3, 0.01, 100), "mobile": (1 / 3, 0.05, 0.4), "exchange": (3, 0.001, 50)}
    parameters = {"volume": f"30 * 0.4 / {flux}"}
    for key, own in expected.items():
        off, low, high = starts[key]
        is_free = isinstance(own, tuple)
        parameters[key] = {"value": off * own[0], "min": low, "max": high} if is_free else own
    series = data / "measured" / f"glendale_{name}.csv"
    case = {
        "parameters": parameters,
        "mesh": {"size": [30], "cells": [150]},
        "transport": {
            "porosity": "mobile",
            "darcy_flux": [flux],
            "dispersivity": ["alpha"],
            "retardation": sorption,
        },
        "immobile": [{"porosity": "0.4 - mobile", "exchange": "exchange"}] * bool(exchange),
        "boundary": {"left": {"inflow": f"t < {pulse} * volume"}},
        "time": {"end": 25},
        "output": {"probes": {"outlet": {"side": "right"}}},
        "observation": [{"probe": "outlet", "series": series, "time_scale": "volume"}],
    }
    fit = fitted(tmp_path, case).summary["fit"]
    assert fit["converged"] and fit["rmse"] == pytest.approx(rmse, 0.02)
    for key, own in fit["parameters"].items():
        value, error = expected[key]
        assert abs(own["value"] - value) < error / 4
        assert own["standard_error"] == pytest.approx(error, 0.15)


@pytest.mark.slow
def test_a_start_at_which_the_exchange_dies_out_is_recovered_from(tmp_path):
    def model(alpha, mobile, exchange):
        return curve(alpha, mobile, immobile=0.4 - mobile, exchange=exchange)

    values = noisy(model(0.3, 0.3, 0.1), 0.003)
    changes = {
        "parameters.mobile": {"value": 0.4, "min": 0.1, "max": 0.4},
        "parameters.exchange": {"value": 5, "min": 0},
        "immobile": [{"porosity": "0.4 - mobile", "exchange": "exchange"}],
        "mesh.cells": [140],
    }
    fit = fitted(tmp_path, column(values, changes)).summary["fit"]
    assert_agrees(fit, *reference(model, [0.3, 0.3, 0.1], values))


@pytest.mark.slow
def test_the_length_of_a_pulse_with_weights(tmp_path):
    sigma = np.linspace(0.002, 0.03, 29)
    values = noisy(curve(**TRUE), sigma)
    changes = {
        "parameters.pulse": {"value": 1.5, "min": 1, "max": 5},
        "boundary.left.inflow": "t < pulse",
        "observation.0.sigma": list(sigma),
    }
    fit = fitted(tmp_path, column(values, changes)).summary["fit"]
    assert_agrees(fit, *reference(curve, [1, 0.3, 2], values, sigma))


@pytest.mark.slow
def test_logarithms_fit_a_tail(tmp_path):
    times = np.geomspace(2, 60, 25)

    def logs(alpha, mobile, exchange):
        return np.log(curve(alpha, mobile, times=times, immobile=0.1, exchange=exchange))

    values = noisy(logs(0.9, 0.31, 0.02), 0.05)
    changes = {
        "parameters.exchange": {"value": 0.05, "min": 0.001, "max": 1},
        "immobile": [{"porosity": 0.1, "exchange": "exchange"}],
        "fit.log": True,
        "mesh.cells": [140],
    }
    result = fitted(tmp_path, column([0, *np.exp(values)], changes, [0.1, *times]))
    assert np.exp(values).min() < 1e-4 and warned(result, "1 value(s) of 0 or less")
    assert_agrees(result.summary["fit"], *reference(logs, [0.9, 0.3, 0.02], values))


@pytest.mark.slow
def test_a_detection_limit_is_a_ceiling_and_not_a_value(tmp_path):
    found = curve(**TRUE) > 0.1
    values = [own if seen else "<0.15" for own, seen in zip(DATA, found, strict=True)]
    fit = fitted(tmp_path, column(values)).summary["fit"]
    assert fit["rows"] == found.sum() < 15
    assert_agrees(fit, *reference(lambda *p: curve(*p)[found], [1, 0.3], DATA[found]))
    values[5] = "<0.15"  # near the peak
    assert fitted(tmp_path, column(values)).summary["fit"]["rmse"] > 5 * fit["rmse"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes", [{"time.step": 0.4}, {"transport.stabilisation": "bounded", "mesh.cells": [140]}]
)
def test_two_experiments_by_any_kind_of_steps(tmp_path, changes):
    def both(*p):
        return np.concatenate([curve(*p), 3 * curve(*p, pulse=1, times=TIMES[::-2])])

    values = noisy(both(*TRUE.values()), 0.02)
    scenarios = [
        {"name": "unseen", "initial": 1},
        {"name": "short", "boundary": {"left": {"inflow": "3 * (t < 1)"}}},
    ]
    case = column(values[:29], changes | {"scenario": scenarios})
    seen = {"scenario": "short", "times": list(TIMES[::-2]), "values": list(values[29:])}
    case["observation"].append({"probe": "outlet", **seen})
    fit = fitted(tmp_path, case).summary["fit"]
    assert_agrees(fit, *reference(both, [1, 0.3], values), within=0.25)


@pytest.mark.slow
def test_a_memory_term_and_a_zone_are_recovered_from_wells(tmp_path):
    true = {"kappa": 0.02, "beta": 0.01, "lens": 3}
    lens = "where((x > 150) * (x < 250) * (y > 60) * (y < 140), lens, 10)"
    case = {
        "parameters": true,
        "mesh": {"size": [400, 200], "cells": [40, 20]},
        "darcy": {"conductivity": lens, "head": {"left": 4, "right": 0}},
        "transport": {"porosity": 0.25, "dispersivity": [6, 2]},
        "memory": [{"kappa": ["kappa", "kappa / 10"], "decay": "beta"}],
        "well": [{"name": "pump", "at": [300, 70], "rate": -2}],
        "boundary": {"left": {"inflow": "(t < 200) * (y > 50) * (y < 150)"}},
        "time": {"end": 1500},
        "solve": {"tolerance": 1e-4},
        "output": {"probes": {"a": [100, 100], "b": [200, 110]}, "times": 30},
    }
    rows = run_case(tmp_path / "true", case).history("fine")
    seen = [
        {"probe": name, "times": list(rows["time"]), "values": list(noisy(rows[name], 0.005, seed))}
        for seed, name in enumerate(["a", "b", "pump"])
    ]
    starts = {
        name: {"value": 2.5 * own, "min": own / 50, "max": 50 * own} for name, own in true.items()
    }
    result = fitted(tmp_path, changed(case, {"parameters": starts, "observation": seen}), ranks=2)
    for name, own in result.summary["fit"]["parameters"].items():
        assert abs(own["value"] - true[name]) < 3 * own["standard_error"] < 0.4 * true[name]


@pytest.mark.slow
def test_upscaled_layers_are_fitted_by_their_gradient(tmp_path):
    times, thickness, conductivity = np.arange(4.0, 100, 3), [1, 3, 2], np.array([3.0, 5, 8])

    def model(gradient):
        speeds = conductivity * gradient / 0.25
        return layered(times, 10, thickness, speeds, lambda t: np.exp(-(((t - 24) / 8) ** 2)))

    values = noisy(model(0.02))
    layers = {"thickness": thickness, "conductivity": list(conductivity), "porosity": 0.25}
    case = {
        "parameters": {"slope": {"value": 0.03, "min": 0.005, "max": 0.1}},
        "mesh": {"size": [20], "cells": [150]},
        "upscale": {"kind": "layers", "gradient": "slope", **layers},
        "boundary": {"left": {"value": "exp(-((t - 24) / 8)^2)"}, "right": "open"},
        "time": {"end": 100},
        "solve": {"tolerance": 0.01},
        "output": {"probes": {"well": [10]}},
        "observation": [{"probe": "well", "times": list(times), "values": list(values)}],
    }
    result = fitted(tmp_path, case)
    assert_agrees(result.summary["fit"], *reference(model, [0.02], values))
    again = run_program(
        result.folder / "case.toml", "--set", "parameters.slope=0.03", output=tmp_path / "again"
    )
    assert again.summary["velocity"] == pytest.approx([34 / 6 * 0.03 / 0.25])


@pytest.mark.slow
def test_memory_beats_fick_on_layered_flow(tmp_path):
    case, quick = example_paths()["layered"], ["--fit", "--set", "output.report=false"]
    without = [f"--set=parameters.{own}" for own in ("kappa=0", "beta=1", "drift=0")]
    memory = run_program(case, *quick, output=tmp_path).summary["fit"]
    fickian = run_program(case, *quick, *without, output=tmp_path).summary["fit"]
    assert memory["aic"] < fickian["aic"] - 10


@pytest.mark.slow
def test_the_bundled_tracer_test_and_its_report(tmp_path):
    result = dememo.fit(dememo.Case.from_file(example_paths()["tracer"]), tmp_path)
    true = {"alpha": 0.4, "mobile": 0.26, "exchange": 0.04}
    for name, own in result.summary["fit"]["parameters"].items():
        assert abs(own["value"] - true[name]) < 3 * own["standard_error"] < 0.3 * true[name]
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "95 % interval" in page and (tmp_path / "figures" / "fit.png").exists()


@pytest.mark.slow
def test_the_band_is_that_of_the_closed_form():
    case = parsed(dememo.Case(column(DATA)))
    results, _ = calibrate(MPI.COMM_SELF, case, RunOptions(None), Display(False, False))
    (band,), (values, covariance) = results.fitted.bands, reference(curve, [1, 0.3], DATA)
    steps = np.diag(1e-6 * values)
    slopes = [
        (curve(*values + h, times=band.times) - curve(*values, times=band.times)) / h.sum()
        for h in steps
    ]
    errors = np.sqrt(np.einsum("it,ij,jt->t", slopes, covariance, slopes))
    expected = stats.t.ppf(0.975, 27) * errors
    assert (band.high - band.low) / 2 == pytest.approx(expected, abs=0.03 * expected.max())
