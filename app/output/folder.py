"""The output folder. A run writes a draft inside it, which replaces the last run only when whole.

A list names the files that the program wrote. No other file is ever removed or overwritten.
"""

import contextlib
import json
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from mpi4py import MPI

from app.case.schema import Case
from app.runtime.disk import SyncedTree, sync_folder
from app.runtime.errors import InputError, agreed
from app.runtime.exclusion import Occupied, exclusive, is_used
from app.runtime.invocation import is_first_copy

SUMMARY, CASE, REPORT, FIGURES = "summary.json", "case.toml", "report.html", "figures"
CHECKPOINT, COMPARISON, RESIDUALS = "checkpoint.h5", "comparison.csv", "residuals.csv"
BASES, CONCENTRATIONS = "basis", "concentration.ucn"
_DRAFT = "dememo.partial"
_OWN = ".dememo.files"
_PENDING = ".dememo.pending"  # the files of a finished draft, while they are moved into place


def method_folders(case: Case, root: Path) -> list[Path]:
    """The folder of each method and scenario, with the scenarios running fastest."""
    runs = [root / "scenarios" / run.name if run.name else root for run in case.runs]
    return [run / method for method in case.solve.methods for run in runs]


@contextlib.contextmanager
def output_folder(
    comm: MPI.Intracomm, path: Path | None, case: Case
) -> "Iterator[OutputFolder | None]":
    """Hold a folder, if there is one. A draft outlives a failure only if it can be resumed."""
    folder = OutputFolder(comm, path) if path else None
    with contextlib.ExitStack() as stack:
        with agreed(comm):
            if folder and comm.rank == 0:
                folder._enter(case, stack)
        yield folder


class OutputFolder:
    """A folder and its draft. Rank 0 does the work, and all ranks call each public method."""

    def __init__(self, comm: MPI.Intracomm, path: Path) -> None:
        self.comm, self.path, self.draft = comm, path, path / _DRAFT

    def _enter(self, case: Case, stack: contextlib.ExitStack) -> None:
        with self._refusing():
            self.path.mkdir(parents=True, exist_ok=True)
            stack.enter_context(exclusive(self.path))
            self._finish_move()
            self.draft.mkdir(exist_ok=True)
            stack.callback(self._tidy)
            self._refuse_foreign(self._expected(case))

    def check(self, case: Case) -> None:
        """Refuse what a run would refuse this folder for, but leave it as it is."""
        with agreed(self.comm), self._refusing():
            if self.comm.rank == 0:
                places = (self.draft, *self.draft.absolute().parents)
                nearest = next(place for place in places if place.exists() or place.is_symlink())
                tempfile.TemporaryFile(dir=nearest).close()
                if is_used(self.path) and is_first_copy():  # lone copies would meet each other
                    with exclusive(self.path):
                        pass
                self._refuse_foreign(self._expected(case))

    @contextlib.contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except Occupied as other:
            unseen = f". If that run, on {other.host}, was killed, remove {other.claim}"
            raise InputError(
                f"-o {self.path}: another run is writing this folder; wait for it, or choose "
                f"another{unseen if other.claim else ''}"
            ) from None
        except OSError as error:
            raise InputError(
                f"-o {self.path}: cannot write there ({error.strerror}); choose another folder"
            ) from None

    def _tidy(self) -> None:
        if not (self.draft / CHECKPOINT).exists() and not (self.path / _PENDING).exists():
            shutil.rmtree(self.draft, ignore_errors=True)

    def _expected(self, case: Case) -> list[str]:
        names = [SUMMARY, CASE, CHECKPOINT, *[REPORT] * case.output.report]
        names += [RESIDUALS] * bool(case.fitted and case.observation)
        own = ["history.csv", *["solution.xdmf", "solution/mesh.h5"] * bool(case.output.snapshots)]
        own += [CONCENTRATIONS] * bool(case.modflow and case.output.snapshots)
        return names + [
            str(folder / name) for folder in method_folders(case, Path()) for name in own
        ]

    def _refuse_foreign(self, names: list[str]) -> None:
        own = {*self._names_in(_OWN), *self._names_in(_PENDING)}
        for name in names:
            target = self.path / name
            above = [self.path / parent for parent in Path(name).parents]
            blocked = [p for p in above if (p.exists() or p.is_symlink()) and not p.is_dir()]
            if target.is_dir() or name not in own and (target.exists() or target.is_symlink()):
                blocked.append(target)
            if blocked:
                raise InputError(
                    f"-o {self.path}: dememo did not write {blocked[0]} and will not replace it; "
                    "move it away, or choose another folder"
                )

    def _names_in(self, listing: str) -> list[str]:
        try:
            names = [Path(name) for name in json.loads((self.path / listing).read_bytes())]
        except (FileNotFoundError, ValueError, TypeError):
            return []
        return [str(name) for name in names if not name.is_absolute() and ".." not in name.parts]

    def has_written(self, name: str, path: Path) -> bool:
        """Whether this file is the one that the last run wrote under this name."""
        return name in self._names_in(_OWN) and (self.path / name).resolve() == path

    def clear_draft(self) -> None:
        """Remove what an earlier run left in the draft."""
        with agreed(self.comm):
            if self.comm.rank == 0:
                (self.draft / CHECKPOINT).unlink(missing_ok=True)
                shutil.rmtree(self.draft)
                self.draft.mkdir()

    def write(self, name: str, text: str) -> None:
        """Write a text file into the draft."""
        with agreed(self.comm):
            if self.comm.rank == 0:
                (self.draft / name).write_text(text, "utf-8", "backslashreplace")

    def publish(self) -> None:
        """Replace the earlier run's files by the draft's."""
        with agreed(self.comm):
            if self.comm.rank == 0:
                files = [path for path in self.draft.rglob("*") if path.is_file()]
                names = sorted(str(path.relative_to(self.draft)) for path in files)
                self._refuse_foreign(names)
                (self.draft / _PENDING).write_text(json.dumps(names), encoding="utf-8")
                SyncedTree(self.draft).sync()  # a crash must not cost both runs
                (self.draft / _PENDING).replace(self.path / _PENDING)
                sync_folder(self.path)
                self._finish_move()

    def _finish_move(self) -> None:
        """Safe to repeat after a kill. The summary goes first and comes last."""
        names = self._names_in(_PENDING)
        if not names:
            return
        stale = set(self._names_in(_OWN)) - set(names)
        for name in [*[SUMMARY] * (self.draft / SUMMARY).exists(), *stale]:
            with contextlib.suppress(FileNotFoundError, IsADirectoryError, NotADirectoryError):
                (self.path / name).unlink()
            for parent in Path(name).parents[:-1]:
                with contextlib.suppress(OSError):  # it holds other files
                    (self.path / parent).rmdir()
        for name in sorted(names, key=lambda name: name == SUMMARY):
            if (self.draft / name).exists():
                (self.path / name).parent.mkdir(parents=True, exist_ok=True)
                (self.draft / name).replace(self.path / name)
        (self.path / _PENDING).replace(self.path / _OWN)
        shutil.rmtree(self.draft, ignore_errors=True)
