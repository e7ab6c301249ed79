"""Bilinear elements on a rectangle. Nodes are numbered with x fastest; cell fields are [y, x]."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

# On the unit interval, with the test function's row: (u, w), (u', w') and (u', w).
_MASS = np.array([[2, 1], [1, 2]]) / 6
_STIFFNESS = np.array([[1, -1], [-1, 1]])
_SLOPE = np.array([[-1, 1], [-1, 1]]) / 2


@dataclass(frozen=True)
class Box:
    size: tuple[float, float]
    cells: tuple[int, int]

    @property
    def spacing(self):
        return np.divide(self.size, self.cells)

    @property
    def nodes(self):
        """The node numbers, as [y, x]."""
        nx, ny = self.cells
        return np.arange((nx + 1) * (ny + 1)).reshape(ny + 1, nx + 1)

    @property
    def points(self):
        y, x = np.indices(self.nodes.shape).reshape(2, -1)
        return x * self.spacing[0], y * self.spacing[1]

    @property
    def centres(self):
        y, x = np.indices(self.cells[::-1]) + 0.5
        return x * self.spacing[0], y * self.spacing[1]

    def mass(self, weight=1.0):
        return self._assemble(weight, self.spacing.prod() * np.kron(_MASS, _MASS))

    def stiffness(self, kappa):
        hx, hy = self.spacing
        element = hy / hx * np.kron(_MASS, _STIFFNESS) + hx / hy * np.kron(_STIFFNESS, _MASS)
        return self._assemble(kappa, element)

    def convection(self, velocity):
        (hx, hy), (ax, ay) = self.spacing, velocity
        along_x = self._assemble(ax, hy * np.kron(_MASS, _SLOPE))
        return along_x + self._assemble(ay, hx * np.kron(_SLOPE, _MASS))

    def value_at(self, u, point):
        hats = [
            np.maximum(0, 1 - abs(nodes - at) / width)
            for nodes, at, width in zip(self.points, point, self.spacing, strict=True)
        ]
        return u @ (hats[0] * hats[1])

    def with_its_mass(self, function):
        """Values at the nodes, scaled to the function's integral if they miss ∫f or ∫|f|."""
        roots, weights = np.polynomial.legendre.leggauss(60)
        x, y = np.meshgrid(*((roots + 1) * size / 2 for size in self.size))
        inside = function(x, y) * np.prod(self.size) / 4
        exact, gross = weights @ inside @ weights, weights @ abs(inside) @ weights
        values, volumes = function(*self.points), self.mass().sum(axis=1)
        missing, held = exact - volumes @ values, volumes @ abs(values)
        if max(abs(missing), abs(held - gross)) <= 1e-3 * gross:
            return values
        return values + abs(values) * missing / held

    def _assemble(self, coefficient, element):
        n = self.nodes
        corners = np.stack([n[:-1, :-1], n[:-1, 1:], n[1:, :-1], n[1:, 1:]], -1).reshape(-1, 4)
        values = np.outer(np.broadcast_to(coefficient, self.cells[::-1]), element)
        where = np.repeat(corners, 4, axis=1).ravel(), np.tile(corners, 4).ravel()
        return sparse.csr_array((values.ravel(), where), shape=(n.size, n.size))
