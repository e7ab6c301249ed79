"""Norms and relative distances of states and of probe curves."""

from dataclasses import dataclass

import numpy as np

from app.discrete.system import System
from app.runtime.arrays import Floats


def norms(system: System, values: Floats) -> Floats:
    """The L² norm of each column."""
    with np.errstate(all="ignore"):
        return np.sqrt(np.abs(system.comm.allreduce(system.equation.mass.quadratic(values))))


def relative(distances: Floats, sizes: Floats) -> Floats:
    """Distances over sizes; NaN, for "none", where only the size is 0."""
    return np.divide(distances, sizes, out=np.where(distances == 0, 0.0, np.nan), where=sizes > 0)


@dataclass(frozen=True)
class ProbeCurves:
    """u at the probes. Each array has a row per time and a column per probe."""

    times: Floats
    of: dict[str, Floats]  # by method or comparison; the first is the reference

    def distance(self, values: Floats) -> float:
        """The relative distance from the reference, over all times and probes."""
        reference = next(iter(self.of.values()))
        return float(np.linalg.norm(values - reference) / max(np.linalg.norm(reference), 1e-300))
