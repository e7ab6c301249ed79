"""What PETSc's failures mean to a user."""

import contextlib

from petsc4py import PETSc

# MUMPS's INFOG(1), when the system gives it no memory and when its own workspace is too small.
_MUMPS_NO_MEMORY = (-5, -7, -13)
_MUMPS_NO_WORKSPACE = (-8, -9, -11, -12, -14, -15, -17, -19, -20)


def cause_of(error: PETSc.Error) -> str:
    """The last line of PETSc's message."""
    return [line.split("] ", 1)[-1] for line in str(error).splitlines()][-1].strip()


def mumps_shortage(pc: PETSc.PC, prefix: str) -> str | None:
    """The cause and the cure, if MUMPS has run out of memory. All its ranks find the same."""
    code = 0
    with contextlib.suppress(PETSc.Error):  # there may be no factor yet
        if pc.getFactorSolverType() == "mumps":
            code = pc.getFactorMatrix().getMumpsInfog(1)
    cure = "use more nodes, or fewer cells or modes"
    if code in _MUMPS_NO_WORKSPACE:
        cure = f"raise {prefix}mat_mumps_icntl_{23 if code == -19 else 14} in solve.petsc"
    elif code not in _MUMPS_NO_MEMORY:
        return None
    return f"MUMPS ran out of memory (its error {code}); {cure}, or choose an iterative solver"


def reason_of(ksp: PETSc.KSP) -> str:
    """PETSc's name for why the last solve ended."""
    codes = vars(PETSc.KSP.ConvergedReason).items()
    return next((n for n, code in codes if n.isupper() and code == ksp.getConvergedReason()), "")
