"""Forms are compiled through a cache that recovers from damage.

A killed compile leaves a C file that the form compiler would wait on. Under a lock on the folder no
other compile is running, so such a file is stale and is removed.
"""

import contextlib
import fcntl
import functools
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import dolfinx
import ufl
from mpi4py import MPI

from app.runtime.arrays import Floats
from app.runtime.errors import CompileError

_STALE_SECONDS = 120  # where the file system has no locks


def compile_form(comm: MPI.Intracomm, form: ufl.Form) -> dolfinx.fem.Form:
    """Compile a form, or load it from the cache."""
    return _compile(comm, lambda options: dolfinx.fem.form(form, jit_options=options))


def compile_expression(
    comm: MPI.Intracomm, expression: ufl.core.expr.Expr, points: Floats
) -> dolfinx.fem.Expression:
    """Compile an expression for these points of the reference cell, or load it."""
    return _compile(
        comm, lambda options: dolfinx.fem.Expression(expression, points, comm, jit_options=options)
    )


def _compile[T](comm: MPI.Intracomm, build: Callable[[dict[str, object]], T]) -> T:
    """If it fails, empty the cache and try again; then try a folder elsewhere."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "dememo")  # noqa: PTH111
    failure: Exception | None = None
    for attempt in range(3):
        folder = usual if attempt < 2 and _is_writable(usual) else _spare_folder(usual)
        comm.Barrier()  # rank 0 holds the lock while it waits for the others, who may need it above
        with _locked(folder, empty=attempt == 1) if comm.rank == 0 else contextlib.nullcontext():
            try:
                return build({"cache_dir": folder, "timeout": _STALE_SECONDS})
            except Exception as error:  # DOLFINx makes it fail on all ranks
                failure = error
    raise CompileError(
        f"a form could not be compiled ({str(failure)[:200]}); it needs a C compiler, the Python "
        f"headers, and room in {usual} or in the temporary folder"
    )


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return folder.is_absolute() and os.access(folder, os.W_OK | os.X_OK)


@functools.cache
def _spare_folder(usual: Path) -> Path:
    """This user's own, with what the usual folder has compiled already."""
    folder = Path(tempfile.gettempdir(), f"dememo-forms-{os.getuid()}")
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700)
    # Code is loaded from it, so nobody else may have made it.
    if not folder.is_dir() or folder.lstat().st_uid != os.getuid() or folder.stat().st_mode & 0o022:
        folder = Path(tempfile.mkdtemp(prefix="dememo-forms-"))
    with _locked(folder, empty=False), contextlib.suppress(OSError):
        for ready in usual.glob("*.c.cached"):
            if not (folder / ready.name).exists():
                stem = ready.name.split(".")[0]
                for source in (*usual.glob(f"{stem}*.so"), usual / f"{stem}.c", ready):
                    shutil.copyfile(source, folder / source.name)
    return folder


@contextlib.contextmanager
def _locked(folder: Path, empty: bool) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        newest = time.time() - _STALE_SECONDS
        with contextlib.suppress(OSError):
            fcntl.flock(stack.enter_context((folder / "lock").open("a")), fcntl.LOCK_EX)
            newest = float("inf")
        with contextlib.suppress(OSError):
            names = set(os.listdir(folder))  # noqa: PTH208
            for name in names - {"lock"}:
                stem = name.split(".")[0]
                unfinished = not {f"{stem}.c", f"{stem}.c.cached"} <= names
                if (empty or unfinished) and (folder / name).stat().st_mtime < newest:
                    (folder / name).unlink()
        yield
