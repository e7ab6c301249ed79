"""The coarse space and its matrices: built, or loaded from the cache."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from petsc4py import PETSc

from app.fine.assembly import BlockAssembler
from app.fine.problem import Problem
from app.multiscale import cache
from app.multiscale.build import Progress, build_space
from app.multiscale.projection import Projector
from app.multiscale.space import CoarseSpace
from app.multiscale.spectra import block_forms, space_coefficient


@dataclass(frozen=True, eq=False)
class Offline:
    space: CoarseSpace
    matrices: dict[str, PETSc.Mat]  # by the key of their operator
    seconds: float
    reused: bool


def run_offline(problem: Problem, progress: Progress, notice: Callable[[str], None]) -> Offline:
    domain, settings = problem.domain, problem.case.multiscale
    kappa = space_coefficient(problem.medium)
    assembler = BlockAssembler(domain, problem.blocks)
    forms = block_forms(domain, kappa, assembler.space)
    operators = {op.key: op.form(domain, assembler.space) for op in problem.equation.operators()}
    assembler.compile([*forms, *operators.values()])

    start = time.perf_counter()
    path = cache.basis_path(problem, kappa)
    saved = cache.load(path, problem, list(operators), notice) if path else None
    space, matrices = saved or (build_space(assembler, forms, settings, progress), {})
    projector = Projector(space)
    for done, (key, form) in enumerate(operators.items(), 1):
        if key not in matrices:
            matrices[key] = projector.project(assembler.assemble(form))
            progress("coarse matrices", done, len(operators))
    seconds = max(domain.comm.allgather(time.perf_counter() - start))
    if path and not saved:
        cache.save(path, projector, matrices, notice)
    return Offline(space, matrices, seconds, reused=bool(saved))
