"""All that can be refused, or warned of, without a solve."""

from mpi4py import MPI

from app.case.model import EXACT, FICKIAN, Case
from app.errors import InputError
from app.fine.preview import preview, wants_preview
from app.fine.problem import Problem, prepare_problem
from app.multiscale.counts import check_block_sizes
from app.multiscale.spectra import space_coefficient
from app.output.display import Display
from app.output.summary import FORMAT, Summary, describe
from app.upscaling.exact import check_closed_form


def check_case(comm: MPI.Intracomm, case: Case, display: Display) -> tuple[Case, Summary]:
    """The case with its derived terms, and the part of the summary that is known by then."""
    if wants_preview(case):
        case, summary = preview(comm, case, display.notice)
    else:
        problem = prepare_problem(comm, case, checking=True)
        check_problem(problem, display)
        case, summary = problem.case, describe(problem)
    return case, {"format": FORMAT} | summary | {"warnings": display.notices}


def check_problem(problem: Problem, display: Display) -> None:
    case, upscaled = problem.case, problem.upscaled
    if EXACT in case.output.compare:
        check_closed_form(case, upscaled.source if upscaled else None)
    if FICKIAN in case.output.compare and not all(term.decay for term in case.memory):
        raise InputError(
            'output.compare: a term without decay has no Fickian limit; use "best-dispersion"'
        )
    if case.is_multiscale:
        check_block_sizes(problem.geometry, problem.blocks, case.multiscale)
        space_coefficient(problem.medium)
    for notice in (*problem.geometry.notices, *(upscaled.notices if upscaled else ())):
        display.notice(notice)
