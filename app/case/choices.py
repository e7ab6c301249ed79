"""What a run decides for itself at its start. A checkpoint holds it, and a resume keeps it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Choices:
    """The decisions that a later `time.end`, or a later release, would make otherwise."""

    horizon: float  # the first `time.end`, by which the mesh's layers and the spaces are judged
    # For checkpoints without choices: data at the nodes, no lumping, and spaces for Σκ alone.
    plain: bool = False
    implicit_flow: bool | None = None  # None until it is decided
    basis: str | None = None  # its name
