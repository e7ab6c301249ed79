"""One pass over the saved steps of a flow model, which checks them and finds its wet cells."""

import hashlib
import itertools
from pathlib import Path
from typing import Any

import numpy as np

from app.readers.modflow6.balance import Balance, cell_gains, face_flows, totals
from app.readers.modflow6.files import ModelFiles, model_files
from app.readers.modflow6.model import Flow, FlowModel
from app.readers.modflow6.results import FlowGrid, Results, SavedStep, StepFlows, read_grid
from app.readers.text import ReadError
from app.runtime.arrays import Floats, Mask

_STEADY = 1e-6  # of all that flows in and out: less storage counts as none
_SAME, _ALIKE = 1e-9, 1e-5  # relative
_WAYS = ("in", "out")
_TRICKLE = 1e-12  # of the flow through the busiest cell


def read_flow_model(folder: Path, model: str | None) -> FlowModel:
    """Read every saved step once, and refuse what could not carry a solute."""
    files = model_files(folder, model)
    results = Results(files, grid := read_grid(files.grid))
    survey, steps = _Survey(results), results.steps()
    for step in steps:
        survey.add(step, is_kept=bool(step.length) or step is steps[-1])
    fullest, order, sums = survey.fullest, survey.order, survey.sums
    if not fullest.any():
        raise ReadError("all its cells are dry; mend the flow model")
    is_active, (heights, base) = (fullest > 0) | survey.passes, _stack(grid, fullest)
    levels = (base + np.append(0, np.cumsum(heights))).repeat(len(grid.top) // len(heights))
    gaps = levels[: len(grid.top)], levels[-len(grid.top) :] - survey.least
    is_level = np.abs(gaps - grid.bottom)[:, is_active].max() <= _SAME * heights.sum()
    ends = [*itertools.starmap(_end, itertools.pairwise(survey.kept)), steps[-1].time]
    shape = *grid.widths, np.array([*grid.origin, grid.angle, *ends]), grid.bottom, np.array(order)
    survey.digest.update(b"".join(own.tobytes() for own in shape))
    summary = {
        "model": files.name,
        "shape": list(grid.cells[::-1]),
        "cells": int(np.sum(fullest > 0)),
        "steps": len(order),
        "end": steps[-1].time,
        "imbalance": survey.balance.worst,
        "first": sums[order[0]],
        "last": sums[order[-1]] | {"time": steps[-1].time},
    }
    return FlowModel(
        results=results,
        is_active=is_active,
        fullest=fullest,
        least=survey.least,
        heights=heights,
        base=base,
        is_stack=len(heights) > 1 and not is_level,
        flows=tuple(survey.flows),
        order=tuple(order),
        ends=tuple(ends),
        beyond=_beyond(files, *survey.steps[-1]),
        strongest=_strongest(sums),
        ever={name: {way: any(_rates(sums, name, way)) for way in _WAYS} for name in results.types},
        digest=survey.digest.hexdigest()[:32],
        summary=summary,
        notices=(*survey.balance.notices(), *_unsaved(survey.steps), *survey.notices),
    )


class _Survey:
    """Takes the steps in their order, and holds only the latest."""

    def __init__(self, results: Results) -> None:
        self._results, self.balance, size = results, Balance(results), len(results.grid.top)
        self.fullest, self.least = np.zeros(size), np.full(size, np.inf)
        self.passes, self.digest = np.zeros(size, bool), hashlib.sha256()
        self.steps: list[tuple[SavedStep, bool]] = []  # each with whether it is transient
        self.kept: list[SavedStep] = []
        self.flows: list[Flow] = []
        self.sums: list[dict[str, Any]] = []  # of each flow
        self.order: list[int] = []  # the flow of each step that is kept
        self.notices: list[str] = []
        self._thickness: Floats | None = None  # at the end of the last step
        self._steady: StepFlows | None = None  # the last flow, if it is steady

    def add(self, step: SavedStep, is_kept: bool) -> None:
        """A step that is not kept only gives the heads for the next to start from."""
        own, grid = self._results.flows(step), self._results.grid
        stores, start = _stores(own), self._thickness
        if stores and start is None and grid.is_convertible.any():
            start = self._starting_thickness()
        before = self.steps[-1][0] if self.steps else start
        start = start if stores and start is not None else own.thickness
        self._thickness = own.thickness
        self.steps.append((step, stores))
        if not is_kept:
            return
        self.balance.add(step, own)
        self.fullest = np.max([self.fullest, start, own.thickness], axis=0)
        self.least = np.min([self.least, start, own.thickness], axis=0)
        self.passes |= _passes_water(grid, own)
        if stores or not self._steady or not _are_alike(grid, own, self._steady):
            volume = grid.areas @ np.maximum(start, own.thickness) or 1
            change = float(grid.areas @ np.abs(own.thickness - start) / volume)
            self.flows.append(Flow(step, before if change else None, change))
            self.sums.append(_described(self._results, step, own))
            self._steady = None if stores else own
            parts = (part for pair in (own.packages | own.storage).values() for part in pair)
            self.digest.update(
                b"".join(part.tobytes() for part in (own.links, start, own.thickness, *parts))
            )
        self.kept.append(step)
        self.order.append(len(self.flows) - 1)

    def _starting_thickness(self) -> Floats | None:
        if (found := self._results.starting_thickness()) is None:
            self.notices.append(
                "its first step is transient, but its starting heads could not be read, so the "
                "water table is at once that of its end; keep the model's input in its folder"
            )
        return found


def _are_alike(grid: FlowGrid, own: StepFlows, other: StepFlows) -> bool:
    """Steady steps of one flow differ by what MODFLOW's solver leaves."""

    def flows(step: StepFlows) -> Floats:
        gains = (cell_gains(grid, {name: part}) for name, part in step.packages.items())
        return np.concatenate([step.links, *gains])

    if list(own.packages) != list(other.packages):
        return False
    pairs = (flows(own), flows(other)), (own.thickness, other.thickness)
    return all(np.abs(a - b).max() <= _ALIKE * np.abs(a).max() for a, b in pairs)


def _beyond(files: ModelFiles, last: SavedStep, stores: bool) -> tuple[float, str] | None:
    """A last step that is steady is held, unless the model has periods that were not saved."""
    whole = sum(files.periods)
    if last.period < len(files.periods) or (stores and last.time < whole * (1 - _SAME)):
        time = last.time if stores else sum(files.periods[: last.period])
        return time, (
            f"the flow model runs to t = {whole:g}, but its results end at t = {time:g}; have "
            "MODFLOW run to its end, and save the last step of every period"
        )
    if not stores:
        return None
    return last.time, (
        f"the flow model ends at t = {last.time:g}, and its last step is not steady, so it cannot "
        "be held; end the run by then, or add a steady period to the model"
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
    return gross > _TRICKLE * gross.max()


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


def _rates(sums: list[dict[str, Any]], name: str, way: str) -> list[float]:
    return [own["flows"].get(name, {}).get(way, 0) for own in sums]


def _strongest(sums: list[dict[str, Any]]) -> frozenset[int]:
    names = {name for own in sums for name in own["flows"]}
    return frozenset(int(np.argmax(_rates(sums, name, way))) for name in names for way in _WAYS)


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
