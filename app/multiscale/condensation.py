"""A block reduced to its skeleton: the nodes that it shares with other blocks.

With x the skeleton values, G the block's moments and μ their multipliers, a function of least
energy is  E [x; μ]  inside the block. Its energy is  xᵀSx + μᵀQμ  and its moments are  Wx + Qμ.
Aiming the moments at a target e gives  μ = (Q + R)⁻¹(e − Wx)  and the cost

    xᵀSx + (e − Wx)ᵀ (Q + R)⁻¹ (e − Wx),

where R = 0 holds them exactly and R = I relaxes them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from app.runtime.arrays import Floats, Integers, Mask
from meshes.blocks import Block

_INDEPENDENT = 1e-11  # least eigenvalue of Q scaled to a unit diagonal
_THINNEST_SLAB = 27  # unknowns; below that the calls cost more than the sums


@dataclass(frozen=True)
class Constraints:
    """The moments that one of the two spaces constrains, and those that its functions aim at."""

    stiffness: Floats  # (Q + R)⁻¹, over the leading moments
    targets: slice

    @property
    def count(self) -> int:
        return int(self.targets.stop - self.targets.start)


@dataclass(frozen=True, eq=False)
class Condensed:
    """A block's matrices on its skeleton: all that the patches need of it."""

    node_ids: Integers  # of the skeleton
    shares: Floats  # 1 over the number of blocks at each; 0 where all functions must vanish
    schur: Floats  # S
    coupling: Floats  # W
    constraints: tuple[Constraints, Constraints]  # of V¹ and of V²

    @property
    def slots(self) -> int:
        """How many targets a patch problem must leave room for."""
        return max(own.count for own in self.constraints)

    def cost_matrix(self, part: int) -> Floats:
        """The cost as a quadratic form in the targets, the last first, then the skeleton values."""
        own, slots = self.constraints[part], self.slots
        size = slots + len(self.node_ids)
        coupling = self.coupling[: len(own.stiffness)]
        pull = own.stiffness @ coupling
        aimed = -pull[own.targets][::-1]
        matrix = np.zeros((size, size))
        matrix[slots:, slots:] = self.schur + coupling.T @ pull
        matrix[slots - len(aimed) : slots, slots:] = aimed
        matrix[slots:, slots - len(aimed) : slots] = aimed.T
        return matrix


class Condenser:
    """Eliminates the inside of blocks that have one layout and one skeleton."""

    def __init__(self, pattern: sparse.csr_array, skeleton: Mask) -> None:
        self.outer, self.inner = np.flatnonzero(skeleton), np.flatnonzero(~skeleton)
        place = np.where(skeleton, np.cumsum(skeleton), np.cumsum(~skeleton)) - 1
        rows = np.repeat(np.arange(len(skeleton)), np.diff(pattern.indptr))
        columns = pattern.indices

        def entries(chosen: Mask) -> tuple[Integers, Integers, Integers]:
            return np.flatnonzero(chosen), place[rows[chosen]], place[columns[chosen]]

        self._band = entries(~skeleton[rows] & ~skeleton[columns] & (rows >= columns))
        self._cross = _, across, down = entries(skeleton[rows] & ~skeleton[columns])
        shape = len(self.outer), len(self.inner)
        starts = np.searchsorted(across, np.arange(shape[0] + 1))
        self._links = sparse.csr_array((np.zeros(len(down)), down, starts), shape)
        self._rim = entries(skeleton[rows] & skeleton[columns])
        self._width = int(np.max(self._band[1] - self._band[2], initial=_THINNEST_SLAB))

    def condense(self, energy: Floats, moments: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """E, S, W and Q from the entries of the block's stiffness matrix."""
        inner, outer = len(self.inner), len(self.outer)
        slabs = np.zeros((-(-inner // self._width), self._width, outer + moments.shape[1]))
        inside = slabs.reshape(-1, slabs.shape[2])[:inner]
        slots, rows, columns = self._cross
        self._links.data = energy[slots]
        inside[columns, rows] = -self._links.data
        inside[:, outer:] = held = moments[self.inner]
        if inner:
            self._solve_inside(energy, slabs)
        schur, products = (self._links @ inside)[:, :outer], held.T @ inside
        slots, rows, columns = self._rim
        schur[rows, columns] += energy[slots]
        extension = np.empty((inner + outer, inside.shape[1]))
        extension[self.inner], extension[self.outer] = inside, 0
        extension[self.outer, np.arange(outer)] = 1
        coupling = moments[self.outer].T + products[:, :outer]
        return extension, (schur + schur.T) / 2, coupling, products[:, outer:]

    def _solve_inside(self, energy: Floats, result: Floats) -> None:
        """In place, by Cholesky on dense slabs, since LAPACK solves a band column by column."""
        slots, rows, columns = self._band
        width, size = self._width, len(self.inner)
        slab_of = rows // width
        strips = np.zeros((slab_of[-1] + 1, width, 2 * width))  # each slab's rows, to its end
        strips[slab_of, rows % width, columns - (slab_of - 1) * width] = energy[slots]
        strips[-1, :, width:][np.diag_indices(width)] += np.arange(width) > (size - 1) % width
        # Transposes of C-ordered arrays are what BLAS works on in place.
        factors: list[Floats] = []
        for number, (strip, part) in enumerate(zip(strips, result, strict=True)):
            link, own = strip[:, :width], strip[:, width:]
            if number:
                link[:] = blas.dtrsm(1.0, factors[-1], link, side=1, lower=1, trans_a=1)
                own -= link @ link.T
                part -= link @ result[number - 1]
            factors.append(lapack.dpotrf(own, lower=1, clean=0)[0])
            blas.dtrsm(1.0, factors[-1], part.T, side=1, lower=1, trans_a=1, overwrite_b=1)
        for number in reversed(range(len(strips))):
            if number + 1 < len(strips):
                result[number] -= strips[number + 1, :, :width].T @ result[number + 1]
            blas.dtrsm(1.0, factors[number], result[number].T, side=1, lower=1, overwrite_b=1)


def skeleton_of(block: Block) -> Mask:
    """A block's shared and given nodes; at least one, so that its inside is not singular."""
    skeleton = (block.sharing > 1) | block.given
    skeleton[0] |= not skeleton.any()
    return skeleton


def independent_count(gram: Floats) -> int:
    """How many of the leading moments the block's inside can meet at once.

    Under strong anisotropy the modes vary along one axis only, and soon use up its nodes.
    """
    count, scaled = len(gram), gram / _scale(gram)
    while count > 1 and not lapack.dsyev(scaled[:count, :count], compute_v=0)[0][0] > _INDEPENDENT:
        count -= 1
    return count


def constraints_of(gram: Floats, first: int, relaxed: bool) -> tuple[Constraints, Constraints]:
    """V¹ constrains the moments of ψ. V² constrains those of ψ and of ξ, and aims at the latter."""
    stiffness = _inverse(gram[:first, :first] + relaxed * np.eye(first))
    second = Constraints(_inverse(gram), slice(first, len(gram)))
    return Constraints(stiffness, slice(0, first)), second


def _scale(gram: Floats) -> Floats:
    root = np.sqrt(gram.diagonal()) + 1e-150
    return root * root[:, None]


def _inverse(gram: Floats) -> Floats:
    values, vectors, _ = lapack.dsyev(gram / _scale(gram))
    return (vectors / values) @ vectors.T / _scale(gram)
