import numpy as np
import pytest

import dememo
from tests.running import changed, run_case
from tests.samples import lopsided_case
from tests.tiers import slow

MODE = {
    "mesh": {"size": [1.5, 0.1], "cells": [150, 1]},
    "transport": {"initial": "cos(pi*x/1.5)"},
    "upscale": {"kind": "kernel", "kappa": 0.7, "shape": "(1 + t)^-0.5", "tolerance": 1e-4},
    "time": {"end": 5.0, "step": 0.01, "order": 2},
    "solve": {"methods": ["fine"]},
    "output": {"probes": {"end": [0, 0]}},
}


def power_law(t):
    return (1 + t) ** -0.5


def by_quadrature(rate, kernel, end, steps):
    """c' = −rate ∫ g(t − s) c(s) ds, by the trapezoidal rule twice over."""
    step, weights = end / steps, kernel(np.linspace(0, end, steps + 1))
    values, slope = np.ones(steps + 1), 0.0
    for n in range(1, steps + 1):
        past = -rate * step * (weights[n] * values[0] / 2 + weights[n - 1 : 0 : -1] @ values[1:n])
        values[n] = (values[n - 1] + step / 2 * (slope + past)) / (
            1 + rate * step**2 / 4 * weights[0]
        )
        slope = past - rate * step / 2 * weights[0] * values[n]
    return values


@pytest.mark.parametrize("window", [(0.01, 100), (1, 1e4)])
def test_a_power_law_over_four_decades(window):
    fit = dememo.fit_kernel(power_law, window, tolerance=1e-4)
    times = np.exp(np.random.default_rng(0).uniform(*np.log(window), 20000))
    errors = np.exp(-np.outer(times, fit.decays)) @ fit.weights / power_law(times) - 1
    assert np.abs(errors).max() == pytest.approx(fit.misfit, rel=0.05)
    assert fit.misfit <= 1e-4 and len(fit.weights) <= 25
    assert fit.weights.min() > 0 and fit.decays.min() >= 0


def test_a_sum_of_exponentials_is_found_with_no_further_term():
    fit = dememo.fit_kernel(
        lambda t: 0.3 + 2 * np.exp(-1.7 * t) + np.exp(-40 * t), (0, 5), tolerance=1e-8
    )
    assert fit.weights == pytest.approx([0.3, 2, 1])
    assert fit.decays == pytest.approx([0, 1.7, 40], abs=1e-6)


@pytest.mark.parametrize("from_table", [False, slow(True)])
def test_the_run_agrees_with_direct_quadrature(tmp_path, from_table):
    times = np.geomspace(1e-3, 20, 80)
    table = np.c_[power_law(times), times]
    np.savetxt(tmp_path / "kernel.csv", table, delimiter=",", header="kernel,time (d)", comments="")
    shape = {"upscale.shape": {"file": "kernel.csv"}, "output.report": True} if from_table else {}
    result = run_case(tmp_path, changed(MODE, shape))
    expected = by_quadrature(0.7 * (np.pi / 1.5) ** 2, power_law, 5, 2000)[::4]
    assert result.history("fine")["end"] == pytest.approx(expected, abs=5e-4)
    assert 0 < result.summary["upscale"]["misfit"] <= 1e-4
    assert (result.folder / "figures" / "kernel.png").exists() is from_table


@pytest.mark.parametrize("ranks", [1, 2])
def test_one_exponential_on_a_field_is_a_memory_term(tmp_path, ranks):
    stated = lopsided_case()
    (term,) = stated["memory"]
    kernel = {
        "kind": "kernel",
        "kappa": term["kappa"] / 3,
        "drift": term["drift"],
        "shape": "3*exp(-1.7*t)",
    }
    derived = run_case(
        tmp_path / "derived", changed(stated, {"memory": None, "upscale": kernel}), ranks=ranks
    )
    for method, found in run_case(tmp_path, stated).methods.items():
        assert derived.methods[method]["probes"] == pytest.approx(found["probes"], rel=1e-7)


@pytest.mark.parametrize("shape", ["exp(-t^2)", "1 + t", "exp(-t)*cos(4*t)"])
def test_a_kernel_that_no_sum_fits_says_by_how_much(tmp_path, shape):
    result = run_case(tmp_path, changed(MODE, {"upscale.shape": shape}))
    assert result.status == 2 and "upscale.tolerance" in result.stderr
    assert float(result.stderr.split("misfit of ")[1].split(",")[0]) > 0.1
