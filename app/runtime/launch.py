"""MPI's start, and the checks on the launcher and on FEniCSx that come before any work."""

import importlib.util
import os
import sys
from typing import TYPE_CHECKING

from app.runtime.errors import InputError
from app.runtime.invocation import is_typed_in_slurm_shell

if TYPE_CHECKING:
    from mpi4py import MPI

_STACK = ("mpi4py", "petsc4py", "slepc4py", "dolfinx")
_DOLFINX = "0.11"
_SIZES = ("SLURM_STEP_NUM_TASKS", "OMPI_COMM_WORLD_SIZE", "PMI_SIZE")
_OF_LAUNCHERS = ("PMI_", "PMIX_", "OMPI_COMM_WORLD_", "SLURM_")
_GET_STACK = (
    "get it from conda-forge with the environment.yml of dememo's source folder, or on Linux "
    'x86-64 run pip install ".[wheel]" there, for a third-party build'
)


def start_mpi() -> None:
    """Start MPI; alone, where it would abort or wait for ranks that never come."""
    from mpi4py import MPI

    if MPI.Is_initialized():
        return
    alone = _is_foreign_launcher() or is_typed_in_slurm_shell()
    names = [name for name in os.environ if alone and name.startswith(_OF_LAUNCHERS)]
    hidden = {name: os.environ.pop(name) for name in names}
    MPI.Init_thread()
    os.environ.update(hidden)


def world(lone_copies: bool = False) -> "MPI.Intracomm":
    """The communicator of all ranks. Work that writes nothing may allow `lone_copies`."""
    if missing := [name for name in _STACK if importlib.util.find_spec(name) is None]:
        raise InputError(f"FEniCSx is not installed ({', '.join(missing)} missing); {_GET_STACK}")
    try:
        start_mpi()
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(f"MPI cannot be loaded ({_first_line(error)}); {_GET_STACK}") from None
    if MPI.COMM_WORLD.size == 1 and not lone_copies and not is_typed_in_slurm_shell():
        _refuse_lone_copies()
    _require_dolfinx()
    return MPI.COMM_WORLD


def _is_foreign_launcher() -> bool:
    from mpi4py import MPI

    pmix = {"OMPI_COMM_WORLD_SIZE", "PMIX_RANK"} & set(os.environ) and "PMI_SIZE" not in os.environ
    fits = MPI.get_vendor()[0] != "MPICH" or "pmix" in MPI.Get_library_version().lower()
    return bool(pmix) and not fits


def _refuse_lone_copies() -> None:
    from mpi4py import MPI

    plugin = "pmix" if MPI.get_vendor()[0] == "Open MPI" else "pmi2"
    cure = f"start it with the mpirun beside this Python, or with srun --mpi={plugin}"
    if _is_foreign_launcher():
        raise InputError(
            f"this is MPICH, but the launcher speaks PMIx, as Open MPI's mpirun does; {cure}"
        )
    # An mpirun's own count holds, also inside a Slurm step of several tasks.
    names = ("PMI_SIZE",) if "MPI_LOCALNRANKS" in os.environ else _SIZES
    copies = max(int(size) if (size := os.environ.get(name, "")).isdigit() else 1 for name in names)
    if copies > 1:
        raise InputError(
            f"the launcher started {copies} copies, and each of them is alone in MPI; {cure}"
        )


def _require_dolfinx() -> None:
    wanted = f"dememo needs DOLFINx {_DOLFINX} for real numbers in double precision"
    # It hands the arguments to its logger, which takes only UTF-8.
    typed, sys.argv = sys.argv, [word.encode(errors="replace").decode() for word in sys.argv]
    try:
        import dolfinx
    except (ImportError, OSError, RuntimeError) as error:
        raise InputError(f"DOLFINx cannot be loaded ({_first_line(error)}); {_GET_STACK}") from None
    finally:
        sys.argv = typed
    version = getattr(dolfinx, "__version__", "of no known version")
    if not f"{version}.".startswith(f"{_DOLFINX}."):
        raise InputError(f"this is DOLFINx {version}, but {wanted}; {_GET_STACK}")
    if (scalar := dolfinx.default_scalar_type.__name__) != "float64":
        raise InputError(f"this DOLFINx is built for {scalar}, but {wanted}; {_GET_STACK}")


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0]
