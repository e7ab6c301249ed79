"""The pipeline: case → model → fine problem → multiscale space → systems → time loop → output."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from mpi4py import MPI
from threadpoolctl import threadpool_limits

from app.case.schema import Case
from app.discrete.fitted import Fitted
from app.discrete.solution import Observer
from app.model.description import cell_fields, describe
from app.model.fingerprint import defaults_of, fingerprint
from app.model.medium import eigenvalues
from app.model.model import Model
from app.model.modflow import flow_cells
from app.model.validation import validate
from app.multiscale.offline import Offline
from app.multiscale.saved_basis import Basis
from app.output.checkpoint import Checkpointer
from app.output.concentration_file import write_concentrations
from app.output.folder import OutputFolder, output_folder
from app.output.history import History
from app.output.monitor import Monitor
from app.output.publishing import publish
from app.output.results import FigureData, Results
from app.output.resuming import find_checkpoint, saved_fingerprint, start_or_resume, stopped_run
from app.output.snapshots import Frame, Snapshots
from app.output.summary import Summary, method_entries, summarise
from app.output.tables import case_lines
from app.output.warnings import warnings_for
from app.runtime.display import Display, Progress
from app.runtime.signals import StopFlag, Stopped
from app.stepping.loop import ProgressObserver, solve
from app.studies.assessment import assess
from app.studies.setup import set_up_steps
from app.studies.tolerance import set_up_tolerance


@dataclass(frozen=True)
class RunOptions:
    """What a run takes besides its case."""

    output: Path | None
    basis: Basis | None = None
    keep_rows: bool = False
    resume: bool = False
    stop: StopFlag = field(default_factory=StopFlag)


def check(
    comm: MPI.Intracomm, case: Case, options: RunOptions, display: Display
) -> tuple[Summary, str]:
    """Run the first stage alone, and give what is known by then as a summary and as text."""
    model = validated(comm, case, options, display)
    if options.output:
        (folder := OutputFolder(comm, options.output)).check(model.case)
        if options.resume:
            find_checkpoint(folder, fingerprint(model), case.time)
    summary = summarise(comm, describe(model), {"warnings": display.notices})
    return summary, "\n".join([*case_lines(model.case, summary), "The case is valid."])


def simulate(
    comm: MPI.Intracomm, case: Case, options: RunOptions, display: Display
) -> tuple[Results, Basis | None]:
    """Solve a case by each of its methods, and write its output folder if it has one."""
    model = validated(comm, case, options, display)
    with threadpool_limits(1), output_folder(comm, options.output, model.case) as folder:
        return run_model(case, model, folder, options, display)


def run_model(
    case: Case,
    model: Model,
    folder: OutputFolder | None,
    options: RunOptions,
    display: Display,
    fitted: Fitted | None = None,
) -> tuple[Results, Basis | None]:
    """The stages after the validation. `fitted` is the fit that gave the case its values."""
    comm, stop = model.sampler.comm, options.stop
    saved = find_checkpoint(folder, fingerprint(model), case.time) if options.resume else None
    stopped = comm.bcast(stopped_run(saved, case.time)) if saved else None

    # The mesh, the multiscale space, and an integrator for each method.
    reached = saved.time if saved else None
    if case.solve.tolerance:
        known = stopped, options.basis, display, _heeding(comm, display, stop, reached)
        setup = set_up_tolerance(case, model, *known)
    else:
        setup = set_up_steps(model, stopped, options.basis, display)
    model, schedule, offline = setup.model, setup.schedule, setup.methods.offline
    case, domain = model.case, model.geometry.domain

    # The time loop and its observers.
    monitor = Monitor(comm, schedule, len(case.runs))
    history = History(monitor, case, folder.draft if folder else None, options.keep_rows)
    stage = "output times" if case.solve.tolerance else "steps"
    bar = ProgressObserver(comm, setup.steppers.values(), display.progress, stage, schedule.last)
    observers: list[Observer] = [monitor, history, bar]
    if folder:
        shown = cell_fields(model.medium), model.head
        snapshots = Snapshots(domain, schedule, case, *shown, folder.draft)
        save, identity = offline.save_basis if offline else None, fingerprint(model)
        writer = Checkpointer(case, identity, setup.choices, history, snapshots, save, stop)
        observers += [snapshots, writer]
        start_or_resume(folder, saved, setup.solutions, history, snapshots)
    solve(setup.steppers, schedule.last, observers)

    # Error estimates and comparisons, the summary, and the report.
    curves, progress = history.probe_curves(), _heeding(comm, display, stop, case.time.end)
    assessment = assess(setup, monitor.history_errors, curves, progress, display.notice)
    entries = method_entries(case, setup.solutions, history, assessment.estimates)
    fit = {"fit": fitted.summary} if fitted else {}
    summary = summarise(comm, describe(model), setup.summary, entries, assessment.summary, fit)
    sound = monitor.growth, monitor.masses, assessment.data_range, assessment.free_inlets
    for warning in warnings_for(case, summary, *sound, history.table(case.solve.methods[0])):
        display.notice(warning)
    resumed_from = schedule.time(saved.index) if saved else None
    summary |= {"warnings": list(display.notices), "resumed_from": resumed_from}
    if not case.solve.tolerance:
        case = replace(case, time=replace(case.time, step=summary["time"]["step"]))
    results = Results(case, summary, domain, setup.solutions, history, assessment.curves, fitted)
    if folder:
        if case.modflow:
            write_concentrations(snapshots, case.modflow, flow_cells(model.geometry))
        frames = snapshots.frames(setup.solutions) if case.output.report else None
        publish(folder, results, _figure_data(model, offline, frames) if frames else None)
    return results, offline.basis if offline else None


def validated(comm: MPI.Intracomm, case: Case, options: RunOptions, display: Display) -> Model:
    """The first stage. A run that resumes keeps the defaults that it began with."""
    saved = saved_fingerprint(comm, options.output) if options.resume else None
    earlier = defaults_of(*saved) if saved else None
    return validate(comm, case, display.notice, earlier, earlier.parts if earlier else 1)


def _heeding(
    comm: MPI.Intracomm, display: Display, stop: StopFlag, saved: float | None
) -> Progress:
    """For trials, which a signal ends at once. The folder's checkpoint, if any, has this time."""

    def progress(stage: str, done: int, total: int) -> None:
        display.progress(stage, done, total)
        if comm.allreduce(stop.raised):
            raise Stopped(saved)

    return progress


def _figure_data(model: Model, offline: Offline | None, frames: list[Frame]) -> FigureData:
    sizes = eigenvalues(model.medium.unretarded().total_kappa())[:, -1]
    space = offline and offline.basis.space
    basis = (space.spectra(), space.middle_functions()) if space else (None, None)
    kernel = model.upscaled.kernel if model.upscaled else None
    return FigureData(model.geometry.grid, frames, sizes, kernel, *basis)
