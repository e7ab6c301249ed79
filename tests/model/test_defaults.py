"""What a case gets where it is silent, and that a resumed run keeps it."""

import tomllib

import numpy as np
import pytest

from tests.mesh_kinds import KINDS, along, mesh_of, point
from tests.running import changed, run_case
from tests.samples import lopsided_case
from tests.tiers import slow

SPLIT = "partially-explicit"


def silent(folder, kind="box"):
    """cos(πx/3) dies at the rate D π²/9, with no flow."""
    return {
        "mesh": mesh_of(kind, folder, [3.0, 1.0], [24, 10]),
        "transport": {"diffusion": 0.4, "initial": "cos(pi*x/3)", "velocity": along(kind, 0, 0)},
        "time": {"end": 2},
        "output": {"probes": {"well": point(kind, 0.5, 0.3)}},
    }


def stored(result):
    return tomllib.loads((result.succeeded().folder / "case.toml").read_text("utf-8"))


@pytest.mark.parametrize(("kind", "ranks"), KINDS)
def test_a_small_case_is_right_with_the_defaults(tmp_path, kind, ranks):
    result = run_case(tmp_path, silent(tmp_path, kind), ranks=ranks)
    exact = np.cos(np.pi / 6) * np.exp(-0.8 * np.pi**2 / 9)
    assert result.methods[SPLIT]["probes"]["well"] == pytest.approx(exact, rel=3e-3)
    assert (
        stored(result)["time"]["order"] == 2 and stored(result)["multiscale"]["implicit_modes"] > 6
    )


@pytest.mark.parametrize(
    ("changes", "modes"),
    [
        ({"solve.methods": [SPLIT]}, True),
        ({"multiscale.blocks": [3, 2]}, True),
        ({"multiscale.split": "fixed"}, True),
        ({"time.step": 0.1}, False),
    ],
)
def test_a_case_that_chooses_keeps_the_paper_s_settings(tmp_path, changes, modes):
    found = stored(run_case(tmp_path, changed(silent(tmp_path), changes)))
    assert found["time"]["order"] == 1 and (found["multiscale"]["implicit_modes"] == 3) == modes


@pytest.mark.parametrize("ranks", [1, slow(2)])
def test_a_run_resumes_with_the_defaults_that_it_began_with(tmp_path, ranks):
    """The first release took 3 modes and order 1, as this first run is told to."""
    case = changed(silent(tmp_path), {"time.end": 4})
    told = changed(case, {"multiscale.implicit_modes": 3, "time.order": 1, "time.step": 0.1})
    whole = run_case(tmp_path / "whole", told)
    run_case(tmp_path, changed(told, {"time.end": 2})).succeeded()
    resumed = run_case(tmp_path, case, "--resume", ranks=ranks)
    assert resumed.summary["resumed_from"] == 2
    assert resumed.history(SPLIT)["well"] == pytest.approx(whole.history(SPLIT)["well"], rel=1e-9)


def test_a_later_end_keeps_the_scheme(tmp_path):
    changes = {
        "mesh": {"size": [60.0, 1.0], "cells": [60, 1]},
        "transport": {"velocity": [1, 0], "diffusion": 0.02, "initial": "exp(-(x - 9)^2/9)"},
        "boundary": {"left": {"value": 0}, "right": "open"},
        "time": {"end": 0.4, "step": 0.1},
        "solve.methods": ["fine"],
    }
    short = changed(silent(tmp_path), changes)
    long = changed(short, {"time.end": 40})
    assert run_case(tmp_path / "long", long).summary["time"]["convection"] == "implicit"
    assert run_case(tmp_path, short).summary["time"]["convection"] == "explicit"
    assert run_case(tmp_path, long, "--resume").summary["time"]["convection"] == "explicit"


def test_a_basis_serves_a_multiple_of_its_coefficient_and_its_own_checkpoint(tmp_path):
    case = changed(lopsided_case(), {"multiscale.cache": tmp_path / "bases", "time.end": 0.004})
    scaled = changed(case, {"memory.0.kappa": 3.7 * case["memory"][0]["kappa"]})
    mixed = changed(case, {"transport.diffusion": "0.01*(1 + x)"})
    runs = [
        run_case(tmp_path / name, own)
        for name, own in zip("abc", (case, scaled, mixed), strict=True)
    ]
    assert [run.summary["offline"]["reused"] for run in runs] == [False, True, False]
    later = run_case(tmp_path / "c", changed(mixed, {"time.end": 0.02}), "--resume")
    assert later.summary["offline"]["reused"] and later.summary["resumed_from"] == 0.004
