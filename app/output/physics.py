"""What a checkpoint must share with the case that resumes it, by the key that sets each part."""

from typing import Any

import numpy as np
from mpi4py import MPI

from app.case import model
from app.case.formula import Formula
from app.fine.fields import Sampler
from app.fine.operators import digest
from app.fine.problem import Problem
from meshes.arrays import Floats

_SAME = 1e-8  # relative: derived numbers differ by rounding between counts of ranks

type Physics = dict[str, Any]


def physics_of(problem: Problem) -> Physics:
    case, domain, medium = problem.case, problem.domain, problem.medium

    def coefficient(values: Floats, solved: bool = False) -> Any:
        """Numbers where rounding may have a part in it, and else a hash."""
        flat = values.reshape(len(values), int(np.prod(values.shape[1:])))
        if solved:
            weights = domain.cell_volumes * (2 + np.sin(domain.cell_ids))
            return domain.comm.allreduce(weights @ flat).tolist()
        low = np.min(domain.comm.allgather(flat.min(axis=0, initial=np.inf)), axis=0)
        return (
            low.tolist()
            if domain.comm.allreduce((flat == low).all(), MPI.LAND)
            else digest(domain, values)
        )

    def data(field: model.Field | None) -> Any:
        if field is None or isinstance(field.value, float):
            return field and field.value
        if isinstance(field.value, Formula):
            return "".join(field.value.text.split())
        if isinstance(field.value, model.Regions):
            return {name: data(part) for name, part in field.value.regions.items()}
        return digest(domain, Sampler(problem.geometry).at_cells(field))

    found: Physics = {
        "mesh or multiscale.blocks": digest(domain, domain.node_points[domain.cell_nodes]),
        "transport.velocity": coefficient(medium.velocity, medium.velocity.ndim == 3),
        "transport.reaction": coefficient(medium.reaction),
        "transport.diffusion": coefficient(medium.diffusion),
        "time.order": case.time.order,
        "solve.methods": sorted(case.solve.methods),
        "output.probes": [[name, *point] for name, point in case.output.probes.items()],
        "output.every": case.output.every,
        "output.snapshots": bool(case.output.snapshots),
    }
    for place, term in enumerate(medium.terms):
        found[f"memory.{place}.kappa"] = coefficient(term.kappa)
        found[f"memory.{place}.decay"] = [term.decay]
        found[f"memory.{place}.drift"] = coefficient(term.drift, term.drift.ndim == 3)
    for place, run in enumerate(case.runs):
        table = f"scenario.{place - 1}" if place else "transport"
        found |= {f"{table}.initial": data(run.initial), f"{table}.source": data(run.source)}
        for side in problem.boundary.sides:
            key = f"{table}.boundary.{side.name}".removeprefix("transport.")
            found[key] = {side.kind: data(side.conditions[place].data)}
    found["boundary"] = [side.name for side in problem.boundary.sides]
    found["scenario"] = [run.name for run in case.scenario]
    if case.is_multiscale:
        settings = ("layers", "implicit_modes", "explicit_modes", "constraints", "split", "weight")
        found |= {f"multiscale.{key}": getattr(case.multiscale, key) for key in settings}
    return found


def first_change(saved: Physics, now: Physics) -> str | None:
    return next((key for key in saved | now if not _same(saved.get(key), now.get(key))), None)


def _same(old: Any, new: Any) -> bool:
    lists = isinstance(old, list) and isinstance(new, list) and len(old) == len(new)
    if lists and old and all(isinstance(item, float) for item in old + new):
        return bool(np.abs(np.subtract(old, new)).max() <= _SAME * np.abs(old).max())
    return bool(old == new)
