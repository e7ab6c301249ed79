"""What a run decides for itself at its start. A checkpoint holds it, and a resume keeps it."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Choices:
    """The decisions that a later `time.end`, or a later release, would make otherwise."""

    horizon: float  # the first `time.end`, by which the mesh's layers and the spaces are judged
    # For checkpoints without choices: data at the nodes, no lumping, and spaces for Σκ alone.
    plain: bool = False
    implicit_flow: bool | None = None  # None until it is decided
    basis: str | None = None  # its name
    blocks: tuple[int, ...] | int | None = None
    shortest: float | None = None  # the time down to which diffusion into blocks is followed


@dataclass(frozen=True)
class StoppedRun:
    """What a resumed run takes from its checkpoint before it solves anything."""

    choices: Choices
    bases: Path  # the folder that may hold its basis
    index: int  # of its last stop
    step: float | None  # of a run with equal steps
    times: list[float]  # of the stops so far, in a run to a tolerance
    rows: list[int]  # those among them that have a row
