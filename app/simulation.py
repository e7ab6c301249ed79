"""The pipeline: problem → basis → systems → steps → summary and report."""

import dataclasses
import json
import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from app.accuracy import choose_steps, estimate_errors
from app.case.document import case_text, held_arrays
from app.case.model import HISTORY_COLUMNS, METHODS, PARTIALLY_EXPLICIT
from app.checking import check_problem
from app.comparisons import Curves, compare
from app.errors import InputError, RunError, agreed
from app.fine.problem import Problem
from app.fine.resolution import missed_share
from app.journey import Journey
from app.memory import release
from app.methods import Methods
from app.multiscale.build import Progress
from app.multiscale.cache import Basis
from app.multiscale.offline import run_offline
from app.multiscale.stability import Limits, step_limits
from app.output import folder as names
from app.output.advice import warnings_for
from app.output.display import Display
from app.output.folder import OutputFolder
from app.output.history import comparison_table
from app.output.outcome import Outcome
from app.output.physics import physics_of
from app.output.recorder import Recorder
from app.output.resuming import find_checkpoint
from app.output.summary import summarise
from app.stepping.march import March
from app.stepping.rule import Rule
from app.stepping.schedule import Schedule
from app.stepping.solvers import SolverOptions
from app.stopping import StopFlag


@dataclass(frozen=True)
class Request:
    output: Path | None
    basis: Basis | None = None
    keep_rows: bool = False
    resume: bool = False
    stop: StopFlag = field(default_factory=StopFlag)


def simulate(problem: Problem, request: Request, display: Display) -> Outcome:
    check_problem(problem, display)
    with threadpool_limits(1):
        if request.output is None:
            if request.resume:
                raise InputError("resume: a checkpoint lies in an output folder; name that too")
            return _solve(problem, request, None, display)
        folder = OutputFolder(problem.domain.comm, request.output)
        with folder.held(problem.case):
            outcome = _solve(problem, request, folder, display)
            _publish(outcome, folder)
        return outcome


def _solve(
    problem: Problem, request: Request, folder: OutputFolder | None, display: Display
) -> Outcome:
    case, physics = problem.case, physics_of(problem) if folder else {}
    found = find_checkpoint(folder, physics, case.time) if folder and request.resume else None
    saved, steps = found or (None, 0)

    offline = None
    if case.is_multiscale:
        bases = (saved.folder / names.BASES,) if saved else ()
        offline = run_offline(problem, display.progress, display.notice, request.basis, bases)
        release()
    methods = Methods(problem, offline)
    steps = steps or choose_steps(methods, display.progress, display.notice)
    start = time.perf_counter()
    rule, output = methods.rule_of_run(steps), case.output
    if PARTIALLY_EXPLICIT in case.solve.methods:
        methods.system(PARTIALLY_EXPLICIT, rule)
    choosing = time.perf_counter() - start
    limits = _limits(methods, rule, display)  # now, while no method holds a factorisation
    limit_seconds = time.perf_counter() - start - choosing
    schedule = Schedule(
        case.time.end, steps, output.every, output.snapshots, output.checkpoint_every
    )
    gaps = schedule.gaps(saved.index if saved else 0)
    marches = {name: _start(methods, name, rule, gaps, display) for name in case.solve.methods}
    if PARTIALLY_EXPLICIT in marches:  # choosing the rule and the split was its own work
        marches[PARTIALLY_EXPLICIT].seconds += choosing

    recorder = Recorder(
        problem, marches, schedule, folder.draft if folder else None, request.keep_rows
    )
    journey = Journey(recorder, offline, folder, physics, display)
    journey.begin(saved)
    journey.step_to_end(request.stop)

    def progress(stage: str, done: int, total: int) -> None:
        """From here on the checkpoint holds the end, so a signal costs no step."""
        display.progress(stage, done, total)
        if problem.domain.comm.allreduce(request.stop.raised):
            raise journey.stopped()

    outcome = _assess(methods, recorder, limits, progress, display)
    outcome.summary["assessment_seconds"] += problem.domain.comm.bcast(limit_seconds)
    outcome.summary["resumed_from"] = schedule.time(saved.index) if saved else None
    return outcome


def _limits(methods: Methods, rule: Rule, display: Display) -> Limits | None:
    try:
        return step_limits(methods.published_split, rule) if methods.offline else None
    except RunError as error:
        display.notice(f"the step limits could not be found: {error}")
        return None


def _assess(
    methods: Methods,
    recorder: Recorder,
    limits: Limits | None,
    progress: Progress,
    display: Display,
) -> Outcome:
    """Error estimates and comparisons, and the summary of them all."""
    problem, offline, start = methods.problem, methods.offline, time.perf_counter()
    case, rule = problem.case, next(iter(recorder.marches.values())).rule
    estimates = {}
    try:
        if case.output.estimates:
            estimates = estimate_errors(methods, recorder.marches, recorder.peaks, progress)
    except RunError as error:
        display.notice(f"the error estimates could not be found: {error}")
    curves = compare(problem, recorder.schedule, _own_curves(recorder), progress)
    summary = summarise(recorder, offline, limits, estimates, curves)
    summary["assessment_seconds"] = problem.domain.comm.bcast(time.perf_counter() - start)
    missed = missed_share(problem, recorder.schedule.steps)
    for warning in warnings_for(case, summary, recorder.growth, missed):
        display.notice(warning)
    summary["warnings"] = list(display.notices)
    as_run = dataclasses.replace(case, time=dataclasses.replace(case.time, step=rule.step))
    return Outcome(as_run, summary, offline, recorder, curves)


def _start(
    methods: Methods, name: str, rule: Rule, gaps: dict[int, int], display: Display
) -> March:
    start = time.perf_counter()
    march = methods.march(name, methods.system(name, rule), rule, gaps)
    march.seconds = time.perf_counter() - start
    given = SolverOptions.of(name, methods.problem.case.solve.petsc).given
    used = methods.problem.domain.comm.bcast(set().union(*(s.used for s in march.scheme.solvers)))
    if unused := sorted(set(given) - used):
        display.notice(f"solve.petsc: PETSc did not use {', '.join(unused)}; check the spelling")
    return march


def _own_curves(recorder: Recorder) -> Curves:
    rows = {
        method: recorder.outlined(method)[0] for method in METHODS if method in recorder.marches
    }
    probes = {method: own[:, len(HISTORY_COLUMNS) :] for method, own in rows.items()}
    return Curves(next(iter(rows.values()))[:, 0], probes)


def _publish(outcome: Outcome, folder: OutputFolder) -> None:
    with agreed(folder.comm):
        for array, name in held_arrays(outcome.case).items() if folder.comm.rank == 0 else ():
            (folder.draft / name).parent.mkdir(exist_ok=True)
            np.save(folder.draft / name, array.values)
    folder.write(names.CASE, case_text(outcome.case))
    folder.write(names.SUMMARY, json.dumps(outcome.summary, indent=2) + "\n")
    if outcome.case.output.compare:
        folder.write(names.COMPARISON, comparison_table(outcome.curves, outcome.case.output.probes))
    if outcome.case.output.report:
        from app.output.report import write_report  # Matplotlib takes a while to load

        write_report(outcome, folder.draft)
    folder.publish()
