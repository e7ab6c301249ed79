"""The model of some scenarios on one Krylov space.

With ℓ = τ (E + τK)⁻¹b and c = Qᵀℓ for each load g(t) b, x = x₀ + Q y and

    y′ = −(H⁻¹ − I) y/τ + H⁻¹c g(t)/τ.

A load that changes given values is lifted by its ℓ. Then c = H⁻¹QᵀZℓ, and x gains (ℓ − Q c) g(t),
so that g′ is never needed and a jump in g is one in x.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from app.discrete.budget import MassBudget
from app.krylov.arnoldi import Arnoldi, Projection, padded
from app.krylov.exponential import SmallSystem
from app.krylov.resolvent import dissipation, weighed
from app.linalg.basis import OrthonormalBasis
from app.linalg.piecewise import Piecewise
from app.runtime.arrays import Floats

_AT_ONCE = 16  # vectors that a matrix is applied to
_RECENT = 3  # rounds whose vectors stand for what the space lacks
_FAST = np.array([10, 13.7, 19.3])  # times the vectors over the span: frequencies that it lacks


@dataclass(frozen=True, eq=False)
class Start:
    """The vector that a load adds to the space, and its lifting if it has one."""

    vector: Floats
    lifting: Floats | None


class ReducedModel:
    """A state is given by its coordinates: in the fixed vectors (x₀ and liftings), then in V."""

    def __init__(
        self,
        budget: MassBudget,
        states: Floats,
        starts: list[Start],
        amplitudes: list[list[Piecewise]],
        shift: float,
        begin: float,
        horizon: float,
        agree: Callable[[bool], bool],
    ) -> None:
        """`states` has a column per scenario, and `amplitudes` a list, with one per start."""
        self.system, self._budget, self._begin = budget.system, budget, begin
        self._amplitudes, self._shift = amplitudes, shift
        self._span = float(np.ptp(amplitudes[0][0].edges)) if starts else 0.0
        weigh = functools.partial(weighed, self.system, span=horizon)
        self.arnoldi = Arnoldi(OrthonormalBasis(self.system.comm, len(states), weigh), agree)
        self._start_coordinates = [self.arnoldi.add(own.vector) for own in starts]
        self._lifted = [number for number, own in enumerate(starts) if own.lifting is not None]
        self._fixed = np.column_stack(
            [states, *(o.lifting for o in starts if o.lifting is not None)]
        )
        self._rows = np.empty((self.system.functionals.shape[0] + 2, 0))
        self._gram = np.empty((0, 0))

    @property
    def size(self) -> int:
        """The number of coordinates."""
        return self._fixed.shape[1] + self.arnoldi.basis.size

    def coordinates(self, steps: int, times: Floats, integrals: bool = False) -> Floats:
        """Those of x, or of its integral since the start, by scenario, time and vector.

        They are for the space of the first so many steps.
        """
        scenarios, fixed, size = (
            len(self._amplitudes),
            self._fixed.shape[1],
            self.arnoldi.basis.size,
        )
        found = np.zeros((scenarios, len(times), fixed + size))
        found[range(scenarios), :, range(scenarios)] = times - self._begin if integrals else 1
        if not steps:
            return found
        projection, inverse, inputs = self._projected(steps)
        space, matrix = projection.space, inverse - np.eye(steps)
        small = SmallSystem(matrix / self._shift, inverse @ inputs / self._shift, self._span)
        for own, amplitudes in zip(found, self._amplitudes, strict=True):
            amplitudes = [g.integrated() for g in amplitudes] if integrals else amplitudes
            y = small.response(amplitudes, times)
            for place, number in enumerate(self._lifted, scenarios):
                own[:, place] = amplitudes[number](times)
                y = y - np.outer(inputs[:, number], own[:, place])
            own[:, fixed:] = (space @ y).T
        return found

    def _projected(self, steps: int) -> tuple[Projection, Floats, Floats]:
        """The projection, H⁻¹, and each load's c."""
        projection = self.arnoldi.projection(steps, self._measured()[-1, self._fixed.shape[1] :])
        inverse = np.linalg.inv(projection.matrix)
        inputs = projection.space.T @ padded(self._start_coordinates, self.arnoldi.basis.size)
        inputs[:, self._lifted] = inverse @ inputs[:, self._lifted]
        return projection, inverse, inputs

    def fast_waves(self, steps: int, times: Floats) -> tuple[Floats, Floats]:
        """The waves that jumps in the data may start, and that the space is too slow for.

        The model's residual is (I + τA)(Z Q − Q H) H⁻¹(y − c g)/τ. A jump Δg thus leaves the error
        (Z Q − Q H) H⁻¹c Δg in modes that are much faster than 1/τ. It fades as the space's latest
        vectors lose energy. Gives that error's energy norm by scenario and time, and what a unit of
        it shows in ‖u‖ and at each probe.
        """
        projection, inverse, inputs = self._projected(steps)
        missed, fixed = projection.defect @ inverse @ inputs, self._fixed.shape[1]
        sizes = np.linalg.norm(missed, axis=0)
        latest = np.hstack(
            [missed / np.maximum(sizes, 1e-300), projection.space[:, -_RECENT * len(sizes) :]]
        )
        latest = np.pad(latest.T, ((0, 0), (fixed, 0)))
        decay = max(dissipation(self.system, self.vectors(latest)).mean(), 0)
        rates = decay + 1j * _FAST * steps / self._span
        rings = [[_ringing(g, rates, times) for g in own] for own in self._amplitudes]
        shown = np.delete(self.readings(latest), 1, axis=-1)
        return np.linalg.norm(sizes[:, None] * rings, axis=1), np.sqrt(np.mean(shown**2, axis=0))

    def vectors(self, coordinates: Floats) -> Floats:
        """The states that have these rows of coordinates, a column each."""
        fixed = self._fixed.shape[1]
        with self.arnoldi.basis.columns() as columns:
            found = columns[:, : coordinates.shape[1] - fixed] @ coordinates[:, fixed:].T
        return found + self._fixed @ coordinates[:, :fixed].T

    def readings(self, coordinates: Floats) -> Floats:
        """For each row of coordinates: ‖u‖, ∫u and each curve."""
        size = coordinates.shape[-1]
        rows, gram = self._measured()[1:-1, :size], self._gram[:size, :size]
        squares = np.einsum("...j,...j->...", coordinates @ gram, coordinates)
        return np.concatenate([np.sqrt(np.abs(squares))[..., None], coordinates @ rows.T], axis=-1)

    def masses(self, coordinates: Floats) -> Floats:
        """The mass held, for the rows of coordinates on the last axis."""
        return coordinates @ self._measured()[0, : coordinates.shape[-1]]

    def energies(self, coordinates: Floats) -> Floats:
        """The energy, likewise."""
        equation = self.system.equation
        self._measured()
        gram = self._gram
        if equation.fields > 1 or equation.storage != equation.mass:
            weigh = functools.partial(weighed, self.system, span=None)
            gram = self._extended(np.empty((0, 0)), weigh, len(self._fixed), not equation.terms)
        size = coordinates.shape[-1]
        return np.einsum("...j,...j->...", coordinates @ gram[:size, :size], coordinates)

    def _measured(self) -> Floats:
        """Bring up to date each vector's mass, ∫u, curves and balance, and all L² products."""
        system, equation, size = self.system, self.system.equation, len(self.system.given)
        known, fixed = len(self._gram), self._fixed.shape[1]
        if known == fixed + self.arnoldi.basis.size:
            return self._rows
        with self.arnoldi.basis.columns() as columns:
            new = [self._fixed[:, known:], *_blocks(columns[:, max(known - fixed, 0) :])]
            rows = [self._functionals(block) for block in new if block.shape[1]]
        self._rows = np.hstack([self._rows, system.comm.allreduce(np.hstack(rows))])
        orthonormal = equation.fields == 1 and equation.storage == equation.mass
        self._gram = self._extended(self._gram, equation.mass.__matmul__, size, orthonormal)
        return self._rows

    def _functionals(self, block: Floats) -> Floats:
        u, *others = fields = np.split(block, self.system.equation.fields)
        found, balance = self.system.measured(fields), self._budget.balance(self._shift, u, others)
        return np.vstack([found[0], (self.system.functionals @ u)[0], found[1:], balance])

    def _extended(
        self, gram: Floats, weigh: Callable[[Floats], Floats], rows: int, orthonormal: bool
    ) -> Floats:
        """The products (x, W y) of these first rows of all vectors, given the older ones."""
        fixed, known = self._fixed[:rows], len(gram)
        count, weighed_fixed = fixed.shape[1], weigh(fixed)
        with self.arnoldi.basis.columns() as columns:
            gram = np.pad(gram, (0, count + columns.shape[1] - known))
            if not known:
                gram[:count, :count] = self.system.comm.allreduce(fixed.T @ weighed_fixed)
            first = max(known - count, 0)
            for block in _blocks(columns[:rows, first:]):
                last = first + block.shape[1]
                if orthonormal:
                    inner = np.eye(last)[:, first:] * (self.system.comm.rank == 0)
                else:
                    inner = columns[:rows, :last].T @ weigh(block)
                found = self.system.comm.allreduce(np.vstack([weighed_fixed.T @ block, inner]))
                gram[: count + last, count + first : count + last] = found
                gram[count + first : count + last, : count + last] = found.T
                first = last
        return gram


def _blocks(columns: Floats) -> list[Floats]:
    return [columns[:, first : first + _AT_ONCE] for first in range(0, columns.shape[1], _AT_ONCE)]


def _ringing(amplitude: Piecewise, rates: np.ndarray, times: Floats) -> Floats:
    """|Σ Δg_j exp(−λ(t − t_j))| over the jumps before each time, for the worst of these λ."""
    starts, heights = amplitude.rises()
    sums = np.outer(heights, np.ones_like(rates))
    for number, gap in enumerate(np.diff(starts)):
        sums[number + 1] += sums[number] * np.exp(-rates * gap)
    last = np.maximum(starts.searchsorted(times) - 1, 0)
    return np.abs(sums[last] * np.exp(-np.outer(times - starts[last], rates))).max(axis=1)
