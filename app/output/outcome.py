"""All that a finished run knows."""

from dataclasses import dataclass

from app.case.model import Case
from app.comparisons import Curves
from app.multiscale.offline import Offline
from app.output.recorder import Recorder
from app.output.summary import Summary


@dataclass(frozen=True, eq=False)
class Outcome:
    case: Case  # as run
    summary: Summary
    offline: Offline | None
    recorder: Recorder
    curves: Curves
