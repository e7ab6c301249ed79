"""The finished values that the output is made from."""

from dataclasses import dataclass

from app.case.schema import Case
from app.discrete.fitted import Fitted
from app.discrete.measures import ProbeCurves
from app.discrete.solution import Solutions
from app.output.calibration import fit_tables
from app.output.history import History
from app.output.snapshots import Frame
from app.output.summary import Summary
from app.output.tables import case_lines, closing_text
from app.runtime.arrays import Floats
from meshes.domain import Domain
from meshes.grid import Grid


@dataclass(frozen=True, eq=False)
class Results:
    """The values of a finished run."""

    case: Case  # as run
    summary: Summary
    domain: Domain
    solutions: Solutions
    history: History
    curves: ProbeCurves
    fitted: Fitted | None = None

    def __str__(self) -> str:
        lines = "\n".join(case_lines(self.case, self.summary))
        fit = map(str, fit_tables(self.case, self.summary))
        return "\n\n".join([lines, closing_text(self.summary), *fit])


@dataclass(frozen=True, eq=False)
class FigureData:
    """What the figures show of the model and of the basis."""

    grid: Grid | None
    frames: list[Frame]
    coefficient: Floats  # per cell: the size of Σκ, or of D
    kernel: Floats | None  # rows: times, a fitted kernel's values, and its fit's
    spectra: tuple[list[Floats], list[Floats]] | None  # of each block's two eigenproblems
    functions: dict[str, Floats] | None  # one of each space, at the owned nodes
