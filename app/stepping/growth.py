"""Whether explicit convection upsets the partially explicit scheme.

The implicit step damps waves, and so holds explicit convection down. The explicit functions get
no such damping: a wave of frequency ω and wave number k may grow at a rate of ak(ak + ω)Δt/2.
"""

import numpy as np

from app.linalg import is_dense
from app.stepping.propagator import Propagator
from app.stepping.rule import Rule
from app.stepping.scheme import Drive
from app.stepping.semi_implicit import SemiImplicit
from app.stepping.solvers import DEFAULT_OPTIONS
from app.system import Forcing, State, System
from meshes.arrays import Floats

_LARGEST_TRIED = 2500  # entries of a state


def may_grow(system: System, rule: Rule, steps: int) -> bool:
    """Follow noise without data for twice the run. Yes for a system too large to try that on."""
    mass, size = system.matrices.mass, len(system.given)
    if not is_dense(mass.shared()) or size * (1 + len(system.matrices.terms)) > _LARGEST_TRIED:
        return True
    noise = np.random.default_rng(0).standard_normal((size, 1)) * ~system.given[:, None]
    noise /= np.sqrt(mass.shared().getDiagonal().array[:, None])
    scheme = SemiImplicit(system, rule, DEFAULT_OPTIONS)
    totals = np.zeros((system.ledger.tests.shape[0], 1))
    nothing = Drive(Forcing(0 * noise, totals), np.zeros((int(system.given.sum()), 1)))

    def squared(u: Floats) -> float:
        return float(np.sum(u * (mass @ u)))

    with np.errstate(all="ignore"):
        leap = Propagator(scheme, 2 ** (steps - 1).bit_length(), nothing)
        state = State(noise, tuple(0 * noise for _ in system.matrices.terms), totals)
        return not squared(leap.jump(leap.jump(state)).u) <= squared(noise)
