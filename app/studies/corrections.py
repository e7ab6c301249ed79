"""The fine fields from which a coarse space gets its corrections.

They are the states of a few long steps of order 2 over the whole run. So they span a rational
Krylov space of the data, and the corrected space nears the fine solution as their number grows.
"""

import functools
from dataclasses import replace

import numpy as np

from app.discrete.solution import Solution
from app.discrete.system import System
from app.linalg.matrix import Matrix
from app.linalg.solvers import DEFAULT_OPTIONS
from app.runtime.arrays import Floats
from app.runtime.display import Progress
from app.stepping.damped_midpoint import DampedMidpoint
from app.stepping.rule import StepRule

_OPTIONS = replace(DEFAULT_OPTIONS, tolerance=1e-4)


def correcting_fields(
    system: System, end: float, steps: int, drifts: bool, progress: Progress
) -> Floats:
    """u at the start and after each step, of all scenarios; with `drifts`, each drifting v too.

    Without them a step solves for u alone, which costs far less.
    """

    @functools.lru_cache(1)
    def scheme_under(flow: int) -> DampedMidpoint:
        own = system.under(flow)
        if not drifts:
            terms = tuple(replace(term, drift=Matrix()) for term in own.equation.terms)
            own = replace(own, equation=replace(own.equation, terms=terms))
        return DampedMidpoint(own, StepRule(end / steps, 2, True), _OPTIONS)

    state = Solution(system).state
    fields = [state.u]
    for index in range(steps):
        scheme = scheme_under(system.flow_at((index + 0.5) * end / steps))
        terms = scheme.system.equation.terms
        with np.errstate(all="ignore"):
            state = scheme.step(index, state, scheme.inputs(index))
        fields += [state.u, *(v for v, term in zip(state.v, terms, strict=True) if term.drift)]
        progress("fine corrections", index + 1, steps)
    largest = np.max(system.comm.allgather([np.abs(f).max(axis=0, initial=0) for f in fields]), 0)
    usable = np.isfinite(largest) & (largest > 0)
    scaled = (f[:, own] / size[own] for f, own, size in zip(fields, usable, largest, strict=True))
    return np.concatenate([own.T for own in scaled]).T
