"""The coarse space and its matrices: built, or reused."""

import functools
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from app.case.schema import Multiscale
from app.fine.assembly import BlockAssembler
from app.fine.problem import FineProblem
from app.fine.stabilisation import block_curvature
from app.multiscale import saved_basis
from app.multiscale.build import build_space
from app.multiscale.lifting import Traces, with_boundary
from app.multiscale.projection import Projector
from app.multiscale.saved_basis import Basis
from app.multiscale.space import FIRST, SECOND, CoarseSpace
from app.multiscale.spectra import block_forms, space_coefficient
from app.runtime.arrays import Floats
from app.runtime.display import Display
from app.runtime.form_cache import compile_form
from app.runtime.resources import release
from meshes.blocks import own_blocks

type _Matrices = list[sparse.csr_array]


@dataclass(frozen=True, eq=False)
class Offline:
    """What the offline stage gives the coarse systems."""

    basis: Basis  # the part that other cases can reuse
    space: CoarseSpace  # with the functions for this case's given values
    traces: Traces | None
    matrices: dict[str, PETSc.Mat]  # on `space`, by the key of their form
    curvatures: list[str | None]  # per flow: the key of the matrix that damps its fronts
    summary: dict[str, float]  # its part of summary.json
    save_basis: Callable[[Path, bool], None] | None  # for resuming, unless a cache has it


def run_offline(
    problem: FineProblem,
    settings: Multiscale,
    display: Display,
    known: Basis | None = None,
    saved_in: Path | None = None,
) -> Offline:
    """Use `known` if it fits, else a basis saved in the cache or in that folder, else build one."""
    domain, boundary, medium = problem.domain, problem.boundary, problem.medium
    kappa, blocks = space_coefficient(medium), own_blocks(domain, boundary.given)
    assembler = BlockAssembler(domain, blocks)
    written = block_forms(domain, kappa, settings, assembler.space)
    eigenproblems = [compile_form(domain.comm, form) for form in written]
    curvatures = [block_curvature(domain, medium, flow) for flow in medium.flows]
    forms = {form.key: form for matrix in problem.equation.matrices() for _, form in matrix}
    forms |= {form.key: form for form in curvatures if form}
    compiled = {key: assembler.compiled(form) for key, form in forms.items()}
    name = saved_basis.basis_name(domain, boundary.given, kappa, settings)

    domain.comm.Barrier()
    start = time.perf_counter()
    # A saved matrix lacks the rows of the boundary's functions.
    has_given = domain.comm.allreduce(int(boundary.given.any()))
    reusable = [key for key, form in forms.items() if form.reusable and not has_given]
    saved = known.moved_to(domain, blocks) if known and known.name == name else None
    for folder in filter(None, (settings.cache, saved_in)):
        saved = saved or saved_basis.load(
            folder / f"{name}.h5", domain, blocks, settings.layers, reusable, display.notice
        )
    basis, assembled = saved, {}
    if basis is None:
        parts = [assembler.assemble(form) for form in eigenproblems]
        basis = Basis(name, build_space(domain, blocks, parts, settings, display.progress), {})
        assembled = _already_assembled(problem, kappa, energy=parts[0], mass=parts[2])
        del parts
        release()
    memory_given = [term.given for term in problem.equation.terms]
    space, traces = with_boundary(basis.space, boundary, problem.inputs.values, memory_given)
    projector, matrices = Projector(space), {}
    for done, (key, form) in enumerate(forms.items(), 1):
        if key in reusable and key in basis.matrices:
            matrices[key] = basis.matrices[key]
            continue
        own = assembled.pop(key) if key in assembled else assembler.assemble(compiled[key])
        matrices[key] = projector.project(own, form.definite)
        display.progress("coarse matrices", done, len(forms))
    summary = {
        "seconds": max(domain.comm.allgather(time.perf_counter() - start)),
        "reused": bool(saved),
        "implicit_modes": int(space.counts[:, FIRST].sum()),
        "explicit_modes": int(space.counts[:, SECOND].sum()),
    }
    basis = Basis(name, basis.space, {key: matrices[key] for key in reusable})
    if settings.cache and not saved:
        saved_basis.save(settings.cache, basis, display.notice)
    keys = [form.key if form else None for form in curvatures]
    keep = functools.partial(saved_basis.keep_for_resuming, basis, display.notice)
    return Offline(basis, space, traces, matrices, keys, summary, None if settings.cache else keep)


def _already_assembled(
    problem: FineProblem, kappa: Floats, energy: _Matrices, mass: _Matrices
) -> dict[str, _Matrices]:
    """The mass is a block form, and so is the stiffness of a κ that the spaces are built for."""
    found = {problem.equation.mass[0][1].key: mass}
    for term, operators in zip(problem.medium.terms, problem.equation.terms, strict=True):
        if all(problem.domain.comm.allgather(np.array_equal(term.kappa, kappa))):
            ((scale, form),) = operators.stiffness
            found[form.key] = energy
            for matrix in energy:
                matrix.data /= scale
            break
    return found
