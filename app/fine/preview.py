"""--check for a large box: a run's refusals and its description, without making the mesh."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
from mpi4py import MPI

from app.case import model
from app.case.files import sampling_fields
from app.fine.lattice import Lattice
from app.fine.medium import SINGULAR
from app.fine.refusals import (
    UNNAMED,
    check_rooms,
    named_sides,
    no_coarse_space,
    probe_outside,
    side_absent,
)
from app.fine.sampling import CellSampler
from app.fine.signal import Signal
from app.fine.survey import centres_of, survey
from meshes.arrays import Floats, Mask, even_split
from meshes.fields import FieldFile
from meshes.sides import BOX_SIDES

LARGE_BOX = 200_000  # cells


def wants_preview(case: model.Case) -> bool:
    """A Darcy flow, a measured covariance and a comparison are checked on the mesh itself."""
    needs_mesh = case.darcy or isinstance(case.upscale, model.MeasuredFlow) or case.output.compare
    box = case.mesh
    return isinstance(box, model.Box) and not needs_mesh and math.prod(box.cells) > LARGE_BOX


@sampling_fields()
def preview(
    comm: MPI.Intracomm, case: model.Case, notify: Callable[[str], None]
) -> tuple[model.Case, dict[str, Any]]:
    """The case with its derived terms and its methods, and the summary that is known by then."""
    box, found = case.mesh, survey(comm, case, checking=True)
    assert isinstance(box, model.Box) and isinstance(case.multiscale.blocks, tuple)
    active = np.ones(math.prod(box.cells), bool) if found.active is None else found.active
    lattice, ids = Lattice(box, active.reshape(box.cells, order="F")), np.flatnonzero(active)
    own = _share(comm, ids)
    sampler = CellSampler(comm, box, own, centres_of(box, own), lattice.bounds, {})
    _check_probes(lattice, case)
    sides = _sides(lattice, case)
    labels, upscaled = lattice.block_labels(case.multiscale.blocks), None
    if case.upscale:
        from app.upscaling.derive import derive  # SciPy takes a while to load

        case, upscaled = derive(case, _unmeasured)
    medium, total = _describe_medium(case, sampler, len(ids))
    least, largest = _extremes(total)
    if not case.solve.methods:
        degenerate = 2 * comm.allreduce(int(np.sum(least <= SINGULAR * largest))) > len(ids)
        methods = (model.FINE if degenerate else model.PARTIALLY_EXPLICIT,)
        case = replace(case, solve=replace(case.solve, methods=methods))
    given = _check_inputs(case, sampler, lattice, sides)
    if case.is_multiscale:
        rooms = lattice.block_rooms(labels, given).tolist()
        check_rooms(case.multiscale, rooms, regular=found.active is None)
        if not comm.allreduce(int(largest.any())):
            raise no_coarse_space()
    summary = {
        "ranks": comm.size,
        "cells": len(ids),
        "inactive_cells": len(active) - len(ids),
        "nodes": int(lattice.nodes.sum()),
        "blocks": int(labels.max()) + 1,
        **medium,
        "upscale": upscaled.figures if upscaled else None,
    }
    for notice in (*found.notices, *(upscaled.notices if upscaled else ())):
        notify(notice)
    return case, summary


def _share(comm: MPI.Intracomm, rows: np.ndarray) -> np.ndarray:
    return rows[slice(*even_split(len(rows), comm.size)[comm.rank : comm.rank + 2])]


def _unmeasured(_flow: model.Flow) -> NoReturn:
    raise AssertionError("a measured covariance needs the mesh")


def _check_probes(lattice: Lattice, case: model.Case) -> None:
    for name, point in case.output.probes.items():
        if not lattice.holds(point):
            raise probe_outside(name, point, *lattice.bounds)


def _sides(lattice: Lattice, case: model.Case) -> dict[str, Mask]:
    """The nodes of each side, in the order in which the sides claim a corner."""
    names = BOX_SIDES[: 2 * lattice.grid.dimension]
    sides = {name: lattice.side(place // 2, bool(place % 2)) for place, name in enumerate(names)}
    if not lattice.active.all():
        sides[UNNAMED] = lattice.rim()
    asked = named_sides(case, [*sides])
    for name, key in asked.items():
        if name in sides and not sides[name].any():
            raise side_absent(key)
    order = dict.fromkeys([*(name for name in asked if name in names), *sides])
    return {name: sides[name] for name in order if sides[name].any()}


def _describe_medium(
    case: model.Case, sampler: CellSampler, cells: int
) -> tuple[dict[str, Any], Floats]:
    """Its part of the summary, and Σκ, or D if there is no memory."""
    comm = sampler.comm

    def mean(values: Floats) -> float:
        return float(f"{comm.allreduce(values.sum()) / cells:.12g}")

    def spread(tensor: Floats) -> dict[str, float]:
        values = _extremes(tensor)[1]
        low = comm.allreduce(float(values.min(initial=np.inf)), MPI.MIN)
        high = comm.allreduce(float(values.max(initial=-np.inf)), MPI.MAX)
        return {"min": low, "max": high, "mean": mean(values)}

    def flow(fields: model.Flow) -> list[float]:
        assert isinstance(fields, tuple)
        return [mean(sampler.at_cells(field)) for field in fields]

    memory, total = [], None
    for term in case.memory:
        kappa = _compact(sampler, term.kappa)
        memory.append({"decay": term.decay, "drift": flow(term.drift), "kappa": spread(kappa)})
        total = kappa if total is None else _sum(total, kappa)
    medium = {
        "velocity": flow(case.transport.velocity),
        "reaction": spread(sampler.non_negative(case.transport.reaction)[None]),
        "diffusion": spread(diffusion := _compact(sampler, case.transport.diffusion)),
        "memory": memory,
    }
    return medium, total if total is not None and comm.allreduce(int(total.any())) else diffusion


def _compact(sampler: CellSampler, tensor: model.Tensor) -> Floats:
    """A row of cells for a scalar or for each entry of a diagonal; else a matrix per cell."""
    parts = tensor if isinstance(tensor, tuple) else (tensor,)
    diagonal = [sampler.diagonal_entry(part) for part in parts if isinstance(part, model.Field)]
    return np.array(diagonal) if diagonal else sampler.tensor(tensor)


def _sum(first: Floats, second: Floats) -> Floats:
    if first.ndim == second.ndim:
        return first + second
    diagonal, full = sorted((first, second), key=np.ndim)
    return full + diagonal.T[:, :, None] * np.eye(full.shape[1])


def _extremes(tensor: Floats) -> tuple[Floats, Floats]:
    """The least and the largest eigenvalue in each cell."""
    values = tensor if tensor.ndim == 2 else np.linalg.eigvalsh(tensor).T
    return values.min(axis=0), values.max(axis=0)


def _check_inputs(
    case: model.Case, sampler: CellSampler, lattice: Lattice, sides: dict[str, Mask]
) -> Mask:
    """Sample sources, side data and initial values as a run does. Returns the given nodes."""

    def check(field: model.Field, nodes: Mask, *times: float) -> None:
        if isinstance(field.value, float):
            return
        on_cells = isinstance(field.value, FieldFile | model.Regions)
        points = np.empty(0) if on_cells else _share(sampler.comm, lattice.points(nodes))

        def sample(part: model.Field, time: float) -> Floats:
            return (
                sampler.at_cells(part, time) if on_cells else sampler.at_points(part, points, time)
            )

        if not times:
            sample(field, 0.0)
            return
        signal = Signal.of([field], sample)
        for time in times:
            signal(time)

    given, end = np.zeros_like(lattice.nodes), case.time.end
    for field in _distinct(run.source for run in case.runs):
        check(field, lattice.nodes, end)
    for name, nodes in sides.items():
        usual = name if name == UNNAMED else model.ALL_SIDES
        stated = [run.boundary.get(name) or run.boundary.get(usual) for run in case.runs]
        holds = stated[0] is not None and stated[0].kind == model.VALUE
        for field in _distinct(each.data for each in stated if each and each.data):
            if holds:
                check(field, nodes & ~given, 0.0, end)
            else:
                check(field, nodes, end)
        given |= nodes & holds
    for field in _distinct(run.initial for run in case.runs):
        check(field, lattice.nodes)
    return given


def _distinct(fields: Iterable[model.Field]) -> Iterable[model.Field]:
    """Scenarios repeat the fields that they do not replace."""
    return {field.key: field for field in fields}.values()
