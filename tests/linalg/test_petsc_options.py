"""`solve.petsc` reaches the solver of the method that it names, and no other."""

import pytest

from tests.running import METHODS, changed, run_case
from tests.samples import lopsided_case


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
