"""How fast the paper's scheme lets waves grow, whose convection and drift are explicit.

Each cell's coefficients are frozen, and the step's matrix on (u, v_1, …) is formed for waves of
every length along each flow and each axis. Its spectral radius is the growth per step.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from app.fine.peclet import along, projected, widths
from app.model.medium import Medium, cell_means
from app.runtime.arrays import Floats
from app.runtime.messages import unbounded
from meshes.domain import Domain

_ANGLES = np.concatenate([np.geomspace(0.01, 0.5, 8), np.linspace(0.7, 2.8, 8)])  # radians per cell
_PER_OCTAVE = 4  # cells whose numbers round to the same on this scale count as one
_MOST_ENTRIES = 20_000  # of the step matrices of one wave length
_RELIED_ON = 0.5  # of D: explicit convection that cancels more of it makes fronts overshoot


def grows(domain: Domain, medium: Medium, step: float, gains: Sequence[float], most: float) -> bool:
    """Whether a wave gains more than the factor e^most in a step. `gains` has each term's τ."""
    count = len(medium.terms)
    found = [np.empty((0, 3 + 2 * count))]
    for direction, width in _directions(domain, medium):
        courants = [np.sum(cell_means(f) * direction, axis=1) * step / width for f in medium.flows]
        # With no damping at all, the fastest wave would gain √(1 + 3c²).
        cells = np.flatnonzero(np.log1p(3 * np.max(np.square(courants), axis=0)) / 2 > most)
        normal, scale = direction[cells], step / width[cells] ** 2
        numbers = [
            medium.reaction[cells] * step,
            _RELIED_ON * projected(medium.diffusion[cells], normal) * scale,
            *(projected(term.kappa[cells], normal) * scale * step for term in medium.terms),
            *(own[cells] for own in courants),
        ]
        found.append(_distinct(np.stack(numbers, axis=1)))
    rows = np.unique(
        np.concatenate(unbounded(domain.comm).allgather(np.concatenate(found))), axis=0
    )
    if not len(rows):
        return False
    rows = rows[:: len(rows) * (1 + count) ** 2 // _MOST_ENTRIES + 1]
    shares = np.array(gains) / step
    decays = np.array([term.decay * step for term in medium.terms])
    radii = (np.abs(np.linalg.eigvals(_step_matrices(rows, a, shares, decays))) for a in _ANGLES)
    return bool(domain.comm.bcast(any(np.log(radius.max()) > most + 1e-12 for radius in radii)))


def _directions(domain: Domain, medium: Medium) -> Iterator[tuple[Floats, Floats]]:
    moving = [flow for flow in medium.flows if flow.any()]
    for flow in moving:
        yield along(domain, flow)[1:]
    for axis in np.eye(domain.dimension) if moving else ():
        direction = np.broadcast_to(axis, (len(medium.reaction), domain.dimension))
        yield direction, widths(domain, direction)


def _distinct(numbers: Floats) -> Floats:
    """The rows that differ once they are rounded."""
    levels = np.round(_PER_OCTAVE * np.log2(np.clip(np.abs(numbers), 1e-12, 1e12)))
    weights = np.random.default_rng(0).integers(2**40, size=numbers.shape[1])
    keys = (4 * levels + np.sign(numbers)).astype(np.int64) @ weights
    first = np.unique(keys, return_index=True)[1]
    return np.sign(numbers[first]) * 2 ** (levels[first] / _PER_OCTAVE)


def _step_matrices(rows: Floats, angle: float, shares: Floats, decays: Floats) -> np.ndarray:
    """For linear elements, with time in steps: `shares` has each τ, and `decays` each β."""
    count, mass = len(shares), (2 + np.cos(angle)) / 3
    slope, curvature = 1j * np.sin(angle) / mass, 2 * (1 - np.cos(angle)) / mass
    damping, stiffness = rows[:, 0] + curvature * rows[:, 1], curvature * rows[:, 2 : 2 + count]
    carried, terms = slope * rows[:, 2 + count :], np.arange(1, count + 1)
    predicted = np.zeros((len(rows), count + 1, count + 1), complex)
    predicted[:, :, 0] = [1, *shares]
    predicted[:, terms, terms] = 1 - shares * (decays + carried[:, 1:])
    change = -np.einsum("ri,rij->rj", stiffness, predicted[:, 1:])
    change[:, 0] -= carried[:, 0] + damping
    change /= (1 + damping + stiffness @ shares)[:, None]
    return predicted + np.array([1, *shares])[:, None] * change[:, None, :]
