"""The pipeline: case → model → fine problem → multiscale space → systems → time loop → output."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from mpi4py import MPI
from threadpoolctl import threadpool_limits

from app.case.schema import Case
from app.discrete.schedule import Schedule
from app.discrete.solution import Observer
from app.fine.problem import discretise
from app.model.description import cell_fields, describe
from app.model.fingerprint import defaults_of, fingerprint
from app.model.medium import eigenvalues
from app.model.validation import Model, validate
from app.multiscale.offline import Offline, run_offline
from app.multiscale.saved_basis import Basis
from app.output.checkpoint import Checkpointer
from app.output.folder import OutputFolder, output_folder
from app.output.history import History
from app.output.monitor import Monitor
from app.output.publishing import publish
from app.output.results import FigureData, Results
from app.output.resuming import choices_of, find_checkpoint, saved_fingerprint, start_or_resume
from app.output.snapshots import Snapshots
from app.output.summary import Summary, method_entries, summarise
from app.output.tables import case_lines
from app.output.warnings import warnings_for
from app.runtime.display import Display
from app.runtime.signals import StopFlag
from app.stepping.loop import ProgressObserver, solve
from app.studies.assessment import assess
from app.studies.estimates import keep_histories
from app.studies.methods import Methods
from app.studies.setup import set_up
from app.studies.step_choice import choose_steps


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
    model = _validated(comm, case, options, display)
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
    model = _validated(comm, case, options, display)
    case, domain, stop = model.case, model.geometry.domain, options.stop
    with threadpool_limits(1), output_folder(comm, options.output, case) as folder:
        identity = fingerprint(model) if folder else {}
        saved = find_checkpoint(folder, identity, case.time) if options.resume else None
        problem = discretise(model, comm.bcast(choices_of(saved, case.time)))

        # The multiscale space, and a stepper for each method.
        offline, bases = None, saved.bases if saved else None
        if case.is_multiscale:
            offline = run_offline(problem, case.multiscale, display, options.basis, bases)
        methods = Methods(problem, offline, case)
        steps = round(case.time.end / saved.step) if saved else choose_steps(case, methods, display)
        schedule = Schedule(case.time.end, steps, case.output.every, case.output.snapshots)
        setup = set_up(methods, steps, schedule.gaps(saved.index if saved else 0), display.notice)

        # The time loop and its observers.
        if case.output.estimates and not saved:
            keep_histories(setup.steppers, schedule)
        monitor = Monitor(comm, schedule, len(case.runs))
        history = History(monitor, case, folder.draft if folder else None, options.keep_rows)
        bar = ProgressObserver(comm, setup.steppers.values(), display.progress, "steps", steps)
        observers: list[Observer] = [monitor, history, bar]
        if folder:
            snapshots = Snapshots(domain, schedule, case, cell_fields(model.medium), folder.draft)
            save = offline.save_basis if offline else None
            basis, implicit = offline.basis.name if offline else None, setup.rule.implicit_flow
            choices = replace(problem.choices, implicit_flow=implicit, basis=basis)
            writer = Checkpointer(case, identity, choices, history, snapshots, save, stop)
            observers += [snapshots, writer]
            start_or_resume(folder, saved, setup.solutions, history, snapshots)
        solve(setup.steppers, steps, observers)

        # Error estimates and comparisons, the summary, and the report.
        curves = history.probe_curves()
        known = monitor.history_errors
        assessment = assess(model, methods, setup, schedule, known, curves, display, stop)
        entries = method_entries(case, setup.solutions, monitor, assessment.estimates)
        summary = summarise(comm, describe(model), setup.summary, entries, assessment.summary)
        sound = monitor.growth, monitor.masses, assessment.data_range, assessment.free_inlets
        for warning in warnings_for(case, summary, *sound):
            display.notice(warning)
        resumed_from = schedule.time(saved.index) if saved else None
        summary |= {"warnings": list(display.notices), "resumed_from": resumed_from}
        as_run = replace(case, time=replace(case.time, step=schedule.step))
        results = Results(as_run, summary, domain, setup.solutions, history, assessment.curves)
        if folder:
            publish(folder, results, _figure_data(model, offline) if case.output.report else None)
    return results, offline.basis if offline else None


def _validated(comm: MPI.Intracomm, case: Case, options: RunOptions, display: Display) -> Model:
    saved = saved_fingerprint(comm, options.output) if options.resume else None
    return validate(comm, case, display.notice, defaults_of(saved) if saved else None)


def _figure_data(model: Model, offline: Offline | None) -> FigureData:
    sizes, space = eigenvalues(model.medium.total_kappa())[:, -1], offline and offline.basis.space
    basis = (space.spectra(), space.middle_functions()) if space else (None, None)
    kernel = model.upscaled.kernel if model.upscaled else None
    return FigureData(model.geometry.grid, sizes, kernel, *basis)
