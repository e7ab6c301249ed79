"""A whole flow model, read once: which cells take part, and when each of its flows holds."""

import bisect
import hashlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from app.readers.modflow6.balance import Balance, cell_gains, totals
from app.readers.modflow6.files import model_files
from app.readers.modflow6.results import FlowGrid, Results, SavedStep, StepFlows, read_grid
from app.readers.text import ReadError
from app.runtime.arrays import Floats, Mask

_THINNEST = 1e-3  # of a layer's height: what a cell holds while it is dry
_STEADY = 1e-6  # of all that flows in and out: less storage counts as none
_SAME = 1e-9  # relative


@dataclass(frozen=True)
class Flow:
    """A saved step, with the one before it if the water table has moved between them."""

    step: SavedStep
    before: SavedStep | None


@dataclass(frozen=True, eq=False)
class FlowModel:
    """Cells are those of a box, with the layers stacked at their mean thicknesses."""

    results: Results
    is_active: Mask  # the cells that ever hold water, or pass it on
    fullest: Floats  # each cell's greatest saturated thickness
    heights: Floats  # of the layers
    base: float  # the mean elevation of the lowest one's bottom
    is_stack: bool  # whether it has several, and that stack is not their true shape
    flows: tuple[Flow, ...]  # the distinct ones
    order: tuple[int, ...]  # which of them holds in each span of time
    ends: tuple[float, ...]  # of those spans
    ends_steady: bool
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
        column, row = (
            np.cumsum(w[:-1]).searchsorted(x) for w, x in zip(grid.widths, own, strict=True)
        )
        cells = np.arange(len(grid.top)).reshape(grid.cells[::-1])[:, row, column]
        layers = np.flatnonzero(self.fullest[cells])
        bottoms, wet = grid.bottom[cells[layers]], self.fullest[cells[layers]]
        shares = (point[2] - bottoms) / wet
        for layer, share in zip(layers, shares, strict=True):
            if -slack <= share <= 1 + slack:
                return *point[:2], self.base + self.heights[:layer].sum() + np.clip(
                    share, 0, 1
                ) * self.heights[layer]
        water = (
            f"the water there is from z = {bottoms[0]:.7g} to {(bottoms + wet)[-1]:.7g}"
            if len(layers)
            else "no cell there has water"
        )
        raise ReadError(
            f"it is in no wet cell, since {water}; give an elevation in the water, or a cell"
        )

    def is_wet(self, time: float) -> Mask:
        """The cells that have water at the end of the step that holds at this time."""
        span = min(bisect.bisect_left(self.ends, time * (1 - _SAME)), len(self.ends) - 1)
        return self.results.flows(self.flows[self.order[span]].step).thickness > 0

    def thickness(self, flow: int, own: StepFlows) -> Floats:
        """Each cell's saturated thickness, as its mean over the step that has these flows."""
        found = own.thickness
        if before := self.flows[flow].before:
            found = (found + self.results.flows(before).thickness) / 2
        return np.where(
            found > 0, np.maximum(found, _SAME * self.cell_heights), _THINNEST * self.cell_heights
        )


def read_flow_model(folder: Path, model: str | None) -> FlowModel:
    """Read every saved step once, and refuse what could not carry a solute."""
    files = model_files(folder, model)
    results = Results(files, grid := read_grid(files.grid))
    steps, balance = results.steps(), Balance(results)
    fullest, least = np.zeros(len(grid.top)), np.full(len(grid.top), np.inf)
    passes = np.zeros(len(grid.top), bool)
    known: dict[bytes, int] = {}
    flows, sums, order, timed = list[Flow](), list[dict[str, Any]](), [], []
    before: tuple[SavedStep, StepFlows] | None = None
    for step in steps:
        own = results.flows(step)
        if (
            step.length or step is steps[-1]
        ):  # one without length gives only the heads to start from
            balance.add(step, own)
            fullest, least = np.maximum(fullest, own.thickness), np.minimum(least, own.thickness)
            passes |= _passes_water(grid, own)
            since = before if before and _stores(own) else None
            if (name := _digest(own, since[1] if since else own)) not in known:
                known[name] = len(flows)
                flows.append(Flow(step, since[0] if since else None))
                sums.append(_described(results, step, own))
            order.append(known[name])
            timed.append((step, _stores(own)))
        before = step, own
    if not fullest.any():
        raise ReadError("all its cells are dry; mend the flow model")
    is_active = (fullest > 0) | passes
    heights, base = _stack(grid, fullest)
    levels = (base + np.append(0, np.cumsum(heights))).repeat(len(grid.top) // len(heights))
    gaps = levels[: len(grid.top)] - grid.bottom, levels[-len(grid.top) :] - grid.bottom - least
    is_level = np.abs(np.array(gaps)[:, is_active]).max() <= _SAME * heights.sum()
    ends = [_end(step, later) for (step, _), (later, _) in zip(timed, timed[1:], strict=False)]
    summary = {
        "model": files.name,
        "shape": list(grid.cells[::-1]),
        "cells": int(np.sum(fullest > 0)),
        "steps": len(timed),
        "end": steps[-1].time,
        "imbalance": balance.worst,
        "first": sums[order[0]],
        "last": sums[order[-1]] | {"time": steps[-1].time},
    }
    shape = *grid.widths, np.array([*grid.origin, grid.angle, *ends]), grid.bottom, np.array(order)
    digest = hashlib.sha256(b"".join([*known, *(own.tobytes() for own in shape)])).hexdigest()[:32]
    return FlowModel(
        results,
        is_active,
        fullest,
        heights,
        base,
        len(heights) > 1 and not is_level,
        tuple(flows),
        tuple(order),
        (*ends, steps[-1].time),
        not timed[-1][1],
        _strongest(sums),
        {
            name: {
                way: any(own["flows"].get(name, {}).get(way) for own in sums)
                for way in ("in", "out")
            }
            for name in results.types
        },
        digest,
        summary,
        (*balance.notices(), *_unsaved(timed)),
    )


def _stores(own: StepFlows) -> bool:
    stored, moved = (
        sum(np.abs(q).sum() for _, q in p.values()) for p in (own.storage, own.packages)
    )
    return bool(stored > _STEADY * moved)


def _passes_water(grid: FlowGrid, own: StepFlows) -> Mask:
    """Water falls through the dry cells of Newton's method, and through those that pinch out."""
    faces = face_flows(grid, own.links)
    gross = np.abs(faces).sum(axis=(0, 1)) + np.abs(cell_gains(grid, own.packages))
    return gross > _SAME * 1e-3 * gross.max()


def face_flows(grid: FlowGrid, links: Floats) -> Floats:
    """The flow along each axis, through the lower and the upper face of each cell."""
    found, strides = np.zeros((3, 2, len(grid.top))), np.cumprod((1, *grid.cells[:2]))
    _, cells, ends, axes = grid.links
    while len(cells):  # a link may pass several layers
        found[axes, 1, cells] = found[axes, 0, cells + strides[axes]] = links
        cells = cells + strides[axes]
        cells, ends, axes, links = (own[cells < ends] for own in (cells, ends, axes, links))
    return found


def _digest(own: StepFlows, before: StepFlows) -> bytes:
    found = hashlib.sha256(own.links.tobytes() + (own.thickness + before.thickness).tobytes())
    for name, (cells, flows) in (own.packages | own.storage).items():
        found.update(name.encode() + cells.tobytes() + flows.tobytes())
    return found.digest()


def _described(results: Results, step: SavedStep, own: StepFlows) -> dict[str, Any]:
    flows = {
        name: {"type": results.types.get(name, name), **totals(q)}
        for name, (_, q) in (own.storage | own.packages).items()
    }
    volume = float(results.grid.areas @ own.thickness)
    return {"time": step.time, "saturated_volume": volume, "flows": flows}


def _stack(grid: FlowGrid, fullest: Floats) -> tuple[Floats, float]:
    """Each layer's mean thickness where it is wet, and the elevation of the stack's base."""
    wet, layers = (fullest > 0) * grid.areas, grid.cells[2]
    areas, volumes, bottoms = (
        (wet * np.where(wet > 0, own, 0)).reshape(layers, -1).sum(axis=1)
        for own in (1, fullest, grid.bottom)
    )
    usual, lowest = volumes.sum() / areas.sum(), int(np.argmax(areas > 0))
    heights = np.divide(volumes, areas, out=np.full(layers, usual), where=areas > 0)
    heights = np.array([float(f"{own:.12g}") for own in heights])
    return heights, float(f"{bottoms[lowest] / areas[lowest] - lowest * usual:.12g}")


def _end(step: SavedStep, later: SavedStep) -> float:
    """A step stands for the unsaved ones before it, and for the rest of its period."""
    return step.time if later.period == step.period else max(step.time, later.period_start)


def _strongest(sums: list[dict[str, Any]]) -> frozenset[int]:
    names = {name for own in sums for name in own["flows"]}
    return frozenset(
        int(np.argmax([own["flows"].get(name, {}).get(way, 0) for own in sums]))
        for name in names
        for way in ("in", "out")
    )


def _unsaved(timed: list[tuple[SavedStep, bool]]) -> list[str]:
    earlier = [(0.0, 0), *((step.time, step.period) for step, _ in timed)]
    for (time, period), (step, stores) in zip(earlier, timed, strict=False):
        if step.period > period + 1 or (
            stores and step.time - step.length > time + _SAME * step.time
        ):
            return [
                f"not all steps before {step.label} were saved, so a saved one stands for them; "
                "save the head and the budget of ALL steps if the flow changes between them"
            ]
    return []
