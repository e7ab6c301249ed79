"""Checks on how the program was started, made before anything heavy is loaded."""

import importlib.util
import os
from typing import TYPE_CHECKING

from app.runtime.errors import InputError

if TYPE_CHECKING:
    from mpi4py import MPI

_STACK = ("mpi4py", "petsc4py", "slepc4py", "dolfinx")
_SIZES = ("SLURM_STEP_NUM_TASKS", "OMPI_COMM_WORLD_SIZE", "PMI_SIZE")
_RANKS = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK", "SLURM_PROCID")
_CURE = "start it with the mpirun beside this Python, or with srun --mpi=pmi2"


def require_stack() -> None:
    """Refuse to go on without FEniCSx, and say how to get it."""
    if missing := [name for name in _STACK if importlib.util.find_spec(name) is None]:
        raise InputError(
            f"FEniCSx is not installed ({', '.join(missing)} missing); on Linux x86-64 run "
            'pip install ".[wheel]" in the dememo folder, or get DOLFINx 0.11 with petsc4py and '
            "slepc4py from conda-forge or Spack"
        )


def world() -> "MPI.Intracomm":
    """The communicator of all ranks. A launcher that does not suit this MPI is refused."""
    require_stack()
    from mpi4py import MPI

    if not MPI.Is_initialized():
        raise InputError(
            f"this is MPICH, but the launcher speaks PMIx, as Open MPI's mpirun does; {_CURE}"
        )
    copies = max(
        int(size) if (size := os.environ.get(name, "")).isdigit() else 1 for name in _SIZES
    )
    if MPI.COMM_WORLD.size == 1 < copies:
        raise InputError(
            f"the launcher started {copies} copies, and each of them is alone in MPI; {_CURE}"
        )
    return MPI.COMM_WORLD


def is_first_copy() -> bool:
    """Whether this process is the one that speaks when MPI cannot tell."""
    return next((os.environ[name] for name in _RANKS if name in os.environ), "0") == "0"
