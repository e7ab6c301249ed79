"""A solver gives the solution or says why it cannot, whatever its options are."""

import numpy as np
import pytest
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.linalg import spsolve

from app.linalg.solvers import Solver, SolverOptions
from app.runtime import launch
from app.runtime.errors import RunError
from tests.linalg.test_choice import RIGHT, conductances
from tests.ranks import on_ranks
from tests.running import changed, run_case
from tests.samples import lopsided_case

MATRIX = conductances(1e-3) + sparse.eye_array(len(RIGHT))


def outcome(options, scale=1.0, definite=True):
    """This rank's rows of the solution, or the message."""
    comm = launch.world()
    rows = np.array_split(np.arange(len(RIGHT)), comm.size)[comm.rank]
    own, size = MATRIX[rows].sorted_indices(), (len(rows), len(RIGHT))
    mat = PETSc.Mat().createAIJ((size, size), csr=(own.indptr, own.indices, own.data), comm=comm)
    given = SolverOptions("fine_", {f"fine_{name}": value for name, value in options.items()})
    try:
        solver = Solver(mat, given, definite=definite)
        return solver.solve(scale * RIGHT[rows] * [1, 0, 1]) / scale
    except RunError as error:
        return str(error)


def assert_solved(parts):
    expected = spsolve(MATRIX, RIGHT * [1, 0, 1])
    assert np.abs(np.vstack(parts) - expected).max() < 1e-7 * np.abs(expected).max()


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "richardson", "pc_type": "sor", "ksp_max_it": 2},
        {"ksp_type": "richardson", "pc_type": "gamg", "ksp_max_it": 1},
        {"pc_type": "jacobi", "ksp_max_it": 2, "ksp_convergence_test": "skip"},
        {"pc_type": "jacobi", "ksp_max_it": 2, "ksp_converged_maxits": True},
        {"pc_type": "jacobi", "ksp_max_it": 40, "ksp_norm_type": "none"},
        {"pc_type": "jacobi", "ksp_atol": 1e9},
        {"pc_type": "jacobi", "ksp_type": "preonly"},
    ],
)
def test_no_setting_passes_an_unconverged_solve(options, ranks):
    parts = on_ranks(ranks, outcome, options)
    if isinstance(parts[0], str):
        assert parts == parts[:1] * ranks and "solve.petsc" in parts[0]
    else:
        assert_solved(parts)


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
@pytest.mark.parametrize(
    "options",
    [
        {"pc_type": "jacobi", "ksp_rtol": 0.1},
        {"pc_type": "jacobi", "ksp_atol": 1e-2},
        {"ksp_type": "richardson", "pc_type": "sor", "ksp_max_it": 300},
        {"pc_type": "lu"},
    ],
)
def test_a_solver_that_can_converge_is_taken_there(options, scale):
    assert_solved([outcome(options, scale)])


def test_options_from_outside_the_case_are_held_to_the_same():
    database = PETSc.Options()  # as PETSC_OPTIONS fills it
    database["fine_mat_mumps_cntl_4"] = 50.0  # static pivots, which change the matrix
    database["fine_mat_mumps_cntl_1"] = 0.01
    try:
        found = outcome({}, 1.0, False)
    finally:
        del database["fine_mat_mumps_cntl_4"], database["fine_mat_mumps_cntl_1"]
    assert "does not solve" in found


def test_a_few_sweeps_of_richardson_give_the_right_run_or_none(tmp_path):
    petsc = {"fine_ksp_type": "richardson", "fine_pc_type": "sor", "fine_ksp_max_it": 3}
    case = changed(lopsided_case(), {"solve.methods": ["fine"]})
    expected = run_case(tmp_path, case).methods["fine"]["probes"]
    case = changed(case, {"solve.petsc": petsc})
    assert run_case(tmp_path, case).methods["fine"]["probes"] == pytest.approx(expected, abs=1e-6)
    stiff = run_case(tmp_path, changed(case, {"transport.diffusion": 1e3}))
    assert stiff.status == 1 and "does not solve" in stiff.stderr


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_mumps_out_of_memory_says_so(tmp_path, ranks):
    petsc = {"fine_pc_factor_mat_solver_type": "mumps", "fine_mat_mumps_icntl_23": 1}  # megabytes
    solve = {"methods": ["fine"], "petsc": petsc}
    changes = {"mesh.cells": [90, 90], "memory.0.kappa": 1, "solve": solve}
    result = run_case(tmp_path, changed(lopsided_case(), changes), ranks=ranks)
    assert result.status == 1 and "MUMPS ran out of memory" in result.stderr
    assert "time.step" not in result.stderr
