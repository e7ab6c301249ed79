"""Taking up a run where its checkpoint left it. A finished run has one too, and can be extended."""

import shutil
from pathlib import Path

import numpy as np

from app.case.model import Time
from app.errors import InputError, agreed
from app.output.checkpoint import AFRESH, Saved, read_notes
from app.output.folder import BASES, CHECKPOINT, OutputFolder
from app.output.history import NAME, cut_history
from app.output.physics import Physics, first_change
from app.output.recorder import Recorder
from app.output.xdmf import link_or_copy, saved_files
from app.stepping.schedule import steps_for


def find_checkpoint(folder: OutputFolder, physics: Physics, time: Time) -> tuple[Saved, int] | None:
    """The newest checkpoint and the number of steps to the end, once the case is known to fit."""
    saved = None
    with agreed(folder.comm):
        places = [
            p
            for p in (folder.draft, folder.path)
            if folder.comm.rank == 0 and (p / CHECKPOINT).exists()
        ]
        saved = read_notes(places[0]) if places else None
    saved = folder.comm.bcast(saved)
    if saved is None:
        return None
    if key := first_change(saved.notes["physics"], physics):
        raise InputError(
            f"{key}: it has changed since the checkpoint in {folder.path}; restore it, or {AFRESH}"
        )
    steps = round(time.end / saved.step)
    if isinstance(time.step, float) and time.step != saved.notes["asked_step"]:
        asked = time.end / steps_for(time.end, time.step)
        if abs(asked / saved.step - 1) > 1e-9:
            raise InputError(
                f"time.step: the checkpoint has {saved.step!r}; restore it, or {AFRESH}"
            )
    if steps < saved.index:
        raise InputError(
            f"time.end: the checkpoint is already at t = {saved.index * saved.step:g}; "
            f"give a later end, or {AFRESH}"
        )
    if abs(steps * saved.step / time.end - 1) > 1e-9:
        raise InputError(
            f"time.end: it is not a whole number of the checkpoint's steps of {saved.step:g}; "
            f"use {max(steps, 1) * saved.step:.12g}"
        )
    return saved, steps


def rewind(folder: OutputFolder, saved: Saved, recorder: Recorder) -> None:
    """Make the draft hold what had been written at the checkpoint, and no more."""
    schedule = recorder.schedule
    indices = range(0, saved.index + 1, schedule.every)
    kept = [i for i in indices if recorder.rows is not None or recorder.outlines(i)]
    tables = []
    with agreed(folder.comm):
        if folder.comm.rank == 0:
            for part in folder.draft.rglob("*.part"):
                part.unlink()
            for basis in (
                (saved.folder / BASES).glob("*.h5") if saved.folder != folder.draft else ()
            ):
                link_or_copy(basis, folder.draft / BASES / basis.name)
            for own in recorder.folders:
                _bring_back(
                    saved.folder / own.relative_to(folder.draft), own, len(recorder.snapshot_times)
                )
                tables.append(cut_history(own, len(indices), {i // schedule.every for i in kept}))
    rows = np.reshape(
        folder.comm.bcast(tables), (len(recorder.marches), -1, len(kept), len(recorder.columns))
    )
    by_method = dict(zip(recorder.marches, rows, strict=True))
    for place, index in enumerate(kept):
        recorder.keep(index, {method: table[:, place] for method, table in by_method.items()})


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
