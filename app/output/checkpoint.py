"""checkpoint.h5: the state of every method, in an order that any number of ranks can read."""

import contextlib
import errno
import json
import time
import zlib
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from app.case.choices import Choices
from app.case.schema import Case
from app.discrete.schedule import EqualSteps
from app.discrete.solution import Restart, Solution, Solutions
from app.discrete.system import State, System
from app.output.datasets import write_runs
from app.output.folder import BASES, CHECKPOINT
from app.output.history import History
from app.output.snapshots import Snapshots
from app.runtime import hdf5
from app.runtime.arrays import Floats
from app.runtime.disk import SyncedTree, sync_folder
from app.runtime.errors import InputError, agreed
from app.runtime.messages import unbounded
from app.runtime.signals import StopFlag, Stopped
from meshes.domain import Domain

FORMAT = 2  # for runs to a tolerance; those with equal steps still write format 1
AFRESH = "leave out --resume to start afresh, or choose another folder with -o"
_CHECKPOINT_SECONDS = 600
_RESTART = "restart"


@dataclass(frozen=True)
class Checkpoint:
    """A checkpoint's place, and all that it holds but the states."""

    folder: Path
    notes: dict[str, Any]

    @property
    def index(self) -> int:
        return int(self.notes["index"])

    @property
    def step(self) -> float | None:
        """None in a run to a tolerance."""
        return self.notes.get("step")

    @property
    def time(self) -> float:
        return float(self.notes["times"][-1] if self.step is None else self.index * self.step)

    @property
    def bases(self) -> Path:
        return self.folder / BASES


def read_checkpoint(folder: Path) -> Checkpoint:
    """The checkpoint in this folder. A damaged one is refused."""
    path = folder / CHECKPOINT
    with _opened(path) as file:
        version, text, checksum = (file.attrs[key] for key in ("format", "notes", "checksum"))
    if version > FORMAT:
        raise InputError(f"--resume: {path} is from a later dememo; upgrade, or {AFRESH}")
    if zlib.crc32(text.encode(errors="replace")) != checksum:
        raise _damaged(path)
    return Checkpoint(folder, json.loads(text))


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    """What the system withholds is not called damaged, since the cure for that discards the run."""
    try:
        with hdf5.reading(path) as file:
            yield file
    except Exception as error:  # a damaged HDF5 file raises errors of many kinds
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise InputError(
                f"--resume: {path} cannot be read ({error.strerror}); check its permissions, "
                "close any program that holds it, and try again"
            ) from None
        raise _damaged(path) from None


def _damaged(path: Path) -> InputError:
    return InputError(f"--resume: {path} is damaged; {AFRESH}")


@dataclass(eq=False)
class Checkpointer:
    """The observer that writes a checkpoint: when it is due, on a signal, and at the end."""

    case: Case
    fingerprint: dict[str, Any]  # what a case must share with this one to resume it
    choices: Choices
    history: History
    snapshots: Snapshots
    save_basis: Callable[[Path, bool], None] | None  # takes a folder, and whether steps remain
    stop: StopFlag

    def __post_init__(self) -> None:
        self.domain, self.schedule = self.snapshots.domain, self.history.schedule
        self.folder, self.every = self.snapshots.root, self.case.output.checkpoint_every
        self._clock = time.monotonic()
        self._seen: int | None = None  # the last stop
        self._counted = SyncedTree(self.folder)

    def next_stop(self, index: int) -> int:
        return (index // self.every + 1) * self.every if self.every else self.schedule.last

    def observe(self, index: int, solutions: Solutions) -> None:
        midway, seconds = index < self.schedule.last, time.monotonic() - self._clock
        votes = self.domain.comm.allgather((seconds > _CHECKPOINT_SECONDS, self.stop.raised))
        due = self._seen not in (None, index) and self.every and index % self.every == 0
        self._seen = index
        if due or not midway or np.any(votes):
            self.history.monitor.measure(index, solutions)  # a blown-up state is no use
            if self.save_basis:
                self.save_basis(self.folder / BASES, midway)
            self.write(index, solutions)
            self._clock = time.monotonic()
        if midway and any(stop for _, stop in votes):
            raise Stopped(self.schedule.time(index))

    def write(self, index: int, solutions: Solutions) -> None:
        """Put the histories and snapshots on the disk, then the checkpoint, in one step."""
        comm, monitor = self.domain.comm, self.history.monitor
        self.history.flush()
        self.snapshots.write_index()
        notes = {
            "index": index,
            **self._stops(index),
            "physics": self.fingerprint,
            "snapshot_times": self.snapshots.times,
            "choices": {
                k: own for k, own in asdict(self.choices).items() if k != "shortest" or own
            },
            **monitor.notes(),
            "methods": {
                name: {
                    "totals": own.system.comm.allreduce(own.state.totals).tolist(),
                    "supply": [own.bound.integral.tolist(), own.bound.largest_value.tolist()],
                    "seconds": own.seconds,
                    "readings": monitor.readings[name].tolist(),
                    **({"flow": own.flow} if own.flow else {}),
                    **_restart_notes(own),
                }
                for name, own in solutions.items()
            },
        }
        text, part = json.dumps(notes), self.folder / f"{CHECKPOINT}.part"
        version = 1 if isinstance(self.schedule, EqualSteps) else FORMAT
        attributes = {"format": version, "notes": text, "checksum": zlib.crc32(text.encode())}
        write_runs(comm, part, self._runs(solutions), attributes)
        with agreed(comm):
            if comm.rank == 0:
                self._counted.sync()
                part.replace(self.folder / CHECKPOINT)
                sync_folder(self.folder)
                sync_folder(self.folder.parent)

    def _stops(self, index: int) -> dict[str, Any]:
        schedule = self.schedule
        if isinstance(schedule, EqualSteps):
            return {"step": schedule.step, "asked_step": self.case.time.step}
        rows = [row for row in schedule.rows() if row <= index]
        return {"times": [schedule.time(stop) for stop in range(index + 1)], "rows": rows}

    def _runs(self, solutions: Solutions) -> Iterator[tuple[str, Floats]]:
        states = [(name, own, own.state) for name, own in solutions.items()]
        states += [
            (f"{m}/{_RESTART}", s, s.restart.state) for m, s in solutions.items() if s.restart
        ]
        for name, own, state in states:
            for number, values in enumerate(state.fields):
                if own.system.dimension:
                    values = self.domain.node_ordering.to_run(values)
                elif own.system.comm.size < self.domain.comm.size and self.domain.comm.rank:
                    values = values[:0]  # rank 0 has it whole
                yield f"{name}/{number}", values


def _restart_notes(solution: Solution) -> dict[str, Any]:
    if not (restart := solution.restart):
        return {}
    totals = solution.system.comm.allreduce(restart.state.totals).tolist()
    return {_RESTART: restart.notes | {"totals": totals}}


def restore(saved: Checkpoint, domain: Domain, solutions: Solutions) -> None:
    """Put each solution where the checkpoint has it."""
    path = saved.folder / CHECKPOINT
    # Fine corrections are solved for again, perhaps by an iterative solver on other ranks.
    same = 1e-4 if "multiscale.corrections" in saved.notes["physics"] else 1e-7
    for name, solution in solutions.items():
        own, system = saved.notes["methods"][name], solution.system
        solution.state = _read_state(path, name, own["totals"], domain, system)
        if restart := own.get(_RESTART):
            state = _read_state(path, f"{name}/{_RESTART}", restart["totals"], domain, system)
            solution.restart = Restart(state, restart)
        solution.bound.integral, solution.bound.largest_value = np.array(own["supply"])
        solution.flow = own.get("flow", 0)
        solution.index, solution.seconds = saved.index, solution.seconds + own["seconds"]
        then, now = np.array(own["readings"]), unbounded(domain.comm).bcast(solution.readings())
        if not (np.abs(now - then) <= same * np.abs(then).max(axis=1, keepdims=True)).all():
            raise _damaged(path)


def _read_state(path: Path, name: str, totals: Any, domain: Domain, system: System) -> State:
    fields = [_read(path, f"{name}/{n}", domain, system) for n in range(system.equation.fields)]
    return State.of(fields, np.array(totals) * (system.comm.rank == 0), system)


def _read(path: Path, name: str, domain: Domain, system: System) -> Floats:
    rows, columns = system.inputs.initial.shape
    start, size = system.comm.exscan(rows) or 0, system.comm.allreduce(rows)
    run = domain.node_ordering.run if system.dimension else slice(start, start + rows)
    with agreed(domain.comm):
        with _opened(path) as file:
            values = file[name][run] if file[name].shape == (size, columns) else None
        if values is None:
            raise _damaged(path)
    return np.asfortranarray(domain.node_ordering.from_run(values) if system.dimension else values)
