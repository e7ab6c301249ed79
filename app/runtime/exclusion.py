"""Keeping a second process out of a folder, on file systems with flock and without.

A process takes the flock if there is one, and in any case leaves a claim: an empty file whose name
says who it is. Only then does it look for others' claims, so of two rivals at least one sees the
other. A claim is passed over only if its owner has surely ended. Its age proves nothing, since a
factorisation can be silent for hours.
"""

import contextlib
import errno
import fcntl
import hashlib
import os
import random
import re
import socket
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

_LOCK, _CLAIM = ".dememo.lock", ".dememo.claim"
_ATTEMPTS = 4
_LOCAL_LOCKS = {"localflock", "nolock", "local_lock=flock", "local_lock=all"}  # Lustre's and NFS's


class Occupied(Exception):
    """Another process has the folder. `claim` is its file, if it may have ended unseen."""

    def __init__(self, claim: Path | None = None, host: str = "") -> None:
        self.claim, self.host = claim, host


class _Owner(NamedTuple):
    host: str
    system: str  # differs where process numbers mean something else: by boot and by container
    process: str
    started: str  # tells it from a later process of the same number
    job: str
    restarts: str  # of that Slurm job
    lock: str  # "flock" if it holds one that all nodes see

    def has_ended(self, me: "_Owner") -> bool:
        if self.lock and me.lock:
            return True
        if (self.host, self.system) == (me.host, me.system):
            started = _start_of(int(self.process))
            return started is None or started not in (self.started, "")
        return bool(self.job) and self.job == me.job and int(self.restarts) < int(me.restarts)


@contextlib.contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Have a folder alone for the length of a block, or raise `Occupied`."""
    with (folder / _LOCK).open("a") as lock:
        me = _this_process(_take_flock(lock.fileno()) and not _locks_are_local(folder))
        claim = folder / "+".join((_CLAIM, *me))
        for attempt in range(1, _ATTEMPTS + 1):
            try:
                claim.touch(exist_ok=False)
            except FileExistsError:  # another thread's
                raise Occupied from None
            try:
                if not (rival := _rival(claim, me)):
                    yield
                    return
            finally:
                with contextlib.suppress(OSError):
                    claim.unlink()
            if attempt == _ATTEMPTS:
                raise rival
            time.sleep(random.SystemRandom().uniform(0, 0.1))  # both may have stepped back


def is_used(folder: Path) -> bool:
    """Whether any process has ever held this folder."""
    return (folder / _LOCK).exists()


def _take_flock(handle: int) -> bool:
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise Occupied from None
        return False
    return True


def _locks_are_local(folder: Path, mounts: Path = Path("/proc/self/mounts")) -> bool:
    """Some mounts grant a flock that other nodes do not see."""
    options, place = {}, folder.resolve()
    with contextlib.suppress(OSError, ValueError):
        for line in os.fsdecode(mounts.read_bytes()).splitlines():
            _, point, _, listed, *_ = line.split(" ")
            options[Path(point.replace(r"\040", " "))] = listed.split(",")
    nearest = next((options[above] for above in (place, *place.parents) if above in options), [])
    return not _LOCAL_LOCKS.isdisjoint(nearest)


def _rival(claim: Path, me: _Owner) -> Occupied | None:
    """Remove the claims of those who have ended, and tell of one that stays."""
    for other in set(claim.parent.glob(f"{_CLAIM}+*")) - {claim}:
        try:
            owner = _Owner(*other.name.split("+")[1:])
            ended = owner.has_ended(me)
        except (TypeError, ValueError):
            return Occupied(other, "another machine")
        if not ended:
            return Occupied(None if owner[:2] == me[:2] else other, owner.host)
        other.unlink(missing_ok=True)
    return None


def _this_process(has_flock: bool) -> _Owner:
    system = ""
    with contextlib.suppress(OSError):
        system = Path("/proc/sys/kernel/random/boot_id").read_text()
        system += str(Path("/proc/self/ns/pid").readlink())
    host, job, restarts = (
        re.sub(r"[^A-Za-z0-9.-]", "", word)[:64]
        for word in (
            socket.gethostname(),
            os.environ.get("SLURM_JOB_ID", ""),
            os.environ.get("SLURM_RESTART_COUNT") or "0",
        )
    )
    digest, number = hashlib.sha256(system.encode()).hexdigest()[:12], os.getpid()
    started = _start_of(number) or ""
    return _Owner(host, digest, str(number), started, job, restarts, "flock" * has_flock)


def _start_of(process: int) -> str | None:
    """When a process of this machine began: empty if that is hidden, and None if it has ended."""
    try:
        state, *fields = Path(f"/proc/{process}/stat").read_bytes().rpartition(b")")[2].split()
        return None if state in (b"Z", b"X") else fields[18].decode()
    except OSError:
        try:
            os.getpgid(process)
        except ProcessLookupError:
            return None
        except PermissionError:
            pass
    return ""
