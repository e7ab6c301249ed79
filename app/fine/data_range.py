"""The range that the maximum principle gives u in a case without κ terms."""

import numpy as np

from app.fine.problem import FineProblem
from app.runtime.arrays import Floats

_ROUNDING = 1e-12  # of the largest load or sink


def data_range(problem: FineProblem, end: float) -> Floats:
    """The least and the greatest value, as two rows with a column per scenario.

    A node with the load F, from which reaction and inflow take s·u, draws u towards F/s.
    Where s is 0, a load leaves u without a bound on that side.
    """
    flows, later = sorted(problem.model.pumping.extreme_flows() - {0}), problem.later
    found = np.array([_range(problem, end), *(_range(later(n), end) for n in flows if later)])
    return np.array([found[:, 0].min(axis=0), found[:, 1].max(axis=0)])


def _range(problem: FineProblem, end: float) -> Floats:
    comm, inputs, size = problem.domain.comm, problem.inputs, problem.domain.owned_count
    sinks, free = np.zeros(size), ~problem.boundary.given
    for name in ("reaction", "total flux", "inflow"):
        for row in problem.equation.operators[name].gains.values():
            sinks -= row.toarray()[0]
    sinks = sinks[free, None]
    sinks[np.abs(sinks) <= _ROUNDING * comm.allreduce(np.abs(sinks).max(initial=0), max)] = 0
    found, start = [], inputs.initial if inputs.immobile is None else inputs.immobile
    both = zip((-1, 1), inputs.forcing.extremes(end), inputs.values.extremes(end), strict=True)
    for sign, loads, values in both:
        loads = sign * loads[:size][free]
        noise = _ROUNDING * np.max(comm.allgather(np.abs(loads).max(axis=0, initial=0)), axis=0)
        drawn = np.divide(
            loads, sinks, out=np.where(loads > noise, np.inf, -np.inf), where=sinks > 0
        )
        own = np.vstack([sign * start, sign * inputs.initial, sign * values, drawn]).max(
            axis=0, initial=-np.inf
        )
        most = np.max(comm.allgather(own), axis=0)
        # A side that holds solute back from the water that leaves concentrates it.
        if comm.allreduce(int(np.any(sinks < 0))):
            most = np.where(most > 0, np.inf, 0)
        found.append(sign * most)
    return np.array(found)
