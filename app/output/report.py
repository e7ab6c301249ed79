"""The figures of a run, as files."""

import warnings
from pathlib import Path

from app.errors import agreed
from app.output.figures import pictures_of
from app.output.folder import FIGURES
from app.output.outcome import Outcome

_DOTS_PER_INCH = 110


def write_report(outcome: Outcome, draft: Path) -> None:
    comm, pictures = outcome.recorder.problem.domain.comm, pictures_of(outcome)
    # A name in a script that the font lacks is no reason for a warning.
    with agreed(comm), warnings.catch_warnings(action="ignore"):
        if comm.rank == 0:
            (draft / FIGURES).mkdir(exist_ok=True)
            for picture in pictures:
                picture.draw().savefig(draft / FIGURES / f"{picture.name}.png", dpi=_DOTS_PER_INCH)
