"""Seeded everyday cases with the default settings, against a separate converged solution."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.oracle import converged
from tests.ranks import ENVIRONMENT, ROOT, turn
from tests.studies import tolerance_errors
from tests.studies.test_warnings import SPEED, SPREADING, WELL, ogata_banks

CASES, TOLERANCE_CASES, BATCH, WORKERS = 50, 40, 5, 2


def test_the_separate_solution_is_that_of_ogata_and_banks():
    case = {
        "mesh": {"size": [60.0, 1.5], "cells": [80, 1]},
        "transport": {"velocity": [SPEED, 0.0], "diffusion": SPREADING},
        "boundary": {"left": {"value": "(1) * (1)"}, "right": "open"},
        "time": {"end": 20.0},
        "output": {"probes": {"well": [WELL, 0.4]}},
    }
    curve, times = converged.solve(case)[0][1:, 0], np.linspace(0, 20, converged.STEPS + 1)[1:]
    assert np.abs(curve - ogata_banks(times)).max() < 0.012


def searched(module, cases, folders):
    """What the module prints for the first so many seeds. It is also kept as runs.json."""

    def judged(first):
        seeds = map(str, range(first, first + BATCH))
        words = [sys.executable, "-m", f"tests.studies.{module}", *seeds]
        done = subprocess.run(words, cwd=ROOT, env=ENVIRONMENT, capture_output=True, timeout=1200)
        assert done.returncode == 0, done.stderr.decode()
        return [json.loads(line) for line in done.stdout.splitlines()]

    with turn(), ThreadPoolExecutor(WORKERS) as pool:
        found = [run for batch in pool.map(judged, range(0, cases, BATCH)) for run in batch]
    (folders.mktemp(module) / "runs.json").write_text(json.dumps(found))
    return found


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    found = searched("true_errors", CASES, tmp_path_factory)
    assert len(found) == CASES and not [run for run in found if run["status"]]
    return found


@pytest.mark.slow
def test_no_large_error_is_silent(runs):
    assert not [run for run in runs if run["error"] > 0.1 and not run["warnings"]]


@pytest.mark.slow
def test_what_is_fine_gets_no_warning(runs):
    assert sum(not run["warnings"] for run in runs) >= CASES / 2
    assert np.mean([bool(run["warnings"]) for run in runs if run["error"] < 0.01]) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["multiscale", "time"])
def test_the_estimates_are_near_the_true_errors(runs, kind):
    runs = [run for run in runs if run["true"]]
    true, estimate = (np.array([run[key][kind] for run in runs]) for key in ("true", "estimates"))
    seen = true > 1e-3
    ratios = estimate[seen] / true[seen]
    assert len(ratios) > 0.625 * CASES and np.mean((ratios > 1 / 3) & (ratios < 3)) >= 0.9
    assert ratios[true[seen] > 0.01].min(initial=1) >= 1 / 5


@pytest.mark.slow
def test_a_tolerance_is_met_and_not_by_far(tmp_path_factory):
    runs = searched("tolerance_errors", TOLERANCE_CASES, tmp_path_factory)
    for tolerance in tolerance_errors.TOLERANCES:
        reached = [run for run in runs if run["tolerance"] == tolerance and run["reached"]]
        assert len(reached) >= 0.95 * TOLERANCE_CASES
        assert not [run for run in reached if run["error"] > tolerance]
        assert np.median([run["error"] for run in reached]) > tolerance / 100
