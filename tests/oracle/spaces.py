"""V¹ and V² by one fine saddle-point solve per patch. The relaxed V¹ is left uncorrected."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from tests.oracle.box import Box


@dataclass(frozen=True)
class Modes:
    """A block's eigenfunctions, as functionals on the nodes of the whole box."""

    first: sparse.csr_array  # (κ̃ψ, ·) on the block
    second: sparse.csr_array  # (ξ, ·) on the block


def block_modes(box, kappa, rows, columns, counts):
    """Both eigenproblems on the cells [rows[0]:rows[1], columns[0]:columns[1]]."""
    local = kappa[slice(*rows), slice(*columns)]
    block = Box(tuple(box.spacing * local.shape[::-1]), local.shape[::-1])
    stiffness, mass = block.stiffness(local).toarray(), block.mass().toarray()
    weighted = block.mass(24 * local / np.prod(block.size)).toarray()

    psi = linalg.eigh(stiffness, weighted)[1][:, : counts[0]]
    rest = linalg.null_space(psi.T @ weighted)
    xi = rest @ linalg.eigh(rest.T @ stiffness @ rest, rest.T @ mass @ rest)[1][:, : counts[1]]

    nodes = box.nodes[rows[0] : rows[1] + 1, columns[0] : columns[1] + 1].ravel()
    spread = sparse.eye_array(box.nodes.size, format="csr")[nodes]
    return Modes(*(sparse.csr_array(part) @ spread for part in (psi.T @ weighted, xi.T @ mass)))


def multiscale_spaces(box, kappa, blocks, layers, counts=(3, 3), constraints="exact"):
    """The bases of V¹ and V², as columns of fine nodal values."""
    (nx, ny), (bx, by) = box.cells, blocks
    xs, ys = np.arange(bx + 1) * nx // bx, np.arange(by + 1) * ny // by
    modes = {
        (j, i): block_modes(box, kappa, ys[j : j + 2], xs[i : i + 2], counts)
        for j, i in product(range(by), range(bx))
    }
    stiffness = box.stiffness(kappa)
    slack = {"exact": 0.0, "relaxed": 1.0}[constraints]
    first, second = [], []
    for j, i in modes:
        rows, free_rows = _reach(j, layers, ys)
        columns, free_columns = _reach(i, layers, xs)
        free = box.nodes[free_rows, free_columns].ravel()
        # The block itself comes last, so that its constraints are the last rows.
        patch = [modes[at] for at in product(rows, columns) if at != (j, i)] + [modes[j, i]]
        psi, xi = [block.first for block in patch], [block.second for block in patch]
        first.append(_least_energy(stiffness, free, psi, counts[0], slack))
        second.append(_least_energy(stiffness, free, psi + xi, counts[1], 0.0))
    return np.hstack(first), np.hstack(second)


def _reach(index, layers, edges):
    """Along one axis: a patch's blocks, and its nodes but for those on a cut through the domain."""
    count = len(edges) - 1
    low, high = max(index - layers, 0), min(index + layers + 1, count)
    return range(low, high), slice(edges[low] + (low > 0), edges[high] + (high == count))


def _least_energy(stiffness, free, functionals, count, slack):
    """Least energy with Bφ = e, or least energy + |Bφ − e|² with slack 1, for the last few e."""
    b = sparse.vstack(functionals, format="csr")[:, free]
    corner = -slack * sparse.eye_array(b.shape[0])
    saddle = sparse.block_array([[stiffness[free][:, free], b.T], [b, corner]], format="csc")
    targets = np.eye(saddle.shape[0], count, count - saddle.shape[0])
    functions = np.zeros((stiffness.shape[0], count))
    functions[free] = splu(saddle).solve(targets)[: free.size]
    return functions
