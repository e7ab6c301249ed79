"""The arrow-shaped system of an implicit step with drifts.

S ε + Σ B_i z_i = r,        D_i ε + N_i z_i = r_i
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from app.linalg.matrix import Matrix, is_dense, pinned
from app.linalg.solvers import Solver
from app.runtime.arrays import Floats, Mask

type SolverFor = Callable[[PETSc.Mat], Solver]


@dataclass(frozen=True)
class DriftBlocks:
    """The blocks that one drifting term adds to the system."""

    flux: Matrix  # B
    drift: Matrix  # D
    own: Matrix  # N
    given: Mask  # where z is 0


class BlockSolver:
    """One sparse factorisation of the whole system."""

    def __init__(
        self, matrix: Matrix, given: Mask, terms: list[DriftBlocks], solver_for: SolverFor
    ) -> None:
        blocks: list[list[PETSc.Mat | None]] = [
            [None] * (len(terms) + 1) for _ in range(len(terms) + 1)
        ]
        blocks[0][0] = mat = pinned(matrix, given)
        for place, term in enumerate(terms, 1):
            blocks[0][place] = term.flux.masked(~given, ~term.given).shared() if term.flux else None
            blocks[place][0] = term.drift.masked(~term.given, ~given).shared()
            blocks[place][place] = pinned(term.own, term.given)
        if terms:
            mat = PETSc.Mat().createNest(blocks, comm=mat.comm).convert("aij", PETSc.Mat())
        self.solver = solver_for(mat)

    def solve(self, rights: list[Floats]) -> list[Floats]:
        """ε and each z, from r and each r_i."""
        return np.split(self.solver.solve(np.concatenate(rights)), len(rights))


class SchurSolver:
    """A solver for dense matrices, where eliminating each z first costs least."""

    def __init__(
        self, matrix: Matrix, given: Mask, terms: list[DriftBlocks], solver_for: SolverFor
    ) -> None:
        self._own = [Solver(pinned(t.own, t.given), definite=False) for t in terms]
        self._fluxes = [term.flux.masked(~given, ~term.given) for term in terms]
        self._responses = []
        complement = pinned(matrix, given).duplicate(copy=True)
        for term, own, flux in zip(terms, self._own, self._fluxes, strict=True):
            drift = term.drift.masked(~term.given, ~given).shared()
            self._responses.append(own.solve(drift.getDenseArray()))
            complement.getDenseArray()[:] -= flux @ self._responses[-1]
        self.solver = solver_for(complement)

    def solve(self, rights: list[Floats]) -> list[Floats]:
        """ε and each z, from r and each r_i."""
        alone = [own.solve(right) for own, right in zip(self._own, rights[1:], strict=True)]
        pushed = sum(flux @ part for flux, part in zip(self._fluxes, alone, strict=True))
        change = self.solver.solve(rights[0] - pushed)
        return [change, *(z - r @ change for z, r in zip(alone, self._responses, strict=True))]


def coupled_solver(
    matrix: Matrix, given: Mask, terms: list[DriftBlocks], solver_for: SolverFor
) -> BlockSolver | SchurSolver:
    """The solver that suits S, which is `matrix`."""
    kind = SchurSolver if terms and is_dense(matrix.shared()) else BlockSolver
    return kind(matrix, given, terms, solver_for)
