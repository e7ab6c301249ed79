"""PETSc KSP for the steps, under an options prefix per method."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from app.linalg.failures import cause_of, mumps_shortage, reason_of
from app.linalg.matrix import Matrix, as_dense, as_vector, is_dense
from app.runtime.arrays import Floats
from app.runtime.errors import InputError, RunError, lacks_memory
from app.runtime.resources import release

_ITERATIVE_TOLERANCE = 1e-12
# The true residual that the user's solver may leave, relative to the right side: as a rule, and at
# most if its ksp_rtol asks for less. No solver gets far under the rounding of the product A x.
_USUAL_RESIDUAL, _LARGEST_RESIDUAL, _ROUNDING = 1e-8, 1e-4, 1e-12
_MOST_PASSES, _RESTART = 60, 60
_BAD_OPTION = (56, 62, 63, 71, 75, 83, 86, 92)  # PETSc's codes for unknown or unfit settings
_LARGE = 2000  # unknowns
_ZERO_PIVOT = 1e-300  # PETSc's own is absolute, and depends on the units
# This takes a fifth of GAMG's iterations at high contrast, and 0.5 to 1 times its time. With
# hypre's own coarsening, a 3D solve is four times slower than GAMG's.
_BOOMERAMG = {"coarsen_type": "HMIS", "interp_type": "ext+i", "P_max": 4, "strong_threshold": 0.5}


class SolverKind(Enum):
    """The solver that is used unless the user's options choose another."""

    DIRECT = auto()  # LAPACK if the matrix is dense, else MUMPS
    MINIMUM_FILL = auto()  # MUMPS with its own ordering, which in 2D it finds far sooner
    PLAIN_CHOLESKY = auto()  # PETSc's own, for one rank
    CHOLMOD = auto()  # for one rank; MUMPS if PETSc lacks it
    INCOMPLETE = auto()  # CG, or GMRES, with an incomplete factor on each rank
    MULTIGRID = auto()  # likewise with hypre's BoomerAMG; with GAMG if PETSc lacks it


@dataclass(frozen=True)
class SolverOptions:
    """The PETSc options of one solver."""

    prefix: str
    given: Mapping[str, str | float | bool]  # the user's, with their prefix
    tolerance: float | None = None  # of the study, if it takes few solves or needs few digits

    @property
    def chooses_solver(self) -> bool:
        return self.prefix + "pc_type" in self.given

    def for_mass(self) -> "SolverOptions":
        """Those of the same method's mass solves."""
        prefix = self.prefix + "mass_"
        return SolverOptions(prefix, {k: v for k, v in self.given.items() if k.startswith(prefix)})


@dataclass(frozen=True)
class Iteration:
    """What an iterative solver is to know."""

    residual: float = _ITERATIVE_TOLERANCE  # relative
    fields: int = 1  # a rank's rows are so many runs of equal length, of which u's is the first


_USUAL_ITERATION = Iteration()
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
        iteration: Iteration = _USUAL_ITERATION,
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
        self.ksp.setTolerances(rtol=iteration.residual, atol=0.0)
        if kind in (SolverKind.INCOMPLETE, SolverKind.MULTIGRID) and not definite:
            self._set_up(self._unsymmetric(kind, iteration.fields))
        else:
            self._set_up(self._defaults(definite, kind))

    def _unsymmetric(self, kind: SolverKind, fields: int) -> dict[str, object]:
        """GMRES. The preconditioner of this kind is for u, and each further field gets ILU."""
        incomplete = {"pc_type": "bjacobi", "sub_pc_factor_zeropivot": _ZERO_PIVOT}
        own = self._defaults(False, kind) if kind is SolverKind.MULTIGRID else dict(incomplete)
        outer = {"ksp_type": "gmres", "ksp_gmres_restart": _RESTART, "ksp_pc_side": "right"}
        if fields == 1:
            return own | outer
        self.ksp.pc.setType(PETSc.PC.Type.FIELDSPLIT)
        first, last = self.mat.getOwnershipRange()
        count, comm = (last - first) // fields, self.mat.comm
        self.ksp.pc.setFieldSplitIS(
            ("u", PETSc.IS().createStride(count, first, 1, comm)),
            ("z", PETSc.IS().createStride(last - first - count, first + count, 1, comm)),
        )
        parts = {"u": own | {"ksp_type": "preonly"}, "z": incomplete}
        return outer | {f"fieldsplit_{f}_{k}": v for f in parts for k, v in parts[f].items()}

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
        mumps = {**direct, "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}
        return mumps | ({"mat_mumps_icntl_7": 2} if kind is SolverKind.MINIMUM_FILL else {})

    def _may_use(self, package: str) -> bool:
        """The user's options may tune GAMG or MUMPS, so they get those on every build."""
        return not self.options.given and PETSc.Sys.hasExternalPackage(package)

    def _set_up(self, defaults: dict[str, object]) -> None:
        database = PETSc.Options()
        settings = {self.options.prefix + name: value for name, value in defaults.items()}
        settings |= self.options.given
        # PETSC_OPTIONS and .petscrc reach the solver too.
        outside = {k: v for k, v in database.getAll().items() if k.startswith(self.options.prefix)}
        self._is_users = bool(self.options.given or outside)
        for name, value in settings.items():
            database[name] = str(value).lower() if isinstance(value, bool) else value
        try:
            self.ksp.setFromOptions()
            self.ksp.setUp()
            if shortage := mumps_shortage(self.ksp.pc, self.options.prefix):
                raise RunError(f"{self._name} failed: {shortage}")
            if self._is_users:
                self._diagonal = np.abs(self.mat.getDiagonal().array_r)[:, None]
                self.trial_iterations()
            self.used = {name for name in self.options.given if database.used(name)}
        except PETSc.Error as error:
            if self.options.given and error.ierr in _BAD_OPTION and not lacks_memory(error):
                raise InputError(
                    f"solve.petsc: PETSc cannot use {dict(self.options.given)} "
                    f"({cause_of(error)}); correct or remove these options"
                ) from None
            raise self._explained(error) from None
        finally:
            for name in settings:
                del database[name]
                if name in outside:
                    database[name] = outside[name]

    def trial_iterations(self, most: int | None = None) -> int:
        """The iterations that a fixed right side takes. More than `most` raise `RunError`."""
        usual = self.ksp.max_it
        self.ksp.max_it = most or usual
        self._solve(1 + np.sin(np.arange(*self.mat.getOwnershipRange()))[:, None])
        self.ksp.max_it = usual
        return int(self.ksp.getIterationNumber())

    @property
    def _name(self) -> str:
        return f"the solver {self.options.prefix[:-1]} ({self.description})"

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
        try:
            return self._solve(columns)
        except PETSc.Error as error:
            raise self._explained(error) from None

    def _solve(self, columns: Floats) -> Floats:
        return self._verified(columns) if self._is_users else self._apply(columns)

    def _apply(self, columns: Floats) -> Floats:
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
                cure = "change solve.petsc" if self._is_users else "shorten time.step"
                shortage = mumps_shortage(self.ksp.pc, self.options.prefix)
                why = shortage or f"{reason_of(self.ksp)}; {cure}"
                raise RunError(f"{self._name} failed: {why}")
        return result

    def _verified(self, columns: Floats) -> Floats:
        """PETSc reports success for a fixed number of sweeps, or by a norm that misleads.

        So the true residual decides. A solver that stopped at a tolerance gets further passes.
        """
        asked, sizes = self.ksp.getTolerances()[0], self._largest(columns)
        if not np.isfinite(sizes).all():  # the run has blown up, which its monitor reports
            return np.full(columns.shape, np.nan, order="F")
        share = np.clip(100 * asked, _USUAL_RESIDUAL, _LARGEST_RESIDUAL)
        goal = sizes * (share if asked <= _LARGEST_RESIDUAL else _USUAL_RESIDUAL)
        result, residual, left = np.zeros(columns.shape, order="F"), columns, sizes
        for _ in range(_MOST_PASSES):
            scale = np.where(left > 0, left, 1.0)  # or ksp_atol would depend on the units
            result += self._apply(residual / scale) * scale
            residual = columns - Matrix.of(self.mat) @ result
            before, left = left, self._largest(residual)
            rounding = self._largest(_ROUNDING * self._diagonal * result)
            unmet = ~(left <= goal + np.minimum(rounding, _LARGEST_RESIDUAL * sizes))
            if not (unmet := unmet & ~(left < np.finfo(float).tiny)).any():
                return result
            tests_itself = self.ksp.getNormType() != PETSc.KSP.NormType.NONE
            if not tests_itself or not (left < before)[unmet].all():
                break
        prefix = self.options.prefix
        raise RunError(
            f"{self._name} does not solve the step's equations: it leaves "
            f"{np.max(left[unmet] / sizes[unmet]):.2g} of the right side; in solve.petsc, set "
            f"{prefix}ksp_type to cg or gmres, and remove what ends it early"
        )

    def _largest(self, columns: Floats) -> Floats:
        """Each column's largest size on any rank; infinite if it holds a NaN."""
        sizes = np.abs(columns).max(axis=0, initial=0.0)
        sizes[np.isnan(sizes)] = np.inf
        self.mat.comm.tompi4py().Allreduce(MPI.IN_PLACE, sizes, MPI.MAX)
        return sizes

    def _explained(self, error: PETSc.Error) -> Exception:
        if shortage := mumps_shortage(self.ksp.pc, self.options.prefix):
            return RunError(f"{self._name} failed: {shortage}")
        if lacks_memory(error):  # perhaps on this rank alone
            return MemoryError(f"in {self._name}")
        return RunError(f"{self._name} failed: {cause_of(error)}")
