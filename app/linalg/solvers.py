"""PETSc KSP for the steps, under an options prefix per method."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from petsc4py import PETSc

from app.linalg.matrix import as_dense, as_vector, is_dense
from app.runtime.arrays import Floats
from app.runtime.errors import InputError, RunError
from app.runtime.resources import release

_ITERATIVE_TOLERANCE = 1e-12
_ACCEPTED_RESIDUAL = 1e-4  # of a solver that the user chose, on a trial right side
_BAD_OPTION = (56, 62, 63, 71, 75, 83, 86, 92)  # PETSc's codes for unknown or unfit settings
_LARGE = 2000  # unknowns
_ZERO_PIVOT = 1e-300  # PETSc's own is absolute, and depends on the units
# This takes a fifth of GAMG's iterations at high contrast, and 0.5 to 1 times its time. With
# hypre's own coarsening, a 3D solve is four times slower than GAMG's.
_BOOMERAMG = {"coarsen_type": "HMIS", "interp_type": "ext+i", "P_max": 4, "strong_threshold": 0.5}


class SolverKind(Enum):
    """The solver that is used unless the user's options choose another."""

    DIRECT = auto()  # LAPACK if the matrix is dense, else MUMPS
    PLAIN_CHOLESKY = auto()  # PETSc's own, for one rank
    CHOLMOD = auto()  # for one rank; MUMPS if PETSc lacks it
    INCOMPLETE = auto()  # CG with an incomplete Cholesky factor on each rank
    MULTIGRID = auto()  # CG with hypre's BoomerAMG; with GAMG if PETSc lacks it


@dataclass(frozen=True)
class SolverOptions:
    """The PETSc options of one solver."""

    prefix: str
    given: Mapping[str, str | float | bool]  # the user's, with their prefix

    @property
    def chooses_solver(self) -> bool:
        return self.prefix + "pc_type" in self.given

    def for_mass(self) -> "SolverOptions":
        """Those of the same method's mass solves."""
        prefix = self.prefix + "mass_"
        return SolverOptions(prefix, {k: v for k, v in self.given.items() if k.startswith(prefix)})


DEFAULT_OPTIONS = SolverOptions("dememo_", {})


class Solver:
    """One factorisation or preconditioner, used for every step and all scenarios at once."""

    def __init__(
        self,
        mat: PETSc.Mat,
        options: SolverOptions = DEFAULT_OPTIONS,
        *,
        definite: bool,
        kind: SolverKind = SolverKind.DIRECT,
    ) -> None:
        """`definite` promises a symmetric positive definite matrix."""
        self.options = options
        self.used: set[str] = set()
        if options.given and is_dense(mat):  # most of PETSc's choices need a sparse matrix
            mat = mat.convert(PETSc.Mat.Type.SEQAIJ, PETSc.Mat())
        if definite:
            mat.setOption(PETSc.Mat.Option.SPD, True)
        self.mat = mat
        if mat.getSize()[0] > _LARGE:
            release(mat.comm)
        self.ksp = PETSc.KSP().create(mat.comm)
        self.ksp.setOptionsPrefix(options.prefix)
        self.ksp.setOperators(mat)
        self.ksp.setTolerances(rtol=_ITERATIVE_TOLERANCE, atol=0.0)
        self._set_up(self._defaults(definite, kind))

    def _defaults(self, definite: bool, kind: SolverKind) -> dict[str, object]:
        """PETSc options, which the user's then replace."""
        chosen = self.options.given.get(self.options.prefix + "pc_type")
        if kind is SolverKind.INCOMPLETE:
            blocks = {"ksp_type": "cg", "pc_type": "bjacobi", "sub_pc_type": "icc"}
            return {**blocks, "sub_pc_factor_zeropivot": _ZERO_PIVOT}
        if kind is SolverKind.MULTIGRID and self._may_use("hypre"):
            tuning = {f"pc_hypre_boomeramg_{name}": value for name, value in _BOOMERAMG.items()}
            return {"ksp_type": "cg", "pc_type": "hypre", **tuning}
        if kind is SolverKind.MULTIGRID or chosen not in (None, "lu", "cholesky"):
            return {"ksp_type": "cg" if definite else "gmres", "pc_type": "gamg"}
        direct = {"ksp_type": "preonly", "pc_type": "cholesky" if definite else "lu"}
        if is_dense(self.mat):
            return {**direct}
        if kind is SolverKind.CHOLMOD and self._may_use("cholmod"):
            return {**direct, "pc_factor_mat_solver_type": "cholmod"}
        if kind is SolverKind.PLAIN_CHOLESKY or not PETSc.Sys.hasExternalPackage("mumps"):
            return {
                **direct,
                "pc_factor_mat_ordering_type": "nd",
                "pc_factor_zeropivot": _ZERO_PIVOT,
            }
        # SuperLU_DIST factorises 2 to 3 times slower. Pivoting may need more room than expected.
        return {**direct, "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}

    def _may_use(self, package: str) -> bool:
        """The user's options may tune GAMG or MUMPS, so they get those on every build."""
        return not self.options.given and PETSc.Sys.hasExternalPackage(package)

    def _set_up(self, defaults: dict[str, object]) -> None:
        database = PETSc.Options()
        settings = {self.options.prefix + name: value for name, value in defaults.items()}
        settings |= self.options.given
        for name, value in settings.items():
            database[name] = str(value).lower() if isinstance(value, bool) else value
        try:
            self.ksp.setFromOptions()
            self.ksp.setUp()
            if self.options.given:
                self._try_out()
            self.used = {name for name in self.options.given if database.used(name)}
        except PETSc.Error as error:
            cause = [line.split("] ", 1)[-1] for line in str(error).splitlines()][-1].strip()
            if self.options.given and error.ierr in _BAD_OPTION:
                raise InputError(
                    f"solve.petsc: PETSc cannot use {dict(self.options.given)} ({cause}); "
                    "correct or remove these options"
                ) from None
            raise RunError(f"the solver {self.options.prefix} failed ({cause})") from None
        finally:
            for name in settings:
                del database[name]

    def _trial_side(self) -> PETSc.Vec:
        return as_vector(self.mat, 1 + np.sin(np.arange(*self.mat.getOwnershipRange())))

    def trial_iterations(self) -> int:
        """The iterations that a fixed right side takes."""
        self.solve(self._trial_side().array_r[:, None].copy())
        return int(self.ksp.getIterationNumber())

    def _try_out(self) -> None:
        """Some choices, such as one sweep of Jacobi, report success without solving anything."""
        right = self._trial_side()
        residual = self.mat.createVecLeft()
        self.mat.mult(as_vector(self.mat, self.solve(right.array_r[:, None])[:, 0]), residual)
        residual.axpy(-1, right)
        checks_itself = self.ksp.getNormType() != PETSc.KSP.NormType.NONE
        if not checks_itself and not residual.norm() <= _ACCEPTED_RESIDUAL * right.norm():
            raise RunError(
                f"the solver {self.description} does not solve the step's equations; "
                f"set {self.options.prefix}ksp_type to an iterative method in solve.petsc"
            )

    @property
    def description(self) -> str:
        return f"{self.ksp.getType()}+{self.ksp.pc.getType()}"

    @property
    def summary(self) -> dict[str, str]:
        """The method, and the library that gave its factorisation or preconditioner."""
        own = "hypre" if self.ksp.pc.getType() == "hypre" else "petsc"
        package = self.ksp.pc.getFactorSolverType() or own
        return {"solver": self.description, "solver_package": package}

    def solve(self, columns: Floats) -> Floats:
        """The solution for each column. A solve that fails raises `RunError`."""
        result = np.zeros(columns.shape, order="F")
        if columns.shape[1] > 1 and self.ksp.getType() == PETSc.KSP.Type.PREONLY:
            pairs = [(as_dense(self.mat, columns), as_dense(self.mat, result))]
        else:
            both = zip(columns.T, result.T, strict=True)
            pairs = [(as_vector(self.mat, right), as_vector(self.mat, x)) for right, x in both]
        for right, solution in pairs:
            (self.ksp.matSolve if isinstance(right, PETSc.Mat) else self.ksp.solve)(right, solution)
            right.destroy()
            solution.destroy()
            if self.ksp.getConvergedReason() < 0:
                raise RunError(self._failure())
        return result

    def _failure(self) -> str:
        names = {
            code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()
        }
        cure = "change solve.petsc" if self.options.given else "shorten time.step"
        reason = names.get(self.ksp.getConvergedReason())
        return (
            f"the solver {self.options.prefix[:-1]} ({self.description}) failed: {reason}; {cure}"
        )
