"""The angle between V¹ and V², and the three step limits, for one memory term."""

import numpy as np
from scipy import linalg


def step_limits(box, term, first, second):
    """Keyed as "stability" is in summary.json."""
    both = np.hstack([first, second])
    mass, stiffness = (
        both.T @ (matrix @ both) for matrix in (box.mass(), box.stiffness(term.kappa))
    )
    one, two = slice(first.shape[1]), slice(first.shape[1], None)

    def largest(a, b):
        return linalg.eigvalsh(a, b)[-1]

    shadow = mass[two, one] @ linalg.solve(mass[one, one], mass[one, two])
    gamma = np.sqrt(largest(shadow, mass[two, two]))
    # (4 − 2βΔt) M + Δt² diag(A₁₁, −A₂₂) is definite while 4 − 2βΔt > μΔt².
    mu = largest(linalg.block_diag(-stiffness[one, one], stiffness[two, two]), mass)
    return {
        "gamma": gamma,
        "proven_step": term.decay * (1 - gamma) / largest(stiffness[two, two], mass[two, two]),
        "stable_step": 4 / (term.decay + np.sqrt(term.decay**2 + 4 * mu)),
        "explicit_step": 2 / np.sqrt(largest(stiffness, mass)),
    }
