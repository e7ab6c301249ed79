"""How large the data can make a solution:  ‖u‖ ≲ ‖u₀‖ + ∫‖f‖ dt + 2 max|g| √|Ω|.

A solution far above this has blown up.
"""

import numpy as np

from app.stepping.scheme import Drive
from app.system import System
from meshes.arrays import Floats


class Supply:
    def __init__(self, system: System) -> None:
        self.system = system
        mass, initial = system.matrices.mass, system.data.initial
        self._diagonal = mass.shared().getDiagonal().array.copy()
        with np.errstate(all="ignore"):
            squares = np.einsum("ij,ij->j", initial, mass @ initial)
        self.integral = np.sqrt(np.abs(system.comm.allreduce(squares)))
        self.values = np.zeros(initial.shape[1])
        self._drive: Drive | None = None
        self._rate = np.zeros(initial.shape[1])

    def add(self, drive: Drive, duration: float) -> None:
        if drive is not self._drive:
            load = drive.forcing.load
            squares = np.einsum("ij,ij,i->j", load, load, 1 / self._diagonal)
            largest = np.abs(drive.values).max(axis=0, initial=0)
            both = np.array(self.system.comm.allgather([squares, largest]))
            self._drive, self._rate = drive, np.sqrt(both[:, 0].sum(axis=0))
            self.values = np.maximum(self.values, both[:, 1].max(axis=0))
        self.integral = self.integral + duration * self._rate

    def bound(self) -> Floats:
        """Per scenario."""
        return self.integral + 2 * self.values * np.sqrt(self.system.volume)
