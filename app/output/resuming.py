"""Taking up a run where its checkpoint left it. A finished run has one too, and can be extended."""

import contextlib
import json
import shutil
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from app.case.choices import Choices, StoppedRun
from app.case.schema import Time
from app.discrete.schedule import steps_for
from app.discrete.solution import Solutions
from app.output.checkpoint import AFRESH, Checkpoint, read_checkpoint, restore
from app.output.folder import BASES, CHECKPOINT, OutputFolder
from app.output.history import NAME, History
from app.output.snapshots import Snapshots, link_or_copy, saved_files
from app.runtime.errors import InputError, RunError, agreed

_SAME = 1e-8  # relative: derived numbers differ by rounding between counts of ranks
_CAUSES = ("solve.tolerance", "mesh.refine")  # a change in these changes other parts too


def _newest(folder: OutputFolder) -> Checkpoint | None:
    with agreed(folder.comm):
        places = (folder.draft, folder.path) if folder.comm.rank == 0 else ()
        saved = next((read_checkpoint(p) for p in places if (p / CHECKPOINT).exists()), None)
    return folder.comm.bcast(saved)


def saved_fingerprint(comm: MPI.Intracomm, path: Path | None) -> tuple[dict[str, Any], Any] | None:
    """The fingerprint of this folder's checkpoint, if it has one, and its blocks, if it says."""
    try:
        saved = _newest(OutputFolder(comm, path)) if path else None
    except (InputError, RunError):  # it is told when the folder is held
        return None
    return (saved.notes["physics"], saved.notes.get("choices", {}).get("blocks")) if saved else None


def find_checkpoint(
    folder: OutputFolder | None, fingerprint: dict[str, Any], time: Time
) -> Checkpoint | None:
    """The folder's newest checkpoint, if it has one. A case that does not fit it is refused."""
    if folder is None:
        raise InputError("resume: a checkpoint lies in an output folder; name that too")
    if (saved := _newest(folder)) is None:
        return None
    if key := changed_key(saved.notes["physics"], fingerprint):
        raise InputError(
            f"{key}: it has changed since the checkpoint in {folder.path}; restore it, or {AFRESH}"
        )
    if time.end < saved.time * (1 - 1e-12) and not saved.step:
        raise _past(saved)
    if not saved.step:
        return saved
    steps = round(time.end / saved.step)
    if isinstance(time.step, float) and time.step != saved.notes["asked_step"]:
        asked = time.end / steps_for(time.end, time.step)
        if abs(asked / saved.step - 1) > 1e-9:
            raise InputError(
                f"time.step: the checkpoint has {saved.step!r}; restore it, or {AFRESH}"
            )
    if steps < saved.index:
        raise _past(saved)
    if abs(steps * saved.step / time.end - 1) > 1e-9:
        raise InputError(
            f"time.end: it is not a whole number of the checkpoint's steps of {saved.step:g}; "
            f"use {max(steps, 1) * saved.step:.12g}"
        )
    return saved


def changed_key(then: dict[str, Any], now: dict[str, Any]) -> str | None:
    """The first key in which two fingerprints differ."""
    keys = (*_CAUSES, *then, *now)
    return next((key for key in keys if not _same(then.get(key), now.get(key))), None)


def _past(saved: Checkpoint) -> InputError:
    return InputError(
        f"time.end: the checkpoint is already at t = {saved.time:g}; give a later end, or {AFRESH}"
    )


def stopped_run(saved: Checkpoint, time: Time) -> StoppedRun:
    """What the set-up needs of a checkpoint."""
    stops = saved.notes.get("times", []), saved.notes.get("rows", [])
    return StoppedRun(_choices(saved, time), saved.bases, saved.index, saved.step, *stops)


def _choices(saved: Checkpoint, time: Time) -> Choices:
    """What the run decided at its start. The first release's checkpoints do not say."""
    if "choices" in saved.notes:
        return Choices(**saved.notes["choices"])
    implicit = None
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
        summary = json.loads((saved.folder / "summary.json").read_bytes())
        implicit = summary["time"]["convection"] == "implicit"
    return Choices(time.end, plain=True, implicit_flow=implicit)


def _same(old: Any, new: Any) -> bool:
    lists = isinstance(old, list) and isinstance(new, list) and len(old) == len(new)
    if lists and old and all(isinstance(item, float) for item in old + new):
        return bool(np.abs(np.subtract(old, new)).max() <= _SAME * np.abs(old).max())
    return bool(old == new)


def start_or_resume(
    folder: OutputFolder,
    saved: Checkpoint | None,
    solutions: Solutions,
    history: History,
    snapshots: Snapshots,
) -> None:
    """Empty the draft, or put it, the solutions and the observers back to the checkpoint."""
    if saved is None or saved.folder != folder.draft:
        folder.clear_draft()
    if saved is None:
        return
    restore(saved, snapshots.domain, solutions)
    snapshots.times = saved.notes["snapshot_times"]
    history.monitor.restore(saved.notes)
    with agreed(folder.comm):
        if folder.comm.rank == 0:
            for part in folder.draft.rglob("*.part"):
                if not part.is_dir():  # a scenario may be named so
                    part.unlink()
            for basis in saved.bases.glob("*.h5") if saved.folder != folder.draft else ():
                link_or_copy(basis, folder.draft / BASES / basis.name)
            for own in history.folders:
                _bring_back(saved.folder / own.relative_to(folder.draft), own, len(snapshots.times))
    history.rewind(saved.index, list(solutions))
    snapshots.write_index()


def _bring_back(source: Path, target: Path, snapshots: int) -> None:
    files = saved_files(snapshots)
    if lost := next((name for name in (NAME, *files) if not (source / name).exists()), None):
        raise InputError(f"--resume: {source / lost} is missing; put it back, or {AFRESH}")
    if source != target:
        target.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source / NAME, target / NAME)
        for name in files:
            link_or_copy(source / name, target / name)
    (target / "solution.xdmf").unlink(missing_ok=True)
    for later in set(target.glob("*/*.h5")) - {target / name for name in files}:
        later.unlink()
