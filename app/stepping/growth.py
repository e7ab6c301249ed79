"""Whether explicit convection upsets the partially explicit scheme.

The implicit step damps waves, and so holds explicit convection down. The explicit functions get
no such damping: a wave of frequency ω and wave number k may grow at a rate of ak(ak + ω)Δt/2.
"""

import numpy as np

from app.discrete.system import State, StepInputs, System
from app.linalg.matrix import is_dense
from app.linalg.solvers import DEFAULT_OPTIONS
from app.stepping.propagator import Propagator
from app.stepping.rule import StepRule
from app.stepping.semi_implicit import SemiImplicit

_LARGEST_TRIED = 2500  # entries of a state


def may_grow(system: System, rule: StepRule, steps: int) -> bool:
    """Whether noise grows in twice the run. Yes for a system too large to try that on."""
    mass, size = system.equation.storage, len(system.given)
    if not is_dense(mass.shared()) or size * (1 + len(system.equation.terms)) > _LARGEST_TRIED:
        return True
    noise = np.random.default_rng(0).standard_normal((size, 1)) * ~system.given[:, None]
    noise /= np.sqrt(mass.diagonal()[:, None])
    scheme = SemiImplicit(system, rule, DEFAULT_OPTIONS)
    totals = np.zeros((len(system.equation.entries), 1))
    values = np.zeros((int(system.given.sum()), 1))
    nothing = StepInputs(0 * noise, totals, values, values)
    with np.errstate(all="ignore"):
        propagator = Propagator(scheme, 2 ** (steps - 1).bit_length(), nothing)
        state = State(noise, tuple(0 * noise for _ in system.equation.terms), totals)
        end = propagator.jump(propagator.jump(state))
        return not mass.quadratic(end.u)[0] <= mass.quadratic(noise)[0]
