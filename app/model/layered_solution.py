"""The mean over layers that do not mix, in closed form."""

import numpy as np

from app.case import schema
from app.case.formula import Formula
from app.runtime.arrays import Floats
from app.runtime.errors import InputError


def check_closed_form(case: schema.Case, source: schema.Upscale | None) -> None:
    """Refuse `compare = "exact"` for a case that the closed form does not cover."""
    transport, inflow = case.transport, case.boundary.get("left")
    others = [side for name, side in case.boundary.items() if name != "left" and side.data]
    plain = [getattr(part, "value", None) for part in (transport.source, transport.diffusion)]
    of_site = transport.porosity, case.mesh.thickness
    if not (
        isinstance(source, schema.Layers)
        and isinstance(case.mesh, schema.Box)
        and isinstance(transport.initial.value, float | Formula)
        and min(source.velocity) >= 0
        and plain == [0, 0]
        and not others
        and (inflow is None or inflow.kind in (schema.VALUE, schema.INFLOW))
        and not (inflow and inflow.data and isinstance(inflow.data.value, schema.Series))
        and not (case.release or case.held or case.immobile or transport.dispersivity)
        and all(isinstance(own.value, float) for own in of_site if own)
        and all(probe.is_point_value for probe in case.output.probes.values())
    ):
        raise InputError(
            'output.compare: "exact" is known for upscaled layers that flow to the right in a box, '
            "with an initial formula, a value on the left, probes at points, and no source, "
            "diffusion or other process; remove it"
        )


def layered_solution(case: schema.Case, layers: schema.Layers, times: Floats) -> Floats:
    """u by time and probe. Each layer brings what was upstream, or the inflow."""
    assert isinstance(case.mesh, schema.Box) and isinstance(case.transport.reaction.value, float)
    left, reaction, inflow = (
        case.mesh.origin[0],
        case.transport.reaction.value,
        case.boundary.get("left", case.usual_condition if case.is_site else None),
    )
    probes = np.array([probe.at for probe in case.output.probes.values()])
    now, points = np.repeat(times, len(probes)), np.tile(probes, (len(times), 1))

    def value(field: schema.Field, at: Floats, when: Floats) -> Floats:
        if isinstance(field.value, Formula):
            return field.value(at, when)
        return np.full(len(at), field.value, dtype=float)

    total = np.zeros(len(now))
    slowed = case.transport.retardation.value if case.transport.retardation else 1.0
    assert isinstance(slowed, float)
    for thickness, speed in zip(layers.thickness, np.divide(layers.velocity, slowed), strict=True):
        age, start = now, points.copy()
        if inflow and speed > 0:
            age = np.minimum(now, (points[:, 0] - left) / speed)
        start[:, 0] -= speed * age
        carried = value(case.transport.initial, start, 0 * now)
        if inflow and inflow.data:
            carried = np.where(age < now, value(inflow.data, start, now - age), carried)
        total += thickness * np.exp(-reaction * age) * carried
    return total.reshape(len(times), -1) / sum(layers.thickness)
