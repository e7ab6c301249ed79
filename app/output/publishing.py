"""The files that are written once a run has ended."""

import json

import numpy as np

from app.case.stored import ARRAYS, case_text, held_arrays, stored_arrays
from app.output.calibration import residual_table
from app.output.folder import CASE, COMPARISON, RESIDUALS, SUMMARY, OutputFolder
from app.output.history import comparison_table
from app.output.results import FigureData, Results
from app.output.snapshots import link_or_copy
from app.runtime.errors import agreed


def publish(folder: OutputFolder, results: Results, figures: FigureData | None) -> None:
    """Write the last files, with a report if there are figures, and replace the earlier run."""
    with agreed(folder.comm):
        for array, name in held_arrays(results.case).items() if folder.comm.rank == 0 else ():
            (folder.draft / name).parent.mkdir(exist_ok=True)
            np.save(folder.draft / name, array.values)
        # A stored case that is run in its own folder must not lose its arrays with the last run.
        for path in stored_arrays(results.case) if folder.comm.rank == 0 else ():
            if folder.has_written(name := f"{ARRAYS}/{path.name}", path):
                link_or_copy(path, folder.draft / name)
    folder.write(CASE, case_text(results.case, folder.path))
    folder.write(SUMMARY, json.dumps(results.summary, indent=2) + "\n")
    if results.case.output.compare:
        folder.write(COMPARISON, comparison_table(results.curves, results.case.curves))
    if results.fitted:
        folder.write(RESIDUALS, residual_table(results.case, results.fitted))
    if figures:
        from app.output.report import write_report  # Matplotlib takes a while to load

        write_report(folder.draft, results, figures)
    folder.publish()
