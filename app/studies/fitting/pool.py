"""The trials of a fit on all ranks. None is solved twice, not even by a fit that is resumed."""

import contextlib
import hashlib
from collections.abc import Callable, Sequence
from dataclasses import asdict, astuple
from typing import Any

from mpi4py import MPI

from app.case.schema import Case
from app.runtime.messages import unbounded
from app.runtime.signals import StopFlag, Stopped
from app.studies.fitting.trial import Outcome, Request, TrialSolver

_SMALL = {1: 1_000_000, 2: 200_000, 3: 40_000}  # cells, of which each rank can hold a copy

type Records = dict[str, dict[str, Any]]  # outcomes as they are stored, by their requests' names


def is_small(cells: int, dimension: int) -> bool:
    """Whether each rank should solve its own trials on a mesh of this size."""
    return cells <= _SMALL[dimension]


class TrialPool:
    """Every rank makes the same calls, and gets the same outcomes."""

    def __init__(self, comm: MPI.Intracomm, case: Case, stop: StopFlag) -> None:
        self.comm, self._stop = comm, stop
        self._alone = TrialSolver(MPI.COMM_SELF, case, self._heed)
        self._together = TrialSolver(comm, case, self._heed) if comm.size > 1 else self._alone
        self.solver = self._alone
        self._known: dict[str, Outcome] = {}
        self._resumed: set[str] = set()
        self._record: Callable[[Records], None] = lambda _: None
        self.used: dict[Request, Outcome] = {}  # those that were asked for, in their order
        self.on_progress: Callable[[], None] = lambda: None

    def share(self, is_each_alone: bool) -> None:
        """Say whether each rank solves its own trials from now on, or all solve each together."""
        self.solver = self._alone if is_each_alone else self._together

    def keep(self, earlier: Records, record: Callable[[Records], None]) -> None:
        """Take up a stopped fit's trials, and have the new ones recorded."""
        for name, own in earlier.items():
            sizes = tuple((share, tuple(counts)) for share, counts in own["sizes"])
            self._known[name] = Outcome(tuple(own["model"]), sizes, own["error"], own["failure"])
        self._resumed, self._record = set(earlier), record

    @property
    def resumed(self) -> int:
        """How many of the trials that it has used are a stopped fit's."""
        return sum(_name(request) in self._resumed for request in self.used)

    @property
    def kept(self) -> int:
        """How many it has."""
        return len(self._known)

    def __call__(
        self, requests: Sequence[Request], likely: Sequence[Request] = ()
    ) -> list[Outcome]:
        """Ranks that would be idle solve trials that are `likely` to be asked for next."""
        width = self.comm.size // self.solver.comm.size
        missing = [own for own in dict.fromkeys(requests) if _name(own) not in self._known]
        spare = [own for own in likely if _name(own) not in self._known and own not in missing]
        missing += spare[: -len(missing) % width]
        for first in range(0, len(missing), width):
            self._solve(missing[first : first + width])
        found = [self._known[_name(request)] for request in requests]
        self.used |= zip(requests, found, strict=True)
        self.on_progress()
        return found

    def _solve(self, requests: list[Request]) -> None:
        place, own = self.comm.rank // self.solver.comm.size, None
        with contextlib.suppress(Stopped):  # it is raised below, on all ranks
            own = self.solver(requests[place]) if place < len(requests) else None
        outcomes = unbounded(self.comm).allgather(own)
        pairs = zip(map(_name, requests), outcomes, strict=False)
        found = {name: outcome for name, outcome in pairs if outcome}
        self._known |= found
        self._record({name: asdict(outcome) for name, outcome in found.items()})
        if self.comm.allreduce(self._stop.raised):
            raise Stopped(None, self.kept)

    def _heed(self, _stage: str, _done: int, _total: int) -> None:
        self.on_progress()
        if self.solver.comm.allreduce(self._stop.raised):
            raise Stopped(None)


def _name(request: Request) -> str:
    return hashlib.sha256(repr(astuple(request)).encode()).hexdigest()[:24]
