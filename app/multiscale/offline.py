"""The coarse space and its matrices: built, or reused."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from app.fine.assembly import BlockAssembler
from app.fine.problem import Problem
from app.fine.stabilisation import block_curvature
from app.memory import release
from app.multiscale import cache
from app.multiscale.build import Progress, build_space
from app.multiscale.cache import Basis
from app.multiscale.lifting import Traces, with_boundary
from app.multiscale.projection import Projector
from app.multiscale.space import CoarseSpace
from app.multiscale.spectra import block_forms, space_coefficient
from meshes.arrays import Floats
from meshes.compiling import compile_form

type _Matrices = list[sparse.csr_array]


@dataclass(frozen=True, eq=False)
class Offline:
    basis: Basis  # the part that other cases can reuse
    space: CoarseSpace  # with the functions for this case's given values
    traces: Traces | None
    matrices: dict[str, PETSc.Mat]  # on `space`, by the key of their operator
    curvatures: list[str | None]  # per flow: the key of the matrix that damps its fronts
    seconds: float
    reused: bool


def run_offline(
    problem: Problem,
    progress: Progress,
    notice: Callable[[str], None],
    known: Basis | None = None,
    folders: tuple[Path, ...] = (),
) -> Offline:
    """Use `known` if it fits, else a basis saved in the cache or in these folders, else build."""
    domain, settings = problem.domain, problem.case.multiscale
    kappa = space_coefficient(problem.medium)
    assembler = BlockAssembler(domain, problem.blocks)
    written = block_forms(domain, kappa, settings, assembler.space)
    forms = [compile_form(domain.comm, form) for form in written]
    curvatures = [block_curvature(problem.medium, flow) for flow in problem.medium.flows]
    operators = [*problem.equation.operators(), *{op.key: op for op in curvatures if op}.values()]
    compiled = {operator.key: assembler.compiled(operator) for operator in operators}
    name = cache.basis_name(problem, kappa)

    domain.comm.Barrier()
    start = time.perf_counter()
    # A saved matrix lacks the rows of the boundary's functions.
    keys = [] if domain.comm.allreduce(int(problem.boundary.given.any())) else operators
    reusable = [op.key for op in keys if op.reusable]
    saved = known.moved_to(problem) if known and known.name == name else None
    for folder in filter(None, (settings.cache, *folders)):
        saved = saved or cache.load(folder, name, problem, reusable, notice)
    basis, assembled = saved, {}
    if basis is None:
        parts = [assembler.assemble(form) for form in forms]
        basis = Basis(name, build_space(domain, problem.blocks, parts, settings, progress), {})
        assembled = _already_assembled(problem, kappa, energy=parts[0], mass=parts[2])
        del parts
        release()
    space, traces = with_boundary(basis.space, problem)
    projector, matrices = Projector(space), {}
    for done, operator in enumerate(operators, 1):
        if operator.key in reusable and operator.key in basis.matrices:
            matrices[operator.key] = basis.matrices[operator.key]
            continue
        own = assembled.pop(operator.key, None)
        own = assembler.assemble(compiled[operator.key]) if own is None else own
        matrices[operator.key] = projector.project(own, operator.definite)
        progress("coarse matrices", done, len(operators))
    seconds = max(domain.comm.allgather(time.perf_counter() - start))
    basis = Basis(name, basis.space, {key: matrices[key] for key in reusable})
    if settings.cache and not saved:
        cache.save(settings.cache, basis, notice)
    return Offline(
        basis,
        space,
        traces,
        matrices,
        [op.key if op else None for op in curvatures],
        seconds,
        reused=bool(saved),
    )


def _already_assembled(
    problem: Problem, kappa: Floats, energy: _Matrices, mass: _Matrices
) -> dict[str, _Matrices]:
    """The mass is a block form, and so is the stiffness of a κ that the spaces are built for."""
    found = {problem.equation.mass[0][1].key: mass}
    for term, operators in zip(problem.medium.terms, problem.equation.terms, strict=True):
        if all(problem.domain.comm.allgather(np.array_equal(term.kappa, kappa))):
            ((scale, operator),) = operators.stiffness
            found[operator.key] = energy
            for matrix in energy:
                matrix.data /= scale
            break
    return found
