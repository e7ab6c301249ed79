"""A validated case. Attributes are named as the keys of the case file."""

from dataclasses import dataclass
from pathlib import Path

from app.case.formula import Formula
from meshes.fields import FieldFile
from meshes.grid import Grid

FINE = "fine"
CEM = "cem"
CEM_ENRICHED = "cem-enriched"
PARTIALLY_EXPLICIT = "partially-explicit"
METHODS = (FINE, CEM, CEM_ENRICHED, PARTIALLY_EXPLICIT)
HISTORY_COLUMNS = ("time", "mass", "l2_norm", "energy", "error")


@dataclass(frozen=True)
class Field:
    value: float | Formula | FieldFile
    key: str  # where the case gives it, for messages

    @property
    def varies_in_time(self) -> bool:
        return isinstance(self.value, Formula) and "t" in self.value.variables


type Vector = tuple[Field, ...]
type Tensor = Field | Vector | tuple[Vector, ...]  # a scalar, a diagonal, or rows


@dataclass(frozen=True)
class Transport:
    velocity: Vector
    initial: Field
    source: Field
    reaction: Field
    diffusion: Tensor


@dataclass(frozen=True)
class MemoryTerm:
    kappa: Tensor
    decay: float
    drift: Vector


@dataclass(frozen=True)
class Time:
    end: float
    step: float | str
    order: int


@dataclass(frozen=True)
class Multiscale:
    blocks: tuple[int, ...]
    layers: int
    implicit_modes: int
    explicit_modes: int
    constraints: str
    split: str
    weight: str
    cache: Path | None


@dataclass(frozen=True)
class Solve:
    methods: tuple[str, ...]
    petsc: dict[str, str | float | bool]


@dataclass(frozen=True)
class Output:
    probes: dict[str, tuple[float, ...]]
    every: int
    snapshots: int
    report: bool


@dataclass(frozen=True)
class Scenario:
    name: str
    initial: Field
    source: Field


@dataclass(frozen=True)
class Case:
    mesh: Grid
    transport: Transport
    memory: tuple[MemoryTerm, ...]
    time: Time
    multiscale: Multiscale
    solve: Solve
    output: Output
    scenario: tuple[Scenario, ...]

    @property
    def runs(self) -> tuple[Scenario, ...]:
        """The case itself, without a name, then its scenarios: one column of the state each."""
        return (Scenario("", self.transport.initial, self.transport.source), *self.scenario)


def options_prefix(method: str) -> str:
    """What the PETSc options of a method start with."""
    return method.replace("-", "_") + "_"
