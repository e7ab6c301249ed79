"""The baseline without dememo: the spills by SciPy's splu and the midpoint rule, all at once.

It reads only the field, the decay, the spills' centres, the probes and the steps.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from app.runtime.arrays import Floats

ROWS, SPILL_ENDS = 50, 0.2

type Solve = Callable[[Floats], Floats]


def matrices(kappa: Floats) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The mass and stiffness of bilinear elements on the unit square."""
    count = len(kappa)
    line, slope = np.array([[2, 1], [1, 2]]) / (6 * count), np.array([[1, -1], [-1, 1]]) * count
    first = (np.arange(count)[:, None] * (count + 1) + np.arange(count)).ravel()
    corners = first[:, None] + [0, 1, count + 1, count + 2]
    places = corners.repeat(4, axis=1).ravel(), np.tile(corners, 4).ravel()
    mass = np.tile(np.kron(line, line).ravel(), count**2)
    stiffness = np.outer(kappa, np.kron(line, slope) + np.kron(slope, line)).ravel()
    return sparse.csr_array((mass, places)), sparse.csr_array((stiffness, places))


def hats(count: int, points: Floats) -> Floats:
    """Per point, a column with the value there of each node's function."""
    x, y = (np.maximum(1 - np.abs(np.arange(count + 1)[:, None] - count * p), 0) for p in points.T)
    return (y[:, None] * x).reshape(-1, len(points))


def bells(count: int, centres: Floats) -> Floats:
    """Per spill, a column with its source at the nodes."""
    nodes = np.linspace(0, 1, count + 1)[:, None]
    x, y = (np.exp(-200 * (nodes - centre) ** 2) for centre in centres.T)
    return (y[:, None] * x).reshape(-1, len(centres))


def factorised(matrix: sparse.csr_array) -> Solve:
    """By SuperLU, in the mode and the order that are fastest for this matrix."""
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve


def curves(
    kappa: Floats,
    decay: float,
    centres: Floats,
    probes: Floats,
    steps: int,
    swapped: bool = False,
    factorise: Callable[[sparse.csr_array], Solve] = factorised,
) -> Floats:
    """u by row, probe and spill. The matrices are symmetric, so both may be `swapped`."""
    mass, stiffness = matrices(kappa)
    loads, readers = mass @ bells(len(kappa), centres), hats(len(kappa), probes)
    loads, readers = (readers, loads) if swapped else (loads, readers)
    half = 0.5 / steps
    gain = half / (1 + decay * half)
    solve = factorise(mass + half * gain * stiffness)
    # With M u and A v as the state, a step needs one product beside its solve.
    held, flux = np.zeros((2, *loads.shape))
    rows = [seen := readers.T @ held]
    for step in range(steps):
        right = held - gain * flux
        if step < round(SPILL_ENDS * steps):
            right += half * loads
        middle = solve(right)
        weighed = mass @ middle
        flux *= 2 * gain / half - 1
        flux += 2 / half * (right - weighed)
        held, seen = 2 * weighed - held, 2 * (readers.T @ middle) - seen
        if (step + 1) % (steps // ROWS) == 0:
            rows.append(seen)
    return np.array(rows).swapaxes(1, 2) if swapped else np.array(rows)
