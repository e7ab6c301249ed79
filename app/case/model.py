"""A validated case. Attributes are named as the keys of the case file."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from app.case.formula import Formula
from meshes.fields import FieldFile
from meshes.grid import Grid

FINE = "fine"
CEM = "cem"
CEM_ENRICHED = "cem-enriched"
PARTIALLY_EXPLICIT = "partially-explicit"
METHODS = (FINE, CEM, CEM_ENRICHED, PARTIALLY_EXPLICIT)
AUTO = "auto"
VALUE, TOTAL_FLUX, DISPERSIVE_FLUX = "value", "total_flux", "dispersive_flux"
OPEN, NO_FLUX = "open", "no-flux"
COMPARISONS = ("exact", "no-memory", "fickian", "best-dispersion")
EXACT, NO_MEMORY, FICKIAN, BEST_DISPERSION = COMPARISONS
ALL_SIDES = "all"
HISTORY_COLUMNS = ("time", "mass", "l2_norm", "energy", "error")


@dataclass(frozen=True)
class Regions:
    regions: "dict[str, Field]"  # by the name of a Gmsh group


@dataclass(frozen=True)
class Field:
    value: float | Formula | FieldFile | Regions
    key: str  # where the case gives it, for messages

    @property
    def varies_in_time(self) -> bool:
        if isinstance(self.value, Regions):
            return any(part.varies_in_time for part in self.value.regions.values())
        return isinstance(self.value, Formula) and "t" in self.value.variables


type Vector = tuple[Field, ...]
type Tensor = Field | Vector | tuple[Vector, ...]  # a scalar, a diagonal, or rows
type Flow = Vector | Literal["darcy"]


@dataclass(frozen=True)
class Box(Grid):
    active: Field | None


@dataclass(frozen=True)
class MeshFile:
    file: Path
    dimension: int
    cells: int
    nodes: int


@dataclass(frozen=True)
class Darcy:
    conductivity: Tensor
    porosity: float
    head: dict[str, Field]

    def head_on(self, side: str, covered: bool) -> Field | None:
        """`covered` says whether "all" stands for this side too."""
        return self.head.get(side) or (self.head.get(ALL_SIDES) if covered else None)


@dataclass(frozen=True)
class Transport:
    velocity: Flow
    initial: Field
    source: Field
    reaction: Field
    diffusion: Tensor


@dataclass(frozen=True)
class MemoryTerm:
    kappa: Tensor
    decay: float
    drift: Flow


@dataclass(frozen=True)
class Layers:
    thickness: tuple[float, ...]  # of water
    velocity: tuple[float, ...]
    terms: int | None


@dataclass(frozen=True)
class RandomFlow:
    mean: Sequence[float]
    variance: float | Sequence[float] | Sequence[Sequence[float]]
    length: float


@dataclass(frozen=True)
class MeasuredFlow:
    velocity: Flow


@dataclass(frozen=True)
class Kernel:
    kappa: Tensor
    drift: Flow
    shape: Formula | tuple[tuple[float, ...], ...]  # in t, or rows of a time and a value
    tolerance: float
    window: tuple[float, float] | None


type Upscale = Layers | RandomFlow | MeasuredFlow | Kernel


@dataclass(frozen=True)
class Condition:
    kind: str
    data: Field | None  # None on an open side and on one without flux


@dataclass(frozen=True)
class Time:
    end: float
    step: float | str
    order: int  # 0 until upscaling has decided the default


@dataclass(frozen=True)
class Multiscale:
    blocks: tuple[int, ...] | int
    layers: int
    implicit_modes: int | str
    explicit_modes: int | str
    constraints: str
    split: str
    weight: str
    cache: Path | None


@dataclass(frozen=True)
class Solve:
    methods: tuple[str, ...]  # empty until the medium has decided the default
    petsc: dict[str, str | float | bool]


@dataclass(frozen=True)
class Output:
    probes: dict[str, tuple[float, ...]]
    every: int
    snapshots: int
    report: bool
    checkpoint_every: int | None
    estimates: bool
    compare: tuple[str, ...]


@dataclass(frozen=True)
class Scenario:
    name: str
    initial: Field
    source: Field
    boundary: dict[str, Condition]


@dataclass(frozen=True)
class Case:
    mesh: Box | MeshFile
    darcy: Darcy | None
    upscale: Upscale | None
    transport: Transport
    memory: tuple[MemoryTerm, ...]
    boundary: dict[str, Condition]
    time: Time
    multiscale: Multiscale
    solve: Solve
    output: Output
    scenario: tuple[Scenario, ...]

    @property
    def runs(self) -> tuple[Scenario, ...]:
        """The case itself, without a name, then its scenarios: one column of the state each."""
        own = Scenario("", self.transport.initial, self.transport.source, self.boundary)
        return (own, *self.scenario)

    @property
    def is_multiscale(self) -> bool:
        return self.solve.methods != (FINE,)


def options_prefix(method: str) -> str:
    """What the PETSc options of a method start with."""
    return method.replace("-", "_") + "_"
