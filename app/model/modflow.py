"""The flow of `[modflow]`: a model's face flows, interpolated linearly across each of its cells.

That is the lowest Raviart–Thomas field. Its divergence is constant in a cell, and is the water of
the cell's packages, its storage and its imbalance, which are spread evenly over it.
"""

import functools

import numpy as np
from scipy import sparse

from app.case import schema
from app.model.geometry import Geometry
from app.model.medium import CellWater, DarcyFlow
from app.model.pumping import Pumping
from app.readers.modflow6.balance import cell_gains, face_flows, imbalance
from app.readers.modflow6.results import StepFlows
from app.readers.text import ReadError
from app.runtime.arrays import Floats, Integers
from app.runtime.errors import RunError, agreed
from meshes.grid import lattice_index, lattice_number

_BRIEF = 1e-9  # of the run: a shorter span is rounding


def flow_cells(geometry: Geometry) -> Integers:
    """The model's cell in which each of this rank's lies."""
    assert geometry.grid
    return geometry.grid.uncut.locate(geometry.partition.cells.centres)[0]


def spans_of(modflow: schema.Modflow, end: float) -> Pumping:
    """When each of the model's flows holds, up to the end. The last one is held."""
    model, switches, flows = modflow.flow, list[float](), [0]
    for time, flow in zip(model.ends, model.order[1:], strict=False):
        if time < end * (1 - _BRIEF) and flow != flows[-1]:
            switches.append(time)
            flows.append(flow)
    strongest = frozenset({flows[-1]} | (model.strongest & set(flows)))
    return Pumping(np.empty((max(flows) + 1, 0)), tuple(switches), tuple(flows), strongest)


class ModflowFlows:
    """Each flow of the model on this rank's cells. It is read when it is asked for."""

    def __init__(self, modflow: schema.Modflow, geometry: Geometry, porosity: Floats) -> None:
        self._porosity = porosity
        self._model, self._geometry, self._cells = modflow.flow, geometry, flow_cells(geometry)
        self._vapour = (
            modflow.flow.evaporating if modflow.evaporation == schema.LEAVES else frozenset()
        )
        assert geometry.grid
        grid, own = geometry.grid.uncut, geometry.partition.cells
        index = lattice_index(self._cells, grid.cells)
        low, self._axes = grid.offsets(index), grid.axes
        self._widths = grid.offsets(index + 1) - low
        corners = (own.points[own.corners] - grid.origin) @ grid.axes.T
        self._shares = (corners - low[:, None]) / self._widths[:, None]  # across the model's cell
        self._read = functools.lru_cache(2)(self._read_now)

    def _read_now(self, number: int) -> tuple[StepFlows, Floats]:
        with agreed(self._geometry.partition.comm):
            try:
                own = self._model.results.flows(self._model.flows[number].step)
                return own, self._model.thickness(number, own)
            except ReadError as error:
                raise RunError(f"modflow.folder: {error}") from None

    def thickness(self, number: int) -> Floats:
        """The saturated one of a map; in 3D that over the height of the layer in the mesh."""
        found = self._read(number)[1][self._cells]
        return found / self._widths[:, 2] if self._model.dimension == 3 else found

    def head(self, number: int) -> Floats:
        """At the owned nodes. Each corner of a model's cell has the mean of the wet cells there."""
        own, domain, size = self._read(number)[0], self._geometry.domain, self._model.dimension
        is_wet, cells = own.thickness > 0, self._model.grid.cells[:size]
        shifts, nodes = lattice_index(np.arange(2**size), (2,) * size), tuple(n + 1 for n in cells)
        corners = lattice_number(
            lattice_index(np.arange(len(is_wet)), cells)[:, None] + shifts, nodes
        )
        counts, sums = (
            np.bincount(corners[is_wet].ravel(), weights, corners.max() + 1)
            for weights in (None, own.head[is_wet].repeat(2**size))
        )
        heads = np.divide(sums, counts, out=np.full(len(sums), np.nan), where=counts > 0)
        hats = np.where(shifts, self._shares[:, :, None], 1 - self._shares[:, :, None]).prod(axis=3)
        values = np.einsum("cik,ck->ci", hats, heads[corners[self._cells]]).ravel()
        known = np.isfinite(values)
        counts, sums = (
            domain.sum_at_nodes(domain.cell_nodes.ravel()[known], part[known])[: domain.owned_count]
            for part in (np.ones(len(values)), values)
        )
        return np.divide(sums, counts, out=np.full(len(sums), np.nan), where=counts > 0)

    def flow(self, number: int) -> DarcyFlow:
        """The true pore velocity, and the water that comes and goes."""
        model, domain, size = self._model, self._geometry.domain, self._model.dimension
        own, thickness, volumes = (
            self._read(number)[0],
            self.thickness(number),
            self._widths.prod(axis=1),
        )
        lower, upper = face_flows(model.grid, own.links)[:size, :, self._cells].transpose(1, 2, 0)
        flows = lower[:, None] + self._shares * (upper - lower)[:, None]
        areas = (thickness * volumes)[:, None] / self._widths
        areas[:, 2:] /= thickness[:, None]
        velocity = flows / (areas * self._porosity[:, None])[:, None] @ self._axes

        def per_volume(cells: Integers, flows: Floats) -> Floats:
            return np.bincount(cells, flows, len(model.is_active))[self._cells] / volumes

        def at_nodes(density: Floats) -> Floats:
            return domain.sum_around_nodes(density * domain.cell_volumes) / 2**size

        entering, packages, none = {}, {}, (np.empty(0, np.int64), np.empty(0))
        for name in model.types:
            cells, rates = own.packages.get(name, none)
            entering[name], leaving = (per_volume(cells, np.maximum(s * rates, 0)) for s in (1, -1))
            packages[name] = at_nodes(entering[name]), at_nodes(leaving)
        gains = cell_gains(model.grid, own.storage), imbalance(model.grid, own)
        storage, lacking = (at_nodes(gain[self._cells] / volumes) for gain in gains)
        water = CellWater(thickness, packages, entering, storage, lacking, self._vapour)
        wells = sparse.csr_array((0, domain.owned_count)), np.empty(0)
        return DarcyFlow(
            velocity, frozenset({*self._geometry.sides, "other"}), None, {}, None, *wells, water
        )
