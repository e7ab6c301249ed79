"""Initial values, sources and side data on the fine nodes, with the mass that their cells hold.

A formula is taken at the nodes where that gives its integral. A smooth one that nearly does is
scaled to it, so that its error falls evenly as the mesh is refined. Any other is integrated.
"""

import ast
import functools
from collections.abc import Callable, Sequence

import numpy as np
import ufl
from mpi4py import MPI

from app.case.formula import Formula
from app.case.schema import Field, Regions
from app.fine.boundary import Boundary
from app.linalg.matrix import Matrix
from app.model.quadrature import Quadrature
from app.model.sampling import FieldSampler
from app.runtime.arrays import Floats
from forms import transport

_SAME_MASS, _ROUNDING = 1e-3, 1e-12  # of ∫|f|
_SAME_SMOOTH_START = 1e-2
_SCALED_UP_TO = 0.1  # a smooth formula whose mass is further off is integrated instead
_RESOLVED = 0.03  # of ∫|f|: how far the loads of the nodal values may be from the true ones
_PIECES_PER_STEP = 400

type _InTime = Callable[[float], Floats]


class NodalData:
    """Puts data on the owned nodes. With `plain`, formulas are only ever interpolated."""

    def __init__(
        self,
        sampler: FieldSampler,
        boundary: Boundary,
        mass: Matrix,
        plain: bool,
        weight: Floats | None = None,
        always_scaled: bool = False,
    ) -> None:
        """`mass` is that of the `weight` per cell, by which every integral is multiplied.

        Sources that are `always_scaled` have an error that falls evenly on all meshes.
        """
        self._weight, self._same_mass = weight, _ROUNDING if always_scaled else _SAME_MASS
        self.sampler, self.boundary, self._mass, self._plain = sampler, boundary, mass, plain
        self.domain = domain = boundary.domain
        cells = domain.partition.cells
        self._cells = Quadrature(
            domain.comm, cells.points, cells.corners, domain.dimension, domain.cell_volumes, weight
        )
        self._volumes = (mass @ np.ones((domain.owned_count, 1)))[:, 0]

    def initial(self, field: Field, bounded: bool) -> Floats:
        """u₀. An average stays within the formula's range, which a projection would not."""
        nodal = self._interpolated(field, 0.0)
        if not self._may_integrate(field):
            return nodal
        smooth = self._smooth_error(self._cells, field, 0.0)
        if smooth is not None and smooth <= _SAME_SMOOTH_START:
            return nodal
        loads, size = self._integrated(self._cells, field, 0.0)
        if self._has_mass(self._volumes, nodal, loads, size):
            return nodal
        if smooth is None and not _jumps(field):  # the bounds doubt it, so ask the integrals
            misfit = self._total(np.abs(loads - (self._mass @ nodal[:, None])[:, 0])) / size
            smooth = misfit if misfit <= _RESOLVED else None
        if smooth is None or smooth > _SCALED_UP_TO or bounded:
            return loads / self._volumes
        return self._scaled(self._volumes, nodal, loads)

    def source(self, field: Field, times: Sequence[float], bounded: bool) -> _InTime:
        """The load (f, ψ) as a function of time."""

        def weigh(values: Floats) -> Floats:
            return (self._mass @ values[:, None])[:, 0]

        def load(time: float) -> Floats:
            if bounded and (own := self._within_cells(field, time)) is not None:
                return own
            return weigh(nodal(time))

        nodal = functools.partial(self._interpolated, field)
        return self._chosen(self._cells, weigh, field, nodal, times) or load

    def _within_cells(self, field: Field, time: float) -> Floats | None:
        """A jump's own load. Interpolated, it would reach past the reaction that balances it."""
        if self._may_integrate(field):
            return self._integrated(self._cells, field, time)[0] if _jumps(field) else None
        return self._cell_loads(field, time) if field.is_cellwise else None

    def on_side(self, side: int, is_value: bool, field: Field, times: Sequence[float]) -> _InTime:
        """A side's value or flux at the side nodes, as a function of time."""
        boundary, domain = self.boundary, self.domain
        chosen, areas = boundary.data_nodes[side], boundary.areas[side]
        points = domain.node_points[boundary.nodes[chosen]]

        def nodal(time: float, at: Floats = points) -> Floats:
            values = np.zeros(len(chosen))
            values[chosen] = self.sampler.at_points(field, at, time)
            return values

        continuous_value = is_value and not _jumps(field)
        has_area = domain.dimension > 1 and not boundary.sides[side].is_zone
        if (
            not has_area
            or not self._may_integrate(field)
            or (continuous_value and field.varies_in_time)
        ):
            return nodal
        cells = domain.partition.cells
        corners = cells.facet_nodes(boundary.sides[side].facets)
        sizes = np.linalg.norm(np.ptp(cells.points[corners], axis=1), axis=1)
        facets = Quadrature(
            domain.comm, cells.points, corners, domain.dimension - 1, sizes ** (cells.dimension - 1)
        )

        def everywhere(time: float) -> Floats:
            """Also at a corner whose value another side gives, since this side's mass has it."""
            assert isinstance(field.value, Formula)
            nodal(time)
            values = field.value(domain.node_points[boundary.nodes], time)
            return boundary.spread(np.where(np.isfinite(values), values, 0))

        weigh = functools.partial(np.multiply, boundary.spread(areas))
        if continuous_value:  # it holds at the nodes, unless they miss a good part of it
            exact = self._integrated(facets, field, 0.0)
            if self._has_mass(boundary.spread(areas), everywhere(0.0), *exact, _SCALED_UP_TO):
                return nodal
        loads = self._chosen(facets, weigh, field, everywhere, times)
        if loads is None:
            return nodal
        weights = chosen / np.where(chosen, areas, 1)
        return lambda time: loads(time)[boundary.nodes] * weights

    def _chosen(
        self,
        over: Quadrature,
        weigh: Callable[[Floats], Floats],
        field: Field,
        nodal: _InTime,
        times: Sequence[float],
    ) -> _InTime | None:
        """Loads with the right mass, unless the values at the nodes will do for the whole run.

        `weigh` turns values at the nodes into loads.
        """
        if not self._may_integrate(field):
            return None
        errors = [self._smooth_error(over, field, time) for time in times]
        rough = _jumps(field) or None in errors
        if (worst := np.inf if rough else max(error or 0 for error in errors)) <= self._same_mass:
            return None
        sizes = weigh(np.ones(self.domain.owned_count))

        def loads(values: Floats, integrated: Floats) -> Floats:
            if worst > _SCALED_UP_TO:
                return integrated
            return weigh(self._scaled(sizes, values, integrated))

        def smooth_loads(time: float) -> Floats:
            return self._at_nodes(over, over.smooth_moments(as_formula(field), time).values)

        if field.varies_in_time and not rough:
            return lambda t: loads(nodal(t), smooth_loads(t))
        if field.varies_in_time:
            return lambda t: loads(nodal(t), self._integrated(over, field, t, _PIECES_PER_STEP)[0])
        values, (integrated, size) = nodal(0.0), self._integrated(over, field, 0.0)
        if self._has_mass(sizes, values, integrated, size, self._same_mass):
            return None
        steady = loads(values, integrated)
        return lambda _: steady

    def _scaled(self, sizes: Floats, nodal: Floats, loads: Floats) -> Floats:
        """The values at the nodes, changed in proportion until they hold the mass of the loads."""
        missing, held = self._total(loads - sizes * nodal), self._total(sizes * np.abs(nodal))
        return nodal + np.abs(nodal) * (missing / held if held else 0)

    def _may_integrate(self, field: Field) -> bool:
        """A test for equality holds on no volume, so it can only mean the nodes."""
        formulas = field.formulas
        in_space = any(formula.variables - {"t"} for formula in formulas)
        return in_space and not self._plain and not _compares(formulas, (ast.Eq, ast.NotEq))

    def _smooth_error(self, over: Quadrature, field: Field, time: float) -> float | None:
        value = field.value
        return over.interpolation_error(value, time) if isinstance(value, Formula) else None

    def _interpolated(self, field: Field, time: float) -> Floats:
        """Cell values are averaged onto the nodes, which keeps their integral."""
        domain = self.domain
        if not field.is_cellwise:
            return self.sampler.at_points(field, domain.node_points[: domain.owned_count], time)
        return self._cell_loads(field, time) / self._volumes

    def _cell_loads(self, field: Field, time: float) -> Floats:
        data = self.sampler.cell_data(field, time)
        values = self.domain.cell_function(data if self._weight is None else self._weight * data)
        return self.domain.integrate(transport.mass(values, 1, ufl.TestFunction(self.domain.space)))

    def _integrated(
        self, over: Quadrature, field: Field, time: float, *most: int
    ) -> tuple[Floats, float]:
        """(f, ψ) at the owned nodes, and ∫|f|."""
        domain, regions = self.domain, self.sampler.geometry.regions
        parts = field.value.regions if isinstance(field.value, Regions) else {"": field}
        values, size = np.zeros(over.corners.shape), 0.0
        for name, part in parts.items():
            within = regions[name] if isinstance(field.value, Regions) else True
            found = over.moments(as_formula(part), time, within, *most)
            values, size = values + found.values, size + found.size
        return self._at_nodes(over, values), domain.comm.allreduce(size)

    def _at_nodes(self, over: Quadrature, moments: Floats) -> Floats:
        return self.domain.nodal(over.corners.ravel(), moments.ravel())

    def _has_mass(
        self, sizes: Floats, nodal: Floats, loads: Floats, size: float, within: float = _SAME_MASS
    ) -> bool:
        """A source beside a sink must have both, so the integral of |f| counts too."""
        net, gross = self._total(sizes * nodal - loads), self._total(sizes * np.abs(nodal)) - size
        return max(abs(net), abs(gross)) <= within * size

    def _total(self, values: Floats) -> float:
        return float(self.domain.comm.allreduce(values.sum(), MPI.SUM))


def as_formula(field: Field) -> Formula:
    """A number or a formula, as a formula."""
    if isinstance(field.value, Formula):
        return field.value
    assert isinstance(field.value, float)
    return Formula(repr(field.value), frozenset(), ast.Constant(field.value))


def _jumps(field: Field) -> bool:
    return _compares(field.formulas, (ast.cmpop,))


def _compares(formulas: list[Formula], kinds: tuple[type, ...]) -> bool:
    """Whether there is a comparison of such a kind in x, y or z."""
    return any(
        any(isinstance(op, kinds) for op in node.ops)
        and any(
            isinstance(name, ast.Name) and name.id in ("x", "y", "z") for name in ast.walk(node)
        )
        for formula in formulas
        for node in ast.walk(formula.tree)
        if isinstance(node, ast.Compare)
    )
