"""The solve of a step,  S⁻¹(b − Σ K_j x_j),  with the products S⁻¹K_j formed once where it pays."""

from collections.abc import Sequence

import numpy as np

from app.linalg.matrix import Matrix, dense_product, is_dense
from app.linalg.solvers import Solver
from app.runtime.arrays import Floats, Mask

COLUMNS_AT_FULL_SPEED = 12  # with fewer, a dense product waits on memory
_SAME = 1e-15  # relative: the rounding of one product


class Response:
    """That map for one S. The right side is 0 at the given unknowns, whose rows S has pinned."""

    def __init__(self, solver: Solver, matrices: Sequence[Matrix], given: Mask) -> None:
        self.solver, self._matrices, self._given = solver, matrices, given
        self._products: list[Floats | None] | None = None
        self._known: tuple[Floats, Floats] | None = None  # the last load, and S⁻¹ of it

    def expect(self, calls: int, columns: int) -> None:
        """Form the products if so many calls, with so many columns, repay them."""
        spared = calls * max(columns, COLUMNS_AT_FULL_SPEED)
        cost = len(self._given) * sum(map(bool, self._matrices))
        if self._products is None and is_dense(self.solver.mat) and spared > cost:
            self._products = [self._product(own) if own else None for own in self._matrices]

    def _product(self, matrix: Matrix) -> Floats:
        entries = matrix.shared().getDenseArray(readonly=True)
        return self.solver.solve(np.multiply(entries, ~self._given[:, None], order="F"))

    def __call__(self, load: Floats, fields: Sequence[Floats]) -> Floats:
        """For b and each x_j. It uses b up."""
        if self._products is None:
            for matrix, field in zip(self._matrices, fields, strict=True):
                if matrix:
                    load -= matrix @ field
            load[self._given] = 0
            return self.solver.solve(load)
        load[self._given] = 0
        result = self._solved(load)
        for product, field in zip(self._products, fields, strict=True):
            if product is not None:
                result -= dense_product(product, field)
        return result

    def _solved(self, load: Floats) -> Floats:
        """A load g(t) b is a multiple of the last one, and needs no solve."""
        if not load.any():
            return load
        if self._known and self._known[0].shape == load.shape:
            known, solved = self._known
            peaks = np.abs(known).argmax(axis=0), np.arange(load.shape[1])
            factors = load[peaks] / np.where(known[peaks], known[peaks], 1)
            if (np.abs(load - factors * known) <= _SAME * np.abs(load[peaks])).all():
                return factors * solved
        self._known = load, self.solver.solve(load)
        return self._known[1].copy(order="F")
