"""Each kind of solver solves, with the library that this build of PETSc offers for it."""

import numpy as np
import pytest
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.linalg import spsolve

from app.linalg.solvers import Solver, SolverKind, SolverOptions
from app.runtime import launch
from tests.ranks import on_ranks
from tests.running import changed, run_case
from tests.samples import lopsided_case
from tests.tiers import slow

SHAPE = (13, 9, 7)
RIGHT = np.random.default_rng(1).standard_normal((np.prod(SHAPE), 3))


def offered(package, otherwise):
    return package if PETSc.Sys.hasExternalPackage(package) else otherwise


def conductances(scale):
    """A network on a lattice at a contrast of 1e4, tied to zero along its first planes."""
    random, matrix = np.random.default_rng(0), 0
    for axis, count in enumerate(SHAPE):
        parts = [sparse.eye_array(n) for n in SHAPE]
        parts[axis] = sparse.eye_array(count) - sparse.eye_array(count, k=-1)
        difference = sparse.kron(sparse.kron(parts[0], parts[1]), parts[2])
        weights = sparse.diags_array(scale * 1e4 ** random.random(len(RIGHT)))
        matrix = matrix + difference.T @ weights @ difference
    return sparse.csr_array(matrix)


def solved(kind, scale, given):
    comm = launch.world()
    rows = np.array_split(np.arange(len(RIGHT)), comm.size)[comm.rank]
    own, size = conductances(scale)[rows].sorted_indices(), (len(rows), len(RIGHT))
    arrays = (own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType), own.data)
    mat = PETSc.Mat().createAIJ((size, size), csr=arrays, comm=comm)
    solver = Solver(mat, SolverOptions("fine_", given), definite=True, kind=kind)
    return solver.solve(RIGHT[rows]), solver.summary["solver_package"]


@pytest.mark.parametrize("scale", [1e-20, 3e7])  # as the units may be
@pytest.mark.parametrize(
    ("kind", "ranks", "given", "package"),
    [
        (SolverKind.CHOLMOD, 1, {}, offered("cholmod", "mumps")),
        (SolverKind.CHOLMOD, 1, {"fine_mat_mumps_icntl_14": 50}, "mumps"),
        *((SolverKind.MULTIGRID, n, {}, offered("hypre", "petsc")) for n in (1, 2)),
        slow(SolverKind.MULTIGRID, 3, {}, offered("hypre", "petsc")),
        (SolverKind.MULTIGRID, 2, {"fine_pc_gamg_threshold": 0.01}, "petsc"),
    ],
)
def test_the_solution_is_scipys(kind, ranks, given, package, scale):
    parts, packages = zip(*on_ranks(ranks, solved, kind, scale, given), strict=True)
    expected = spsolve(conductances(scale), RIGHT)
    assert np.abs(np.vstack(parts) - expected).max() < 1e-9 * np.abs(expected).max()
    assert set(packages) == {package}


@pytest.mark.parametrize(("ranks", "package"), [(1, offered("cholmod", "mumps")), slow(2, "mumps")])
def test_the_summary_names_the_libraries(tmp_path, ranks, package):
    changes = {
        "darcy": {"conductivity": "1 + x", "porosity": 0.3, "head": {"left": 0.1, "right": 0}},
        "transport.velocity": "darcy",
        "solve.methods": ["fine", "cem"],
        "scenario": [{"name": f"s{number}", "source": number} for number in range(8)],
    }
    summary = run_case(tmp_path, changed(lopsided_case(), changes), ranks=ranks).summary
    assert summary["darcy"]["solver"] == "preonly+cholesky"
    assert summary["darcy"]["solver_package"] == package
    assert summary["methods"]["fine"]["solver_package"] == package
    assert summary["methods"]["cem"]["solver_package"] == "petsc"
