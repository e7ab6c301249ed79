"""The flow of `[modflow]`: a model's face flows, interpolated linearly across each of its cells.

That is the lowest Raviart–Thomas field. Its divergence is constant in a cell, and is the water of
the cell's packages, its storage and its imbalance, which are spread evenly over it.
"""

import functools
import itertools
import math
from collections.abc import Iterator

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
_CHANGE, _MOST_PARTS = 0.02, 32  # of the saturated volume, in one part of a step

type _Part = tuple[int, tuple[float, float]]  # a flow, and a span of its step from 0 to 1


def flow_cells(geometry: Geometry) -> Integers:
    """The model's cell in which each of this rank's lies."""
    assert geometry.grid
    return geometry.grid.uncut.locate(geometry.partition.cells.centres)[0]


def _parts(case: schema.Case) -> Iterator[tuple[float, _Part]]:
    """When each part of a saved step begins. One in which the water table moves far has several.

    Equal steps could not land on those, so their runs keep the steps whole.
    """
    assert case.modflow
    model, last = case.modflow.flow, None
    for (start, end), flow in zip(itertools.pairwise((0, *model.ends)), model.order, strict=True):
        wanted = math.ceil(model.flows[flow].change / _CHANGE) if case.solve.tolerance else 1
        shares = np.linspace(0, 1, 1 + min(max(wanted, 1), _MOST_PARTS)).tolist()
        for part in itertools.pairwise(shares) if flow != last else ():
            yield float(f"{start + part[0] * (end - start):.12g}"), (flow, part)
        last = flow


class ModflowFlows:
    """Each flow of the model on this rank's cells. It is read when it is asked for."""

    def __init__(self, case: schema.Case, geometry: Geometry, porosity: Floats) -> None:
        modflow, end = case.modflow, case.time.end * (1 - _BRIEF)
        assert modflow
        starts, self._parts = zip(*(own for own in _parts(case) if own[0] < end), strict=True)
        strongest = {n for n, own in enumerate(self._parts) if own[0] in modflow.flow.strongest}
        numbers = tuple(range(len(starts)))
        rates, strongest = np.empty((len(starts), 0)), strongest | {numbers[-1]}
        self.pumping = Pumping(rates, starts[1:], numbers, frozenset(strongest))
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
                flow, part = self._parts[number]
                own = self._model.results.flows(self._model.flows[flow].step)
                return own, self._model.thickness(flow, own, part)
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
        own = self._read(number)[0]
        thickness = self.thickness(number)
        volumes = self._widths.prod(axis=1)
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
        water = CellWater(
            thickness,
            own.thickness[self._cells] == 0,
            packages,
            entering,
            storage,
            lacking,
            self._vapour,
        )
        wells = sparse.csr_array((0, domain.owned_count)), np.empty(0)
        return DarcyFlow(
            velocity, frozenset({*self._geometry.sides, "other"}), None, {}, None, *wells, water
        )
