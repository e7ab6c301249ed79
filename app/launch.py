"""Checks on how the program was started, made before anything heavy is loaded."""

import importlib.util
from typing import TYPE_CHECKING

from app.errors import InputError

if TYPE_CHECKING:
    from mpi4py import MPI

_STACK = ("mpi4py", "petsc4py", "slepc4py", "dolfinx")


def world() -> "MPI.Intracomm":
    """All ranks of this run."""
    if missing := [name for name in _STACK if importlib.util.find_spec(name) is None]:
        raise InputError(
            f"FEniCSx is not installed ({', '.join(missing)} missing); on Linux x86-64 run "
            'pip install ".[wheel]" in the dememo folder, or get DOLFINx 0.11 with petsc4py and '
            "slepc4py from conda-forge or Spack"
        )
    from mpi4py import MPI

    return MPI.COMM_WORLD
