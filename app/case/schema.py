"""A validated case. Attributes are named as the keys of the case file."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

from app.case.formula import Formula
from app.readers.fields import FieldFile
from app.readers.measurements import Measurements
from app.readers.modflow6.model import FlowModel

FINE = "fine"
CEM = "cem"
CEM_ENRICHED = "cem-enriched"
PARTIALLY_EXPLICIT = "partially-explicit"
METHODS = (FINE, CEM, CEM_ENRICHED, PARTIALLY_EXPLICIT)
AUTO, NONE, BOUNDED = "auto", "none", "bounded"
VALUE, TOTAL_FLUX, DISPERSIVE_FLUX = "value", "total_flux", "dispersive_flux"
OPEN, NO_FLUX, INFLOW = "open", "no-flux", "inflow"
SLABS, SPHERES = "slabs", "spheres"
LEAVES, CARRIES = "leaves", "carries"
LINEAR, HOLD = "linear", "hold"
COMPARISONS = ("exact", "no-memory", "fickian", "best-dispersion")
EXACT, NO_MEMORY, FICKIAN, BEST_DISPERSION = COMPARISONS
ALL_SIDES = "all"
NO_KEYS = ("left_open", "written")  # attributes of a `Case` that are no tables
HISTORY_COLUMNS = ("time", "mass", "l2_norm", "energy", "error")


@dataclass(frozen=True)
class Regions:
    """A field with a number or a formula for each region of a Gmsh mesh."""

    regions: "dict[str, Field]"  # by the name of a Gmsh group


@dataclass(frozen=True)
class Series:
    """Values at some times, from a file. They cover the run."""

    series: Path
    column: str | int | None
    time: str | int | None
    sheet: str | None
    between: str
    rows: tuple[tuple[float, ...], tuple[float, ...]] = field(repr=False)  # times, then values


@dataclass(frozen=True)
class Field:
    """A scalar quantity over the domain."""

    value: float | Formula | FieldFile | Regions | Series
    key: str  # where the case gives it, for messages

    @property
    def is_cellwise(self) -> bool:
        return isinstance(self.value, FieldFile | Regions)

    @property
    def formulas(self) -> list[Formula]:
        """Its own, or those of its regions."""
        parts = self.value.regions.values() if isinstance(self.value, Regions) else [self]
        return [part.value for part in parts if isinstance(part.value, Formula)]

    @property
    def varies_in_time(self) -> bool:
        if isinstance(self.value, Regions):
            return any(part.varies_in_time for part in self.value.regions.values())
        if isinstance(self.value, Formula):
            return "t" in self.value.variables
        return isinstance(self.value, Series)


type Vector = tuple[Field, ...]
type Tensor = Field | Vector | tuple[Vector, ...]  # a scalar, a diagonal, or rows
type Flow = Vector | Literal["darcy"]


@dataclass(frozen=True)
class Box:
    """The table [mesh], for a box."""

    origin: tuple[float, ...]
    size: tuple[float, ...]
    cells: tuple[int, ...]
    active: Field | None
    refine: int | str = 1
    thickness: Field | None = None
    widths: tuple[tuple[float, ...], ...] | None = None  # of a graded box's cells, by axis
    graded_by_file: bool = False  # whether a field file gave those, which is no key
    angle: float = 0.0  # of a flow model's grid, in degrees; no key
    layer_parts: int | None = None  # of each of its layers, which `refine` does not cut; no key

    def cuts(self, parts: int | None = None) -> tuple[int, ...]:
        """Into how many parts a cell is cut along each axis. "auto" cuts layers too."""
        found = [parts or parts_of(self)] * self.dimension
        if self.layer_parts:
            found[-1] = self.layer_parts * (found[-1] if self.refine == AUTO else 1)
        return tuple(found)

    def cut_cells(self, parts: int | None = None) -> tuple[int, ...]:
        """The cells along each axis once they are cut."""
        return tuple(count * own for count, own in zip(self.cells, self.cuts(parts), strict=True))

    @property
    def dimension(self) -> int:
        return len(self.cells)


@dataclass(frozen=True)
class MeshFile:
    """The table [mesh], for a Gmsh file, with the file's counts."""

    file: Path
    dimension: int
    cells: int
    nodes: int
    refine: int | str = 1
    thickness: Field | None = None


@dataclass(frozen=True)
class Darcy:
    """The table [darcy]: a steady flow from given heads, fluxes, recharge and wells."""

    conductivity: Tensor
    porosity: float | None  # None in a site
    head: dict[str, Field]
    flux: dict[str, Field] | None = None
    recharge: Field | None = None
    recharge_concentration: Field | None = None

    @property
    def sides(self) -> dict[str, Field]:
        """The head or the flux of each side that it names."""
        return self.head | (self.flux or {})

    def head_on(self, side: str, covered: bool) -> Field | None:
        """A side's given head, if any. `covered` says whether "all" stands for it too."""
        covered &= side not in self.sides
        return self.head.get(side) or (self.head.get(ALL_SIDES) if covered else None)


@dataclass(frozen=True)
class Modflow:
    """The table [modflow]: the mesh, the flow and the sources of water of a MODFLOW 6 model."""

    folder: Path
    model: str | None
    concentrations: dict[str, Field]  # by the name of each package that has one
    evaporation: str
    sublayers: int
    flow: FlowModel = field(repr=False, compare=False)  # no key


@dataclass(frozen=True)
class Transport:
    """The table [transport]: the local terms and the data of the equation for u."""

    velocity: Flow | None  # None if `darcy_flux` stands for it
    initial: Field
    source: Field
    reaction: Field
    diffusion: Tensor
    stabilisation: str
    porosity: Field | None = None
    retardation: Field | None = None
    dispersivity: tuple[Field, ...] | None = None
    darcy_flux: Vector | None = None


@dataclass(frozen=True)
class Well:
    """One table [[well]]."""

    name: str
    at: tuple[float, ...]  # without z if it has a screen, or goes through the whole aquifer
    screen: tuple[float, ...] | None
    rate: Field
    concentration: Field


@dataclass(frozen=True)
class Release:
    """One table [[release]]. It has `at` or `over`, and `rate` or else `mass` and `time`."""

    name: str | None
    at: tuple[float, ...] | None
    over: Field | None
    rate: Field | None
    mass: float | None
    time: float | None
    cell: tuple[int, ...] | None = None  # in place of `at`: a layer, a row and a column


@dataclass(frozen=True)
class Held:
    """One table [[held]]."""

    over: Field
    value: Field


@dataclass(frozen=True)
class Immobile:
    """One table [[immobile]]. It has `exchange`, or else the other three."""

    porosity: Field
    exchange: Field | None
    shape: str | None
    size: Field | None
    diffusion: Field | None


@dataclass(frozen=True)
class MemoryTerm:
    """One table [[memory]]: κ, β and ã."""

    kappa: Tensor
    decay: float
    drift: Flow


@dataclass(frozen=True)
class Layers:
    """The table [upscale], for layers that move at their own speeds."""

    thickness: tuple[float, ...]  # of water
    velocity: tuple[float, ...]
    terms: int | None
    notices: tuple[str, ...] = ()  # what is doubtful in their file


@dataclass(frozen=True)
class RandomFlow:
    """The table [upscale], for a velocity of given mean and covariance."""

    mean: Sequence[float]
    variance: float | Sequence[float] | Sequence[Sequence[float]]
    length: float


@dataclass(frozen=True)
class MeasuredFlow:
    """The table [upscale], for a velocity field whose covariance is to be measured."""

    velocity: Flow


@dataclass(frozen=True)
class Kernel:
    """The table [upscale], for a kernel of given shape in time."""

    kappa: Tensor
    drift: Flow
    shape: Formula | tuple[tuple[float, ...], ...]  # in t, or rows of a time and a value
    tolerance: float
    window: tuple[float, float] | None


type Upscale = Layers | RandomFlow | MeasuredFlow | Kernel


@dataclass(frozen=True)
class Condition:
    """The boundary condition of one side."""

    kind: str
    data: Field | None  # None on an open side and on one without flux


@dataclass(frozen=True)
class Time:
    """The table [time]."""

    end: float
    step: float | str
    order: int  # 0 until the cells have decided the default
    start: datetime | None = None  # the date of t = 0
    unit: str | None = None


@dataclass(frozen=True)
class Multiscale:
    """The table [multiscale]: how the coarse space is built."""

    blocks: tuple[int, ...] | int
    layers: int
    implicit_modes: int | str  # 0 until it is chosen, in a case that leaves it open
    explicit_modes: int | str
    constraints: str
    split: str
    weight: str
    cache: Path | None
    corrections: int | None  # None until it is chosen, in a case that leaves it open


@dataclass(frozen=True)
class Solve:
    """The table [solve]: the methods, their PETSc options, and the accuracy to reach."""

    methods: tuple[str, ...]  # empty until the medium has decided the default
    petsc: dict[str, str | float | bool]
    tolerance: float | None = None


@dataclass(frozen=True)
class Probe:
    """One entry of `output.probes`. It has `at`, `over`, `side`, `cell` or `package`."""

    at: tuple[float, ...] | None = None
    over: Field | None = None
    side: str | None = None
    flux_averaged: bool = False
    immobile: bool = False
    cell: tuple[int, ...] | None = None
    package: str | None = None

    @property
    def is_point_value(self) -> bool:
        return self == Probe(self.at)


@dataclass(frozen=True)
class Output:
    """The table [output]."""

    probes: dict[str, Probe]
    every: int
    snapshots: int
    report: bool
    checkpoint_every: int | None
    estimates: bool
    compare: tuple[str, ...]
    times: int | tuple[float, ...] | None = None


@dataclass(frozen=True)
class Scenario:
    """One set of initial values, sources and side data."""

    name: str
    initial: Field
    source: Field
    boundary: dict[str, Condition]
    well: tuple[Well, ...] = ()  # only their concentrations differ from the case's
    release: tuple[Release, ...] = ()
    concentrations: dict[str, Field] = field(default_factory=dict)  # of a flow model's packages


@dataclass(frozen=True)
class Parameter:
    """One entry of [parameters]. One with a bound is fitted."""

    value: float
    min: float | None = None
    max: float | None = None
    is_derived: bool = False  # from fitted ones
    is_used: bool = True

    @property
    def is_fitted(self) -> bool:
        return self.min is not None or self.max is not None


@dataclass(frozen=True)
class Observation:
    """One table [[observation]]. It has `series`, or else `times` and `values`."""

    probe: str
    scenario: str | None
    series: Path | None
    column: str | int | None
    time: str | int | None
    sheet: str | None
    times: tuple[float, ...] | None
    values: tuple[float | str, ...] | None
    time_scale: float | None
    sigma: float | str | tuple[float, ...] | None
    rows: Measurements = field(repr=False)  # in the model's time, each with its σ; no key

    @property
    def label(self) -> str:
        return f"{self.probe} ({self.scenario})" if self.scenario else self.probe


@dataclass(frozen=True)
class Fit:
    """The table [fit]."""

    starts: int = 1
    log: bool = False


@dataclass(frozen=True, eq=False)
class Written:
    """A case's tables before they were checked, and the folder that their paths start from."""

    tables: dict[str, Any]
    folder: Path


@dataclass(frozen=True)
class Case:
    """All tables of a case file."""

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
    well: tuple[Well, ...] = ()
    release: tuple[Release, ...] = ()
    held: tuple[Held, ...] = ()
    immobile: tuple[Immobile, ...] = ()
    modflow: Modflow | None = None
    parameters: dict[str, Parameter] = field(default_factory=dict)
    observation: tuple[Observation, ...] = ()
    fit: Fit = Fit()
    left_open: frozenset[str] = frozenset()  # keys of [multiscale] that a large mesh may change
    written: Written | None = field(default=None, compare=False)  # with parameters or [modflow]

    @property
    def fitted(self) -> dict[str, Parameter]:
        """The parameters that have a bound."""
        return {name: own for name, own in self.parameters.items() if own.is_fitted}

    @property
    def runs(self) -> tuple[Scenario, ...]:
        """The case itself, without a name, then its scenarios: one column of the state each."""
        data = self.transport.initial, self.transport.source, self.boundary
        brought = self.modflow.concentrations if self.modflow else {}
        return (Scenario("", *data, self.well, self.release, brought), *self.scenario)

    @property
    def is_site(self) -> bool:
        return self.transport.porosity is not None

    @property
    def curves(self) -> list[str]:
        """The names of the probes, then of the wells: each has a column in the history."""
        return [*self.output.probes, *(well.name for well in self.well)]

    @property
    def usual_condition(self) -> Condition:
        """That of a side which the case does not name. Clean water enters a site."""
        if self.is_site:
            return Condition(INFLOW, Field(0.0, "boundary"))
        return Condition(NO_FLUX, None)

    @property
    def is_multiscale(self) -> bool:
        return self.solve.methods != (FINE,)


def parts_of(mesh: Box | MeshFile) -> int:
    """Into how many parts a cell is cut along each axis. With "auto" a run begins at 1."""
    return mesh.refine if isinstance(mesh.refine, int) else 1


def options_prefix(method: str) -> str:
    """What the PETSc options of a method start with."""
    return method.replace("-", "_") + "_"
