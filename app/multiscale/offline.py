"""The coarse space and its matrices: built, or reused."""

import functools
import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from app.case.schema import Multiscale
from app.fine.assembly import BlockAssembler
from app.fine.problem import FineProblem
from app.fine.stabilisation import block_damping
from app.model.medium import normalised
from app.multiscale import saved_basis
from app.multiscale.build import build_space
from app.multiscale.coefficient import (
    mean_medium,
    plain_coefficient,
    rounded,
    sketched,
    space_coefficient,
)
from app.multiscale.front_damping import BlockDamping
from app.multiscale.lifting import Traces, with_boundary
from app.multiscale.projection import BlockMatrices, Projector
from app.multiscale.saved_basis import Basis
from app.multiscale.space import FIRST, SECOND, CoarseSpace
from app.multiscale.spectra import block_forms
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
    dampings: list[str]  # per flow: the key of the matrix that damps its fronts, or ""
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
    domain, boundary = problem.domain, problem.boundary
    blocks = own_blocks(domain, boundary.given)
    kappa, names = _coefficient_and_names(problem, settings)
    assembler = BlockAssembler(domain, blocks)
    written = block_forms(domain, kappa, settings, assembler.space)
    eigenproblems = [compile_form(domain.comm, form) for form in written]
    forms = _BlockForms(problem, assembler)

    domain.comm.Barrier()
    start = time.perf_counter()
    # A saved matrix lacks the rows of the boundary's functions.
    has_given = domain.comm.allreduce(int(boundary.given.any()))
    reusable = [] if has_given else forms.reusable
    saved = known.moved_to(domain, blocks) if known and known.name in names else None
    for folder, name in itertools.product(filter(None, (settings.cache, saved_in)), names):
        saved = saved or saved_basis.load(
            folder / f"{name}.h5", domain, blocks, settings.layers, reusable, display.notice
        )
    basis, assembled = saved, {}
    if basis is None:
        parts = [assembler.assemble(form) for form in eigenproblems]
        basis = Basis(names[0], build_space(domain, blocks, parts, settings, display.progress), {})
        assembled = _already_assembled(problem, kappa, parts[0], parts[2], bool(has_given))
        del parts
        release()
    memory_given = [term.given for term in problem.equation.terms]
    space, traces = with_boundary(basis.space, boundary, problem.inputs.values, memory_given)
    matrices = {key: basis.matrices[key] for key in reusable if key in basis.matrices}
    progress = functools.partial(display.progress, "coarse matrices")
    matrices = forms.projected(space, matrices, assembled, progress)
    summary = {
        "seconds": max(domain.comm.allgather(time.perf_counter() - start)),
        "reused": bool(saved),
        "implicit_modes": int(space.counts[:, FIRST].sum()),
        "explicit_modes": int(space.counts[:, SECOND].sum()),
    }
    basis = Basis(basis.name, basis.space, {key: matrices[key] for key in reusable})
    if settings.cache and not saved:
        saved_basis.save(settings.cache, basis, display.notice)
    keep = functools.partial(saved_basis.keep_for_resuming, basis, display.notice)
    save = None if settings.cache else keep
    return Offline(basis, space, traces, matrices, forms.damping_keys, summary, save)


def under_flow(offline: Offline, problem: FineProblem) -> Offline:
    """The same space, with the matrices of this problem, which has another flow."""
    forms = _BlockForms(problem, BlockAssembler(problem.domain, offline.space.blocks))
    known = {key: offline.matrices[key] for key in forms.reusable if key in offline.matrices}
    matrices = forms.projected(offline.space, known, {}, lambda *_: None)
    return replace(offline, matrices=matrices, dampings=forms.damping_keys)


class _BlockForms:
    """The forms of a problem's equation and of its dampings, compiled."""

    def __init__(self, problem: FineProblem, assembler: BlockAssembler) -> None:
        self._assembler, equation = assembler, problem.coarse_equation
        weights = [
            block_damping(problem.domain, problem.medium, number) if problem.damps_fronts else None
            for number in range(len(problem.medium.flows))
        ]
        dampings = [None if own is None else BlockDamping(assembler, own) for own in weights]
        self._forms = {form.key: form for matrix in equation.matrices() for _, form in matrix}
        self._compiled = {key: assembler.compiled(form) for key, form in self._forms.items()}
        self._dampings = {damping.key: damping for damping in dampings if damping}
        self.damping_keys = [damping.key if damping else "" for damping in dampings]
        self.reusable = [*(k for k, form in self._forms.items() if form.reusable), *self._dampings]

    def projected(
        self,
        space: CoarseSpace,
        known: dict[str, PETSc.Mat],
        assembled: dict[str, BlockMatrices],
        progress: Callable[[int, int], None],
    ) -> dict[str, PETSc.Mat]:
        """All their coarse matrices. Some are `known`, and others `assembled` on the blocks."""
        for key in [*self._forms, *self._dampings]:
            if key in known or key in assembled:
                continue
            if key in self._dampings:
                assembled[key] = BlockMatrices(self._dampings[key].assemble(), True)
            else:
                own = self._assembler.assemble(self._compiled[key])
                assembled[key] = BlockMatrices(own, self._forms[key].definite)
        found = Projector(space).project([*assembled.values()], progress) if assembled else []
        return known | dict(zip(assembled, found, strict=True))


def _coefficient_and_names(problem: FineProblem, settings: Multiscale) -> tuple[Floats, list[str]]:
    """What to build the spaces for, and the names of the bases that would do, its own first.

    A resumed run takes only the basis that it began with.
    """
    domain, choices = problem.domain, problem.choices
    medium = mean_medium(problem.model, choices.horizon)
    kappa, plain = space_coefficient(medium, choices.horizon), plain_coefficient(medium)
    is_solved = problem.model.case.transport.dispersivity and medium.velocity.ndim == 3
    name, plain_name = (
        saved_basis.basis_name(domain, problem.boundary.given, own, settings)
        for own in (sketched(domain, kappa) if is_solved else rounded(kappa), plain)
    )
    if choices.plain or choices.basis == plain_name:
        return plain, [plain_name]
    if choices.basis:
        return kappa, [choices.basis if is_solved else name]
    return kappa, [name, *[plain_name] * (not is_solved and _same_shape(domain.comm, kappa, plain))]


def _same_shape(comm: MPI.Intracomm, kappa: Floats, other: Floats) -> bool:
    """Whether two coefficients are the same up to a constant factor."""
    shapes = [normalised(comm, own)[1] for own in (kappa, other)]
    same = kappa.shape == other.shape and np.allclose(shapes[0], shapes[1], rtol=1e-14, atol=0)
    return bool(comm.allreduce(same, MPI.LAND))


def _already_assembled(
    problem: FineProblem, kappa: Floats, energy: _Matrices, mass: _Matrices, has_given: bool
) -> dict[str, BlockMatrices]:
    """The mass is a block form, and so is the stiffness of a κ that the spaces are built for."""
    found = {problem.equation.mass[0][1].key: BlockMatrices(mass, True)}
    comm = problem.domain.comm
    for term, operators in zip(problem.medium.terms, problem.equation.terms, strict=True):
        if _same_shape(comm, problem.medium.weighted(term.kappa), kappa):
            scale = normalised(comm, kappa)[0]
            for matrix in energy:
                matrix.data /= scale
            factor = None if has_given else 1 / scale  # a hat is no function of least energy
            found[operators.stiffness[0][1].key] = BlockMatrices(energy, True, factor)
            break
    return found
