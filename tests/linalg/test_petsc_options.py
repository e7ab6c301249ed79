"""`solve.petsc` reaches the solver of the method that it names, and no other."""

import pytest

from tests.running import METHODS, changed, run_case
from tests.samples import lopsided_case
from tests.tiers import slow


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    return run_case(tmp_path_factory.mktemp("usual"), lopsided_case()).methods


def run_with(folder, method, **options):
    petsc = {f"{method.replace('-', '_')}_{key}": value for key, value in options.items()}
    return run_case(folder, changed(lopsided_case(), {"solve.petsc": petsc})).methods


@pytest.mark.parametrize("method", METHODS)
def test_options_choose_the_solver(tmp_path, usual, method):
    found = run_with(tmp_path, method, ksp_type="gmres", pc_type="jacobi", ksp_rtol=1e-12)
    assert usual[method]["solver"] != "gmres+jacobi"
    for name in METHODS:
        assert found[name]["solver"] == (
            "gmres+jacobi" if name == method else usual[name]["solver"]
        )
        assert found[name]["probes"] == pytest.approx(usual[name]["probes"], abs=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_chosen_solver_makes_the_steps(tmp_path, usual, method):
    found = run_with(tmp_path, method, ksp_type="gmres", pc_type="jacobi", ksp_rtol=1e-4)
    moved = [
        name
        for name in METHODS
        if found[name]["probes"] != pytest.approx(usual[name]["probes"], abs=1e-10)
    ]
    assert moved == [method]


def test_options_end_with_their_run(tmp_path, usual):
    run_with(tmp_path, "fine", ksp_type="cg", pc_type="jacobi")
    assert run_with(tmp_path, "fine")["fine"]["solver"] == usual["fine"]["solver"]


LARGE = {
    "mesh": {"size": [1, 2, 3], "cells": [30, 32, 34]},
    "transport": {"diffusion": 1},
    "time": {"end": 1e-4, "step": 1e-4, "order": 1},
    "solve": {"methods": ["fine"]},
}


@pytest.mark.parametrize("ranks", [1, slow(2)])
@pytest.mark.parametrize(
    ("case", "option"),
    [
        (lopsided_case(), "fine_ksp_type"),
        (lopsided_case(), "cem_enriched_pc_type"),
        (lopsided_case(), "fine_mass_pc_type"),
        (lopsided_case(), "fine_pc_factor_mat_solver_type"),
        (LARGE, "fine_sub_pc_type"),  # only the solver of a large box reads it
    ],
)
def test_check_refuses_a_mistyped_option_as_the_run_does(tmp_path, case, option, ranks):
    case = changed(case, {"solve.petsc": {option: "mistyped"}})
    checked, run = (run_case(tmp_path, case, *flag, ranks=ranks) for flag in (["--check"], []))
    assert (checked.status, checked.stderr) == (run.status, run.stderr)
    assert run.status == 2 and "solve.petsc" in run.stderr and option in run.stderr
