"""Which solver is fastest for a matrix. docs/performance.md has why."""

import contextlib

from petsc4py import PETSc

from app.linalg.solvers import DEFAULT_OPTIONS, Iteration, Solver, SolverKind, SolverOptions
from app.runtime.errors import RunError

_SMALL = 30_000  # unknowns, up to which a factor is cheap in any dimension
_LARGEST_3D_FACTOR = 300_000
_MANY_COLUMNS = 8  # right sides, from which blocked solves win
_FEW_RANKS = 4  # more need the balanced tree of nested dissection
_MANY_RANKS = 16  # triangular solves do not speed up beyond about this
_MILD = 100  # times the mass on the diagonal: up to here ICC needs few iterations
# By dimension, the most unknowns that are factorised for a Krylov space: with few columns, or many.
_FEW_SOLVES_FACTOR = {1: (6_000_000,) * 2, 2: (6_000_000,) * 2, 3: (60_000, _LARGEST_3D_FACTOR)}
_TRIED_ITERATIONS = 200


def shifted_solver(
    dimension: int | None,
    fields: int,
    definite: bool,
    columns: int,
    tolerance: float,
    options: SolverOptions,
    mat: PETSc.Mat,
) -> Solver:
    """The solver for a matrix of a Krylov space, which serves some tens of solves per column.

    An iterative one that fails on a trial gives way to the next, and at last to a factorisation.
    """
    if dimension is None and definite:
        return coarse_solver(mat, options)
    if dimension is None or options.given:
        return Solver(mat, options, definite=definite)
    if mat.getSize()[0] > _FEW_SOLVES_FACTOR[dimension][columns >= _MANY_COLUMNS]:
        # Far under the tolerance, since a probe is judged by its own peak, however faint.
        goal = Iteration(min(max(1e-6 * tolerance, 1e-12), 1e-8), fields)
        for kind in (SolverKind.MULTIGRID, SolverKind.INCOMPLETE):
            with contextlib.suppress(RunError):
                solver = Solver(mat, options, definite=definite, kind=kind, iteration=goal)
                solver.trial_iterations(_TRIED_ITERATIONS)
                return solver
    kind = SolverKind.DIRECT
    if dimension < 3 and mat.comm.size <= _FEW_RANKS:
        alone = definite and mat.comm.size == 1 and PETSc.Sys.hasExternalPackage("cholmod")
        kind = SolverKind.CHOLMOD if alone else SolverKind.MINIMUM_FILL
    return Solver(mat, options, definite=definite, kind=kind)


def iterative_kinds(size: int, dimension: int, ranks: int) -> list[SolverKind]:
    """Those that a fine matrix of this size may get, by its stiffness."""
    if size <= _SMALL or (dimension < 3 and ranks < _MANY_RANKS):
        return []
    return [SolverKind.INCOMPLETE, *[SolverKind.MULTIGRID] * (size > _LARGEST_3D_FACTOR)]


def coarse_solver(mat: PETSc.Mat, options: SolverOptions = DEFAULT_OPTIONS) -> Solver:
    """The solver for a definite coarse matrix. CHOLMOD's solves take half the time of MUMPS's."""
    kind = SolverKind.CHOLMOD if mat.comm.size == 1 else SolverKind.DIRECT
    return Solver(mat, options, definite=True, kind=kind)


def definite_solver(
    mat: PETSc.Mat, mass: PETSc.Mat, dimension: int | None, columns: int, options: SolverOptions
) -> Solver:
    """The solver for `mass` plus a stiffness. `dimension` is None unless it is a fine matrix."""
    if dimension is None or options.chooses_solver:
        return coarse_solver(mat, options)
    size, ranks, many = mat.getSize()[0], mat.comm.size, columns >= _MANY_COLUMNS
    ratios = mat.getDiagonal()
    ratios /= mass.getDiagonal()
    stiffness = ratios.max()[1]
    kind = SolverKind.DIRECT
    if iterative_kinds(size, dimension, ranks):
        too_large = size > _LARGEST_3D_FACTOR
        if stiffness < _MILD and (too_large or not many or stiffness <= 1):
            kind = SolverKind.INCOMPLETE
        elif too_large:
            kind = SolverKind.MULTIGRID
    elif ranks == 1:
        if stiffness <= 1 and size > _SMALL:  # a box's mass matrix has no fill in a good order
            solver = Solver(mat, options, definite=True, kind=SolverKind.INCOMPLETE)
            if solver.trial_iterations() <= 2:
                return solver
        if dimension == 2:  # PETSc's own factorises 5 times slower, but solves twice as fast
            kind = SolverKind.CHOLMOD if many else SolverKind.PLAIN_CHOLESKY
    return Solver(mat, options, definite=True, kind=kind)


def elliptic_solver(mat: PETSc.Mat, dimension: int) -> Solver:
    """The solver for a stiffness matrix alone, which serves only a few right sides."""
    kind = SolverKind.DIRECT
    if dimension == 3 and mat.getSize()[0] > _LARGEST_3D_FACTOR:
        kind = SolverKind.MULTIGRID
    elif dimension == 2 and mat.comm.size == 1:  # 3 times faster than MUMPS; in 3D they are level
        kind = SolverKind.CHOLMOD
    return Solver(mat, definite=True, kind=kind)
