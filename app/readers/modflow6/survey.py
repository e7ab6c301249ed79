"""One pass over the saved steps of a flow model, which checks them and finds its wet cells."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from app.readers.modflow6.balance import Balance, cell_gains, face_flows, totals
from app.readers.modflow6.files import model_files
from app.readers.modflow6.model import Flow, FlowModel
from app.readers.modflow6.results import FlowGrid, Results, SavedStep, StepFlows, read_grid
from app.readers.text import ReadError
from app.runtime.arrays import Floats, Mask

_STEADY = 1e-6  # of all that flows in and out: less storage counts as none
_SAME = 1e-9  # relative
_TRICKLE = 1e-12  # of the flow through the busiest cell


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
    return gross > _TRICKLE * gross.max()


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
