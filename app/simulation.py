"""The pipeline: problem → basis → systems → steps → summary and report."""

import dataclasses
import json
import time
from dataclasses import dataclass
from pathlib import Path

from threadpoolctl import threadpool_limits

from app.accuracy import choose_steps, estimate_errors
from app.case.document import case_text
from app.case.model import EXACT, FICKIAN, HISTORY_COLUMNS, METHODS
from app.comparisons import Curves, compare
from app.errors import InputError
from app.fine.problem import Problem
from app.methods import Methods
from app.multiscale.cache import Basis
from app.multiscale.counts import check_block_sizes
from app.multiscale.offline import run_offline
from app.multiscale.spectra import space_coefficient
from app.multiscale.stability import step_limits
from app.output import folder as names
from app.output.advice import warnings_for
from app.output.display import Display
from app.output.folder import OutputFolder
from app.output.history import comparison_table
from app.output.outcome import Outcome
from app.output.recorder import Recorder
from app.output.summary import summarise
from app.stepping.march import March
from app.stepping.rule import Rule
from app.stepping.schedule import Schedule
from app.stepping.solvers import SolverOptions
from app.upscaling.exact import check_closed_form


@dataclass(frozen=True)
class Request:
    output: Path | None
    basis: Basis | None = None
    keep_rows: bool = False


def check_problem(problem: Problem, display: Display) -> None:
    """What can be refused, or warned of, without a solve."""
    if EXACT in problem.case.output.compare:
        check_closed_form(problem.case, problem.upscaled.source if problem.upscaled else None)
    if FICKIAN in problem.case.output.compare and not all(t.decay for t in problem.medium.terms):
        raise InputError(
            'output.compare: a term without decay has no Fickian limit; use "best-dispersion"'
        )
    if problem.case.is_multiscale:
        check_block_sizes(problem.geometry, problem.blocks, problem.case.multiscale)
        space_coefficient(problem.medium)
    for notice in problem.upscaled.notices if problem.upscaled else ():
        display.notice(notice)


def simulate(problem: Problem, request: Request, display: Display) -> Outcome:
    check_problem(problem, display)
    with threadpool_limits(1):
        if request.output is None:
            return _solve(problem, request, None, display)
        folder = OutputFolder(problem.domain.comm, request.output)
        with folder.held(problem.case):
            folder.clear_draft()
            outcome = _solve(problem, request, folder, display)
            _publish(outcome, folder, display)
        return outcome


def _solve(
    problem: Problem, request: Request, folder: OutputFolder | None, display: Display
) -> Outcome:
    case, offline = problem.case, None
    if case.is_multiscale:
        offline = run_offline(problem, display.progress, display.notice, request.basis)
    methods = Methods(problem, offline)
    steps = choose_steps(methods, display.progress, display.notice)
    rule = methods.rule(steps)
    schedule = Schedule(case.time.end, steps, case.output.every, case.output.snapshots)
    marches = {name: _start(methods, name, rule, schedule, display) for name in case.solve.methods}
    recorder = Recorder(problem, marches, schedule, folder and folder.draft, request.keep_rows)
    recorder.begin()
    recorder.record(index := 0)
    while index < steps:
        index = schedule.next_stop(index)
        for march in marches.values():
            march.advance_to(index)
        recorder.record(index)
        display.progress("steps", index, steps)
    recorder.flush()

    limits = step_limits(methods.published_split, rule) if offline else None
    estimates = {}
    if case.output.estimates:
        estimates = estimate_errors(methods, marches, recorder.peaks, display.progress)
    curves = compare(problem, schedule, _own_curves(recorder), display.progress)
    summary = summarise(recorder, offline, limits, estimates, curves)
    for warning in warnings_for(case, summary, recorder.growth):
        display.notice(warning)
    summary["warnings"] = list(display.notices)
    as_run = dataclasses.replace(case, time=dataclasses.replace(case.time, step=rule.step))
    return Outcome(as_run, summary, offline, recorder, curves)


def _start(methods: Methods, name: str, rule: Rule, schedule: Schedule, display: Display) -> March:
    start = time.perf_counter()
    march = methods.march(name, methods.system(name, rule), rule, schedule.gaps())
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


def _publish(outcome: Outcome, folder: OutputFolder, display: Display) -> None:
    folder.write(names.CASE, case_text(outcome.case))
    folder.write(names.SUMMARY, json.dumps(outcome.summary, indent=2) + "\n")
    if outcome.case.output.compare:
        folder.write(names.COMPARISON, comparison_table(outcome.curves, outcome.case.output.probes))
    if outcome.case.output.report:
        from app.output.report import write_report  # Matplotlib takes a while to load

        write_report(outcome, folder.draft)
    folder.publish()
