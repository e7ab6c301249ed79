"""Which solver is fastest for a symmetric positive definite matrix. docs/performance.md has why."""

from petsc4py import PETSc

from app.stepping.solvers import Kind, Solver, SolverOptions
from app.system import System

_SMALL = 30_000  # unknowns, up to which a factor is cheap in any dimension
LARGEST_3D_FACTOR = 300_000
_MANY_COLUMNS = 8  # right sides, from which MUMPS's blocked solves win
_MANY_RANKS = 16  # triangular solves do not speed up beyond about this
_MILD = 100  # times the mass on the diagonal: up to here ICC needs few iterations


def definite_solver(system: System, mat: PETSc.Mat, options: SolverOptions) -> Solver:
    if system.dimension is None or options.chooses_solver:
        return Solver(mat, options, definite=True)
    size, ranks = mat.getSize()[0], system.comm.size
    many = system.data.initial.shape[1] >= _MANY_COLUMNS
    ratios = mat.getDiagonal()
    ratios /= system.matrices.mass.shared().getDiagonal()
    stiffness = ratios.max()[1]
    kind = Kind.DIRECT
    if size > _SMALL and (system.dimension == 3 or ranks >= _MANY_RANKS):
        too_large = size > LARGEST_3D_FACTOR
        if stiffness < _MILD and (too_large or not many or stiffness <= 1):
            kind = Kind.INCOMPLETE
        elif too_large:
            kind = Kind.MULTIGRID
    elif ranks == 1:
        if stiffness <= 1 and size > _SMALL:  # a box's mass matrix has no fill in a good order
            solver = Solver(mat, options, definite=True, kind=Kind.INCOMPLETE)
            if solver.trial_iterations() <= 2:
                return solver
        if system.dimension == 2 and not many:
            kind = Kind.PLAIN_CHOLESKY
    return Solver(mat, options, definite=True, kind=kind)
