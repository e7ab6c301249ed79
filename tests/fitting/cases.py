"""A column whose curve has a closed form, and a fit of that form by SciPy alone."""

import numpy as np
from scipy import optimize

from tests.oracle.column import effluent
from tests.running import changed, run_case

TIMES = np.linspace(0.8, 12, 29)
TRUE = {"alpha": 0.9, "mobile": 0.31}


def curve(alpha, mobile, pulse=2.5, times=TIMES, **others):
    return effluent(times, 17, 1.7, alpha, mobile, pulse, **others)


def noisy(values, size=0.01, seed=0):
    return values + size * np.random.default_rng(seed).normal(size=len(values))


def column(values, changes=(), times=TIMES):
    case = {
        "parameters": {
            "alpha": {"value": 1.5, "min": 0.01, "max": 20},
            "mobile": {"value": 0.25, "min": 0.1, "max": 0.6},
        },
        "mesh": {"size": [17], "cells": [70]},
        "transport": {"porosity": "mobile", "darcy_flux": [1.7], "dispersivity": ["alpha"]},
        "boundary": {"left": {"inflow": "t < 2.5"}},
        "time": {"end": float(max(times))},
        "output": {"probes": {"outlet": {"side": "right"}}, "times": 10},
        "observation": [{"probe": "outlet", "times": list(times), "values": list(values)}],
    }
    return changed(case, dict(changes))


def fitted(folder, case, *arguments, ranks=1):
    return run_case(folder, case, "--fit", *arguments, ranks=ranks)


def reference(model, start, values, sigma=None):
    """The values and the covariance that `curve_fit` finds."""
    differences = {"method": "trf", "jac": "3-point", "diff_step": 1e-4, "x_scale": "jac"}
    return optimize.curve_fit(lambda _, *p: model(*p), None, values, start, sigma, **differences)


def assert_agrees(fit, values, covariance, within=0.1):
    """The values to this share of their errors, the errors to 3 %, and the correlations."""
    errors, found = np.sqrt(np.diag(covariance)), list(fit["parameters"].values())
    assert fit["converged"]
    assert np.abs(([own["value"] for own in found] - values) / errors).max() < within
    assert np.allclose([own["standard_error"] for own in found], errors, rtol=0.03, atol=0)
    assert np.allclose(fit["correlation"], covariance / np.outer(errors, errors), atol=0.02)


def warned(result, *words):
    return any(all(word in text for word in words) for text in result.summary["warnings"])
