"""The pipeline of a fit: case → trials → optimum → the run at the optimum."""

from dataclasses import replace

from mpi4py import MPI
from threadpoolctl import threadpool_limits

from app import simulation
from app.case.parse import with_values
from app.case.schema import Case
from app.discrete.fitted import Fitted
from app.model.fingerprint import fingerprint, fit_fingerprint
from app.model.model import Model
from app.output.folder import CHECKPOINT, OutputFolder, output_folder
from app.output.resuming import find_checkpoint
from app.output.trial_log import TrialLog
from app.readers.file_cache import keeping_files
from app.runtime.display import Display
from app.runtime.errors import InputError, agreed
from app.runtime.signals import Stopped
from app.simulation import Basis, Results, RunOptions, Summary
from app.studies.fitting.fit import fit
from app.studies.fitting.misfit import check_fit
from app.studies.fitting.pool import TrialPool, is_small


def check(
    comm: MPI.Intracomm, case: Case, options: RunOptions, display: Display
) -> tuple[Summary, str]:
    """Validate the case at its starting values, and what a fit needs of it."""
    for warning in check_fit(case):
        display.notice(warning)
    return simulation.check(comm, case, replace(options, resume=False), display)


def calibrate(
    comm: MPI.Intracomm, case: Case, options: RunOptions, display: Display
) -> tuple[Results, Basis | None]:
    """Fit the parameters, then run the case with them."""
    for warning in check_fit(case):
        display.notice(warning)
    if options.resume and not options.output:
        raise InputError("resume: a fit's trials lie in an output folder; name that too")
    afresh, silent = replace(options, resume=False), Display(False, False)
    # What is to be said of the case is said at the optimum.
    model = simulation.validated(comm, case, afresh, silent)
    start, cells = model.case, comm.allreduce(len(model.geometry.partition.cell_ids))
    del model
    with threadpool_limits(1), output_folder(comm, options.output, start) as folder:
        with keeping_files():
            fitted, trials = _fitted(comm, case, cells, folder, options, display)
        display.clear()
        for warning in fitted.warnings:
            display.notice(warning)
        with agreed(comm):
            case = with_values(case, fitted.values)
        model = simulation.validated(comm, case, afresh, display)
        own = options if options.resume and folder and _can_go_on(folder, model) else afresh
        try:
            return simulation.run_model(case, model, folder, own, display, fitted)
        except Stopped:
            raise Stopped(None, trials) from None


def _fitted(
    comm: MPI.Intracomm,
    case: Case,
    cells: int,
    folder: OutputFolder | None,
    options: RunOptions,
    display: Display,
) -> tuple[Fitted, int]:
    """The fit, and the number of trials that are kept of it."""
    pool = TrialPool(comm, case, options.stop)
    pool.share(is_small(cells, case.mesh.dimension))
    if folder:
        first = pool.solver.model(tuple(own.value for own in case.fitted.values()))
        log = TrialLog(folder, fit_fingerprint(first))
        log.begin(earlier := log.earlier() if options.resume else {})
        pool.keep(earlier, log.add)
    return fit(case, cells, pool, display), pool.kept


def _can_go_on(folder: OutputFolder, model: Model) -> bool:
    """Whether the fit was stopped in its run at the optimum. Another checkpoint is of no use."""
    try:
        is_stopped = folder.comm.bcast((folder.draft / CHECKPOINT).exists())
        return is_stopped and bool(find_checkpoint(folder, fingerprint(model), model.case.time))
    except InputError:
        return False
