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


def require_stack() -> None:
    """Refuse to go on without FEniCSx, and say how to get it."""
    if missing := [name for name in _STACK if importlib.util.find_spec(name) is None]:
        raise InputError(
            f"FEniCSx is not installed ({', '.join(missing)} missing); get it from conda-forge "
            "with the environment.yml of dememo's source folder, or on Linux x86-64 run "
            'pip install ".[wheel]" there, for a third-party build'
        )


def world() -> "MPI.Intracomm":
    """The communicator of all ranks. A launcher that does not suit this MPI is refused."""
    require_stack()
    from mpi4py import MPI

    plugin = "pmix" if MPI.get_vendor()[0] == "Open MPI" else "pmi2"
    cure = f"start it with the mpirun beside this Python, or with srun --mpi={plugin}"
    if not MPI.Is_initialized():
        raise InputError(
            f"this is MPICH, but the launcher speaks PMIx, as Open MPI's mpirun does; {cure}"
        )
    copies = max(
        int(size) if (size := os.environ.get(name, "")).isdigit() else 1 for name in _SIZES
    )
    if MPI.COMM_WORLD.size == 1 < copies:
        raise InputError(
            f"the launcher started {copies} copies, and each of them is alone in MPI; {cure}"
        )
    return MPI.COMM_WORLD


def is_first_copy() -> bool:
    """Whether this process is the one that speaks when MPI cannot tell."""
    return next((os.environ[name] for name in _RANKS if name in os.environ), "0") == "0"
