"""checkpoint.h5: the state of every method, in an order that any number of ranks can read."""

import json
import os
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from app.errors import InputError, agreed
from app.output.datasets import write_runs
from app.output.folder import CHECKPOINT
from app.output.physics import Physics
from app.output.recorder import Recorder
from app.system import State, System
from meshes.arrays import Floats
from meshes.ordering import Ordering

FORMAT = 1
AFRESH = "leave out --resume to start afresh, or choose another folder with -o"


@dataclass(frozen=True)
class Saved:
    """A checkpoint's small part."""

    folder: Path
    notes: dict[str, Any]

    @property
    def index(self) -> int:
        return int(self.notes["index"])

    @property
    def step(self) -> float:
        return float(self.notes["step"])


def read_notes(folder: Path) -> Saved:
    path = folder / CHECKPOINT
    try:
        with h5py.File(path, "r", locking=False) as file:
            version, text, checksum = (file.attrs[key] for key in ("format", "notes", "checksum"))
    except Exception:  # a damaged HDF5 file raises errors of many kinds
        raise _damaged(path) from None
    if version > FORMAT:
        raise InputError(f"--resume: {path} is from a later dememo; upgrade, or {AFRESH}")
    if zlib.crc32(text.encode(errors="replace")) != checksum:
        raise _damaged(path)
    return Saved(folder, json.loads(text))


def _damaged(path: Path) -> InputError:
    return InputError(f"--resume: {path} is damaged; {AFRESH}")


class Checkpointer:
    def __init__(self, recorder: Recorder, physics: Physics) -> None:
        self.recorder, self.physics, self.domain = recorder, physics, recorder.problem.domain

    @cached_property
    def _nodes(self) -> Ordering:
        return Ordering(self.domain.comm, self.domain.node_ids[: self.domain.owned_count])

    def write(self, folder: Path) -> None:
        """The histories and snapshots so far go to the disk first; the file appears in one step."""
        recorder, comm = self.recorder, self.domain.comm
        recorder.flush(durable=True)
        first = next(iter(recorder.marches.values()))
        notes = {
            "index": first.index,
            "step": first.rule.step,
            "asked_step": recorder.problem.case.time.step,
            "physics": self.physics,
            "snapshot_times": recorder.snapshot_times,
            "peaks": recorder.peaks.tolist(),
            "growth": recorder.growth,
            "methods": {
                name: {
                    "totals": march.system.comm.allreduce(march.state.totals).tolist(),
                    "supply": [march.supply.integral.tolist(), march.supply.values.tolist()],
                    "seconds": march.seconds,
                    "readings": recorder.read(name).tolist(),
                }
                for name, march in recorder.marches.items()
            },
        }
        text, part = json.dumps(notes), folder / f"{CHECKPOINT}.part"
        attributes = {"format": FORMAT, "notes": text, "checksum": zlib.crc32(text.encode())}
        write_runs(comm, part, self._runs(), attributes, durable=True)
        with agreed(comm):
            if comm.rank == 0:
                part.replace(folder / CHECKPOINT)
                handle = os.open(folder, os.O_RDONLY)
                try:
                    os.fsync(handle)
                finally:
                    os.close(handle)

    def _runs(self) -> Iterator[tuple[str, Floats]]:
        for name, march in self.recorder.marches.items():
            for number, values in enumerate((march.state.u, *march.state.v)):
                if march.system.dimension:
                    values = self._nodes.to_run(values)
                elif march.system.comm.size < self.domain.comm.size and self.domain.comm.rank:
                    values = values[:0]  # rank 0 has it whole
                yield f"{name}/{number}", values

    def restore(self, saved: Saved) -> None:
        recorder, notes, path = self.recorder, saved.notes, saved.folder / CHECKPOINT
        for name, march in recorder.marches.items():
            own, system = notes["methods"][name], march.system
            count = 1 + len(march.state.v)
            u, *v = (self._read(path, f"{name}/{number}", system) for number in range(count))
            march.state = State(u, tuple(v), np.array(own["totals"]) * (system.comm.rank == 0))
            march.supply.integral, march.supply.values = np.array(own["supply"])
            march.index, march.seconds = saved.index, march.seconds + own["seconds"]
            then, now = np.array(own["readings"]), self.domain.comm.bcast(recorder.read(name))
            if not (np.abs(now - then) <= 1e-7 * np.abs(then).max(axis=1, keepdims=True)).all():
                raise _damaged(path)
        recorder.snapshot_times = notes["snapshot_times"]
        recorder.peaks, recorder.growth = np.array(notes["peaks"]), notes["growth"]

    def _read(self, path: Path, name: str, system: System) -> Floats:
        rows, columns = system.data.initial.shape
        start, size = system.comm.exscan(rows) or 0, system.comm.allreduce(rows)
        run = self._nodes.run if system.dimension else slice(start, start + rows)
        with agreed(self.domain.comm):
            try:
                with h5py.File(path, "r", locking=False) as file:
                    values = file[name][run] if file[name].shape == (size, columns) else None
            except Exception:
                values = None
            if values is None:
                raise _damaged(path)
        return np.asfortranarray(self._nodes.from_run(values) if system.dimension else values)
