"""The nonlocal equation as it stands: every step sums over the whole past, and there is no v."""

import numpy as np
from scipy import ndimage
from scipy.sparse.linalg import splu


def by_quadrature(model, step, steps):
    """u at the end, by the trapezoidal rule in time and in the history integral.

    The past is carried along each constant drift by cubic splines, so with a drift the solution
    must stay clear of the boundary.
    """
    box = model.box
    mass = box.mass()
    local = box.convection(model.velocity) + box.mass(model.reaction)
    local = local + box.stiffness(model.diffusion)
    stiffness = [box.stiffness(term.kappa) for term in model.terms]
    newest = local + step / 2 * sum(stiffness)
    solve = splu((mass + step / 2 * newest).tocsc()).solve

    past = [model.initial(*box.points)]
    rate = mass @ model.source(*box.points, 0.0) - local @ past[0]
    for n in range(1, steps + 1):
        known = mass @ model.source(*box.points, n * step)
        for term, matrix in zip(model.terms, stiffness, strict=True):
            values = [_integrand(box, term, u, (n - j) * step) for j, u in enumerate(past)]
            known -= matrix @ (step * (sum(values) - values[0] / 2))
        past.append(solve(mass @ past[-1] + step / 2 * (rate + known)))
        rate = known - newest @ past[-1]
    return past[-1]


def _integrand(box, term, u, lag):
    """exp(−β lag) u(x − drift lag)."""
    if any(term.drift):
        cells = lag * np.divide(term.drift, box.spacing)
        u = ndimage.shift(u.reshape(box.nodes.shape), cells[::-1], mode="nearest").ravel()
    return np.exp(-term.decay * lag) * u
