"""The first-order schemes, on the fine grid or in a coarse space."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from tests.oracle.box import Box


@dataclass(frozen=True)
class Term:
    kappa: np.ndarray
    decay: float
    drift: tuple = (0.0, 0.0)


@dataclass(frozen=True)
class Model:
    box: Box
    terms: list[Term]
    velocity: tuple = (0.0, 0.0)
    initial: Callable = lambda x, y: 0 * x
    source: Callable = lambda x, y, t: 0 * x
    reaction: float | np.ndarray = 0.0
    diffusion: float | np.ndarray = 0.0


@dataclass(frozen=True)
class Solution:
    u: np.ndarray  # [time, fine node], from time 0
    v: list[np.ndarray]  # per term, at the end
    energy: np.ndarray


def march(model, step, steps, basis=None, explicit=0):
    """Semi-implicit, or partially explicit in the last `explicit` columns of the basis."""
    box, terms = model.box, model.terms
    basis = sparse.eye_array(box.nodes.size) if basis is None else basis
    size = basis.shape[1]
    p1 = sparse.diags_array(1.0 * (np.arange(size) < size - explicit))
    p2 = sparse.eye_array(size) - p1

    def project(matrix):
        return sparse.csc_array(basis.T @ (matrix @ basis))

    def by_parts(matrix):
        return sparse.csc_array(p1 @ matrix @ p1 + p2 @ matrix @ p2)

    fine_mass = box.mass()
    mass, convection = project(fine_mass), project(box.convection(model.velocity))
    damping = project(box.mass(model.reaction) + box.stiffness(model.diffusion))
    stiffness = [project(box.stiffness(term.kappa)) for term in terms]
    stored = [by_parts(matrix) for matrix in stiffness]
    drift = [by_parts(project(box.convection(term.drift))) for term in terms]
    keep, gain = np.reshape([_shares(term.decay, step) for term in terms], (-1, 2)).T
    matrix = mass + step * damping
    for share, a in zip(gain, stiffness, strict=True):
        matrix = matrix + step * share * a @ p1
    solve, solve_mass = splu(sparse.csc_array(matrix)).solve, splu(by_parts(mass)).solve

    u = splu(mass).solve(basis.T @ (fine_mass @ box.with_its_mass(model.initial)))
    v = [np.zeros(size) for _ in terms]
    states, energy = [u], [u @ (mass @ u)]
    for n in range(1, steps + 1):
        known = [
            keep[i] * v[i] + gain[i] * (p2 @ u - solve_mass(drift[i] @ v[i]))
            for i in range(len(terms))
        ]
        # The sources are linear in time, so the middle of the step gives their mean.
        load = basis.T @ (fine_mass @ box.with_its_mass(partial(model.source, t=(n - 0.5) * step)))
        flux = sum(a @ w for a, w in zip(stiffness, known, strict=True))
        u = solve(mass @ u + step * (load - convection @ u - flux))
        v = [w + share * (p1 @ u) for w, share in zip(known, gain, strict=True)]
        states.append(u)
        energy.append(u @ (mass @ u) + sum(w @ (a @ w) for a, w in zip(stored, v, strict=True)))
    return Solution((basis @ np.transpose(states)).T, [basis @ w for w in v], np.array(energy))


def _shares(decay, step):
    """What v keeps of itself and gains of u in one step."""
    if decay * step > 1:
        return np.exp(-decay * step), -np.expm1(-decay * step) / decay
    return 1 - decay * step, step


def four_methods(model, step, steps, first, second):
    both = np.hstack([first, second])
    return {
        "fine": march(model, step, steps),
        "cem": march(model, step, steps, first),
        "cem-enriched": march(model, step, steps, both),
        "partially-explicit": march(model, step, steps, both, second.shape[1]),
    }


def l2_norm(box, u):
    """Of one fine function, or of each row."""
    return np.sqrt(np.sum(u * (u @ box.mass()), axis=-1))
