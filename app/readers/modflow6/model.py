"""A flow model: which cells take part, and when each of its flows holds."""

import bisect
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from app.readers.modflow6.results import FlowGrid, Results, SavedStep, StepFlows
from app.readers.text import ReadError
from app.runtime.arrays import Floats, Mask
from app.runtime.errors import RunError

_THINNEST = 1e-3  # of a layer's height: what a cell holds while it is dry
_SAME = 1e-9  # relative


@dataclass(frozen=True, eq=False)
class Flow:
    """A saved step. If the water table has moved in it, it has where that began."""

    step: SavedStep
    before: SavedStep | Floats | None  # the step before it, or the starting thickness
    change: float  # of the saturated volume, summed over the cells, as a share of it


@dataclass(frozen=True, eq=False)
class FlowModel:
    """Cells are those of a box, with the layers stacked at their mean thicknesses."""

    results: Results
    is_active: Mask  # the cells that ever hold water, or pass it on
    fullest: Floats  # each cell's greatest saturated thickness
    least: Floats  # and its least
    heights: Floats  # of the layers
    base: float  # the mean elevation of the lowest one's bottom
    is_stack: bool  # whether it has several, and that stack is not their true shape
    flows: tuple[Flow, ...]  # the distinct ones
    order: tuple[int, ...]  # which of them holds in each span of time
    ends: tuple[float, ...]  # of those spans
    beyond: tuple[float, str] | None  # the time past which the last cannot be held, and why
    strongest: frozenset[int]  # the flows in which some package brings or takes most
    ever: dict[str, dict[str, bool]]  # by package: whether its water ever goes "in", and "out"
    digest: str
    summary: dict[str, Any]
    notices: tuple[str, ...]

    @property
    def grid(self) -> FlowGrid:
        return self.results.grid

    @property
    def types(self) -> dict[str, str]:
        """Those of its packages, by their names."""
        return self.results.types

    @property
    def evaporating(self) -> frozenset[str]:
        """The packages whose water leaves as vapour."""
        kinds = self.types.items()
        return frozenset(name for name, kind in kinds if kind[:3] == "EVT" or kind[-4:] == "GWET")

    @property
    def dimension(self) -> int:
        return 2 if self.grid.cells[2] == 1 else 3

    @cached_property
    def cell_heights(self) -> Floats:
        return self.heights.repeat(len(self.is_active) // len(self.heights))

    @property
    def centres(self) -> Floats:
        """Those of the cells' wet parts, on the map and by their true elevations."""
        grid = self.grid
        plane = np.meshgrid(*(np.cumsum(own) - own / 2 for own in grid.widths))
        on_map = grid.origin + np.reshape(plane, (2, -1)).T @ grid.axes
        return np.column_stack(
            [np.tile(on_map, (grid.cells[2], 1)), grid.bottom + self.fullest / 2]
        )

    def stacked(self, point: tuple[float, ...]) -> tuple[float, ...]:
        """A point with a true elevation, in the stack. Refuses one that is not in the water."""
        grid = self.grid
        own, slack = grid.axes @ np.subtract(point[:2], grid.origin), _SAME * 100
        sizes = np.array([widths.sum() for widths in grid.widths])
        if np.any((own < -slack * sizes) | (own > (1 + slack) * sizes)):
            corners = grid.origin + sizes * [[0, 0], [1, 0], [1, 1], [0, 1]] @ grid.axes
            cure = "give the coordinates of the map, or a cell"
            if np.all((np.array(point[:2]) >= 0) & (point[:2] <= sizes)):
                on_map = (grid.origin + point[:2] @ grid.axes).round(3).tolist()
                cure = f"if it is measured from the grid's corner, give {on_map}"
            raise ReadError(
                f"it is outside the grid, whose corners are {corners.round(3).tolist()}; {cure}"
            )
        if not self.is_stack:
            return point
        cells = np.arange(self.cell_at(point[:2]), len(grid.top), grid.cells[0] * grid.cells[1])
        layers = np.flatnonzero(self.fullest[cells])
        bottoms, wet = grid.bottom[cells[layers]], self.fullest[cells[layers]]
        shares = (point[2] - bottoms) / wet
        for layer, share in zip(layers, shares, strict=True):
            if -slack <= share <= 1 + slack:
                levels = self.base + np.append(0, np.cumsum(self.heights))
                return *point[:2], float(np.interp(share, (0, 1), levels[layer : layer + 2]))
        water = (
            f"the water there is from z = {bottoms[0]:.7g} to {(bottoms + wet)[-1]:.7g}"
            if len(layers)
            else "no cell there has water"
        )
        raise ReadError(
            f"it is in no wet cell, since {water}; give an elevation in the water, or a cell"
        )

    def cell_at(self, point: tuple[float, ...]) -> int:
        """The cell of a point in the stack."""
        grid = self.grid
        own = *(grid.axes @ np.subtract(point[:2], grid.origin)), (*point, self.base)[2] - self.base
        pairs = zip((*grid.widths, self.heights), own, strict=True)
        index = [int(np.cumsum(widths[:-1]).searchsorted(x)) for widths, x in pairs]
        return int(np.ravel_multi_index(index, grid.cells, order="F"))

    def is_ever_dry(self, flow: int) -> Mask:
        """The cells that have no water at the start or at the end of a flow's step."""
        both = self.flows[flow].before, self.flows[flow].step
        ends = [self.results.flows(b).thickness if isinstance(b, SavedStep) else b for b in both]
        return np.any([own == 0 for own in ends if own is not None], axis=0)

    def is_wet(self, time: float) -> Mask:
        """The cells that have water at the end of the step that holds at this time."""
        span = min(bisect.bisect_left(self.ends, time * (1 - _SAME)), len(self.ends) - 1)
        try:
            return self.results.flows(self.flows[self.order[span]].step).thickness > 0
        except ReadError as error:  # the run is over by now, so this is no fault of its input
            raise RunError(f"modflow.folder: {error}") from None

    def thickness(self, flow: int, own: StepFlows, part: tuple[float, float]) -> Floats:
        """Each cell's saturated thickness over this part of the step that has these flows.

        It is the logarithmic mean, with which a cell that fills dilutes its water exactly.
        """
        from scipy import special  # slow to load, and every case loads this module

        before, floor = self.flows[flow].before, _THINNEST * self.cell_heights
        if isinstance(before, SavedStep):
            before = self.results.flows(before).thickness
        both = own.thickness if before is None else before, own.thickness
        first, last = (
            np.where(b > 0, np.maximum(b, _SAME * self.cell_heights), floor) for b in both
        )
        start, end = (first + share * (last - first) for share in part)
        return start * special.exprel(np.log(end / start))
