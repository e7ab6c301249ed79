"""Who started this process, as far as that is known before MPI starts."""

import os
import sys
from pathlib import Path

_RANKS = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK", "SLURM_PROCID")
_MPIRUN = ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_SIZE")


def is_command() -> bool:
    """Whether this is dememo's own command line, and not a script that imports it."""
    if sys.argv[0] == "-m":  # Python is still looking for the module
        word = sys.orig_argv[-len(sys.argv)]
        return word.removeprefix("-m") in ("app.run", "dememo")
    spec = getattr(sys.modules["__main__"], "__spec__", None)
    module = spec.name if spec else None
    return module in ("app.run", "dememo.__main__") or Path(sys.argv[0]).name == "dememo"


def is_first_copy() -> bool:
    """Whether this process is the one that speaks when MPI cannot tell."""
    return next((os.environ[name] for name in _RANKS if name in os.environ), "0") == "0"


def is_typed_in_slurm_shell() -> bool:
    """Whether it was typed into `srun --pty bash`, and so has variables meant for that shell."""
    if "SLURM_PTY_PORT" not in os.environ or any(name in os.environ for name in _MPIRUN):
        return False
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))  # the tasks of a further srun have none
        # Unlike a script, an interactive shell gives each command a process group.
        return os.getpgid(int(os.environ["SLURM_TASK_PID"])) != os.getpgrp()
    except (OSError, KeyError, ValueError):
        return False
