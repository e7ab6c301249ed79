"""What a checkpoint must share with the case that resumes it, by the key that sets each part."""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from mpi4py import MPI

from app.case import schema
from app.case.fields import fields_in
from app.case.formula import Formula
from app.case.parameters import parametric_texts
from app.model.defaults import EarlierDefaults
from app.model.model import Model
from app.runtime.arrays import Floats

_MESH_RULES = "mesh.rules"  # the first release lacks it: it parted no corners and fused no seams
_GRADED = "mesh.widths"


def fingerprint(model: Model) -> dict[str, Any]:
    """The numbers and hashes that tell one case from another. They are part of format 1."""
    case, domain, medium = model.case, model.geometry.domain, model.medium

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
            else domain.digest(values)
        )

    def data(field: schema.Field | None) -> Any:
        if field is None or isinstance(field.value, float):
            return field and field.value
        if isinstance(field.value, Formula):
            return "".join(field.value.text.split())
        if isinstance(field.value, schema.Series):
            rows = hashlib.sha256(np.array(field.value.rows).tobytes()).hexdigest()[:32]
            return f"{field.value.between} {rows}"
        if isinstance(field.value, schema.Regions):
            return {name: data(part) for name, part in field.value.regions.items()}
        return domain.digest(model.sampler.cell_data(field))

    is_dispersed = bool(case.transport.dispersivity and (case.darcy or case.modflow))
    found: dict[str, Any] = {
        **_of_flow_model(case),
        "mesh or multiscale.blocks": domain.digest(domain.node_points[domain.cell_nodes]),
        **{field.key: data(field) for field in _site_fields(case)},
        **{
            f"{f'scenario.{place - 1}' if place else 'modflow'}.concentrations.{name}": data(own)
            for place, run in enumerate(case.runs)
            for name, own in run.concentrations.items()
        },
        **_site_places(case),
        "transport.velocity": coefficient(medium.velocity, medium.velocity.ndim == 3),
        "transport.reaction": coefficient(medium.reaction),
        "transport.diffusion": coefficient(medium.diffusion, is_dispersed),
        "time.order": case.time.order,
        "solve.methods": sorted(case.solve.methods),
        "output.probes": [[name, *_probe(own)] for name, own in case.output.probes.items()],
        "output.every": case.output.every,
        "output.snapshots": bool(case.output.snapshots),
    }
    if not model.geometry.first_rules and not model.geometry.is_regular:
        found[_MESH_RULES] = 2
    for place, term in enumerate(medium.terms):
        found[f"memory.{place}.kappa"] = coefficient(term.kappa)
        found[f"memory.{place}.decay"] = [term.decay]
        found[f"memory.{place}.drift"] = coefficient(term.drift, term.drift.ndim == 3)
    for place, run in enumerate(case.runs):
        table = f"scenario.{place - 1}" if place else "transport"
        found |= {f"{table}.initial": data(run.initial), f"{table}.source": data(run.source)}
        for side in model.sides:
            key = f"{table}.boundary.{side.name}".removeprefix("transport.")
            found[key] = {side.kind: data(side.conditions[run.name].data)}
    if case.transport.stabilisation != schema.AUTO:
        found["transport.stabilisation"] = case.transport.stabilisation
    if case.solve.tolerance:
        found["solve.tolerance"] = case.solve.tolerance
        del found["output.every"]
    elif times := case.output.times:
        found["output.times"] = times if isinstance(times, int) else list(times)
    if model.geometry.parts > 1:
        found["mesh.refine"] = model.geometry.parts
    if model.geometry.grid and model.geometry.grid.widths:
        found[_GRADED] = True
    found["boundary"] = [side.name for side in model.sides]
    found["scenario"] = [run.name for run in case.scenario]
    if case.is_multiscale:
        settings = ("layers", "implicit_modes", "explicit_modes", "constraints", "split", "weight")
        found |= {f"multiscale.{key}": getattr(case.multiscale, key) for key in settings}
        if case.multiscale.corrections:
            found["multiscale.corrections"] = case.multiscale.corrections
    return found


def _of_flow_model(case: schema.Case) -> dict[str, Any]:
    if not (own := case.modflow):
        return {}
    found = {"folder": own.flow.digest, "evaporation": own.evaporation, "sublayers": own.sublayers}
    return {f"modflow.{key}": value for key, value in found.items()}


def _site_fields(case: schema.Case) -> Iterator[schema.Field]:
    own, runs = case.transport, [(run.well, run.release) for run in case.runs]
    flow = case.darcy if case.is_site else None  # the first period's velocity may not show it
    aquifer = case.mesh.thickness, own.porosity, own.retardation, own.dispersivity, flow
    return fields_in((*aquifer, case.immobile, case.held, case.output.probes, *runs))


def _site_places(case: schema.Case) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for place, well in enumerate(case.well):
        found[f"well.{place}"] = [well.name, *well.at, *(well.screen or ())]
    for place, water in enumerate(case.immobile):
        found[f"immobile.{place}.shape"] = water.shape
    for number, run in enumerate(case.runs):
        for place, own in enumerate(run.release):
            key = f"scenario.{number - 1}." * bool(number) + f"release.{place}"
            found[key] = [*(own.at or own.cell or ()), own.mass, own.time]
    return found


def _probe(probe: schema.Probe) -> list[Any]:
    kinds = [key for key in ("flux_averaged", "immobile") if getattr(probe, key)]
    return [*(probe.at or probe.cell or [probe.side or probe.package]), *kinds]


def defaults_of(saved: dict[str, Any], blocks: list[int] | int | None) -> EarlierDefaults:
    """What the run with this fingerprint and these blocks took where its case was silent."""
    return EarlierDefaults(
        first_mesh_rules=_MESH_RULES not in saved,
        methods=tuple(saved["solve.methods"]),
        implicit_modes=saved.get("multiscale.implicit_modes", 0),
        order=saved["time.order"],
        parts=saved.get("mesh.refine", 1),
        blocks=tuple(blocks) if isinstance(blocks, list) else blocks,
        layers=saved.get("multiscale.layers"),
        corrections=saved.get("multiscale.corrections", 0),
        graded=_GRADED in saved,
    )


def fit_fingerprint(model: Model) -> dict[str, Any]:
    """That of a fit's first trial, with the observed times, and where its parameters act."""
    case = model.case
    found: dict[str, Any] = {f"parameters.{n}": [own.value] for n, own in case.parameters.items()}
    found["parameters"] = list(case.fitted)
    found |= {
        f"the formula of {key}": "".join(text.split()) for key, text in parametric_texts(case)
    }
    for place, own in enumerate(case.observation):
        found[f"observation.{place}"] = [
            own.label,
            hashlib.sha256(np.array(own.rows.times).tobytes()).hexdigest()[:32],
        ]
    found["time.end"] = [case.time.end]
    # A trial's own name has its tolerance.
    left_out = {*found, "solve.tolerance", "output.snapshots"}
    return found | {key: own for key, own in fingerprint(model).items() if key not in left_out}
