"""Forms are compiled through a cache that other jobs share, and that recovers from damage.

Under a lock on the folder no other compile is running, so what is unfinished there is stale. A
whole form is never removed. Nodes may see different folders, so each rank answers for its own.
"""

import contextlib
import errno
import fcntl
import functools
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import dolfinx
import ufl
from mpi4py import MPI

from app.runtime.arrays import Floats
from app.runtime.errors import CompileError

_STALE_SECONDS = 120  # where the file system has no locks
_PATIENCE = 10  # seconds of waiting for another's compile, before a folder elsewhere is used
_stuck: set[Path] = set()
_loaded: dict[tuple[Path, str], tuple[Path, str]] = {}  # what `_provide` gave, by form

type _Source = ufl.Form | tuple[ufl.core.expr.Expr, Floats]


def compile_form(comm: MPI.Intracomm, form: ufl.Form) -> dolfinx.fem.Form:
    """Compile a form, or load it from the cache."""
    return dolfinx.fem.form(form, jit_options=_options(_cached(comm, form)))


def compile_expression(
    comm: MPI.Intracomm, expression: ufl.core.expr.Expr, points: Floats
) -> dolfinx.fem.Expression:
    """Compile an expression for these points of the reference cell, or load it."""
    options = _options(_cached(comm, (expression, points)))
    return dolfinx.fem.Expression(expression, points, comm, jit_options=options)


def _options(folder: Path) -> dict[str, object]:
    return {"cache_dir": folder, "timeout": _PATIENCE}


def _cached(comm: MPI.Intracomm, source: _Source) -> Path:
    """A folder from which this rank can load it. Rank 0 goes first, to spare the rest the lock."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "dememo")  # noqa: PTH111
    folder, module, failure = usual, "", ""
    for is_turn in (comm.rank == 0, comm.rank > 0):
        try:
            if is_turn:
                folder, module = _provide_once(source, usual, module)
        except Exception as error:  # the compiler's are of many kinds
            failure = str(error)[:200] or type(error).__name__
        reports = comm.allgather((module, failure))
        if failure := next((text for _, text in reports if text), ""):
            raise CompileError(
                f"a form could not be compiled ({failure}); it needs a C compiler, the Python "
                f"headers, and room in {usual} or in the temporary folder"
            )
        module = reports[0][0]
    return folder


def _provide_once(source: _Source, usual: Path, module: str) -> tuple[Path, str]:
    """The lock and its search take longer than a small assembly, so a form gets them once."""
    if not isinstance(source, ufl.Form):
        return _provide(source, usual, module)
    key = usual, source.signature()
    if key not in _loaded or not (_loaded[key][0] / f"{_loaded[key][1]}.c.cached").exists():
        _loaded[key] = _provide(source, usual, module)
    return _loaded[key]


def _provide(source: _Source, usual: Path, module: str) -> tuple[Path, str]:
    """The folder that has it, and its module's name."""
    if usual not in _stuck and _is_writable(usual):
        try:
            return usual, _load_or_compile(source, usual, module)
        except TimeoutError:
            _stuck.add(usual)
        except Exception:  # the folder may be full, or forbid loading code
            pass
    spare = _spare_folder(usual)
    return spare, _load_or_compile(source, spare, module, patient=True)


def _load_or_compile(source: _Source, folder: Path, module: str, patient: bool = False) -> str:
    def jit() -> str:
        scalars = {"scalar_type": dolfinx.default_scalar_type}
        found = dolfinx.jit.ffcx_jit(MPI.COMM_SELF, source, scalars, _options(folder))
        return str(found[1].__name__)

    if module and all((folder / f"{module}{end}").exists() for end in (".c", ".c.cached")):
        with contextlib.suppress(ImportError):
            return jit()
    with _locked(folder, patient):
        try:
            return jit()
        except ImportError as error:
            if not error.path or Path(error.path).parent != folder:
                raise
            for damaged in folder.glob(f"{_stem(Path(error.path).name)}.*"):
                damaged.unlink(missing_ok=True)
            return jit()


def _stem(name: str) -> str:
    return name.split(".")[0]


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
    with _locked(folder, patient=True):
        for ready in usual.glob("*.c.cached"):
            with contextlib.suppress(OSError):
                stem = _stem(ready.name)
                sources = *usual.glob(f"{stem}*.so"), usual / f"{stem}.c", ready
                for source in () if (folder / ready.name).exists() else sources:
                    shutil.copyfile(source, folder / source.name)
    return folder


@contextlib.contextmanager
def _locked(folder: Path, patient: bool) -> Iterator[None]:
    """Have the folder alone if it has locks, and clear it of what is unfinished."""
    with (folder / "lock").open("a") as lock:
        has_lock = _take(lock.fileno(), float("inf") if patient else _PATIENCE)
        newest = float("inf") if has_lock else time.time() - _STALE_SECONDS
        names = set(os.listdir(folder)) - {"lock"}  # noqa: PTH208
        built = {_stem(name) for name in names if name.endswith(".so")}
        whole = {stem for stem in built if {f"{stem}.c", f"{stem}.c.cached"} <= names}
        for name in (name for name in names if _stem(name) not in whole):
            with contextlib.suppress(OSError):
                if (folder / name).stat().st_mtime < newest:
                    (folder / name).unlink()
        yield


def _take(lock: int, seconds: float) -> bool:
    """False where there are no locks. The holder may be a job that hangs or is suspended."""
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.EACCES):
                return False
            time.sleep(0.02)
        else:
            return True
    raise TimeoutError
