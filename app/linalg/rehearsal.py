"""Trying the user's PETSc options on a small matrix, so that a bad one is refused at the start."""

import itertools
import re
from collections.abc import Mapping

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from app.linalg.solvers import Solver, SolverKind, SolverOptions
from app.runtime.errors import InputError, RunError

_ROWS = 200  # per rank
_PRINTING = re.compile("_(view|monitor|converged_reason|converged_rate)")


def rehearse(
    comms: list[MPI.Intracomm],
    prefix: str,
    given: Mapping[str, str | float | bool],
    definite: list[bool],
    kind: SolverKind = SolverKind.DIRECT,
) -> None:
    """Refuse the options of a prefix, unless they suit one of these ranks and kinds of matrix."""
    own = {k: v for k, v in given.items() if k.startswith(prefix) and not _PRINTING.search(k)}
    refusals = []
    for comm, is_definite in itertools.product(comms, definite) if own else ():
        try:
            Solver(_chain(comm), SolverOptions(prefix, own), definite=is_definite, kind=kind)
        except InputError as error:
            refusals.append(error)
            continue
        except RunError:  # convergence here says nothing of the real matrix
            pass
        return
    if refusals:
        raise refusals[0]


def _chain(comm: MPI.Intracomm) -> PETSc.Mat:
    mat = PETSc.Mat().createAIJ(((_ROWS, None), (_ROWS, None)), nnz=(3, 2), comm=comm)
    for row in range(*mat.getOwnershipRange()):
        columns = [near for near in (row - 1, row, row + 1) if 0 <= near < _ROWS * comm.size]
        mat.setValues(row, columns, np.where(np.equal(columns, row), 4.0, -1.0))
    mat.assemble()
    return mat
