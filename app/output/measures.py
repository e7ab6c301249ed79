"""Numbers from a state. Only an error against `fine` touches the fine grid."""

import numpy as np

from app.linalg import Matrix
from app.system import State, System
from meshes.arrays import Floats


class Gauge:
    def __init__(self, system: System) -> None:
        self.system = system
        split = system.count(~system.implicit) > 0
        # The partially explicit scheme's energy takes the two parts of v separately.
        self._parts = [system.implicit[:, None], ~system.implicit[:, None]] if split else [1.0]

    def read(self, state: State) -> Floats:
        """Per scenario, a row with the mass, ‖u‖, the energy, and each probe."""
        system = self.system
        with np.errstate(all="ignore"):
            squared = _quadratic(system.matrices.mass, state.u)
            stored = squared.copy()
            for term, v in zip(system.matrices.terms, state.v, strict=True):
                for part in self._parts:
                    stored += _quadratic(term.stiffness, v * part)
            linear = system.functionals @ state.u
            rows = system.comm.allreduce(np.vstack([linear[0], squared, stored, linear[1:]]))
            rows[1] = np.sqrt(np.abs(rows[1]))
        return rows.T


def norms(system: System, values: Floats) -> Floats:
    """The L² norm of each column."""
    with np.errstate(all="ignore"):
        return np.sqrt(np.abs(system.comm.allreduce(_quadratic(system.matrices.mass, values))))


def relative(distances: Floats, sizes: Floats) -> Floats:
    """NaN, for "none", where only the size is 0."""
    return np.divide(distances, sizes, out=np.where(distances == 0, 0.0, np.nan), where=sizes > 0)


def budget(system: System, state: State) -> tuple[Floats, Floats]:
    """Per scenario: the change of the stored mass, and what each entry has added to it."""
    change = state.u - system.data.initial
    entries = state.totals + system.ledger.tests @ (system.matrices.mass @ change)
    stored = (system.functionals[[0]] @ change)[0]
    return system.comm.allreduce(stored), system.comm.allreduce(entries).T


def _quadratic(matrix: Matrix, values: Floats) -> Floats:
    return np.einsum("ij,ij->j", values, matrix @ values)
