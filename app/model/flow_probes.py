"""The checks of probes that need a flow: those on a side, and flux-averaged ones."""

from collections.abc import Iterator

import numpy as np
import ufl

from app.case.schema import VALUE
from app.model.medium import Medium, normalised
from app.model.model import Model
from app.model.sides import Side
from app.runtime.errors import InputError, suggest
from forms.boundary import outflow
from meshes.domain import Domain

_GRAZING = 1e-8  # of the greatest speed


def check_flow_probes(model: Model) -> Iterator[str]:
    """Refuse one whose side the mesh lacks. Gives a warning for each that no water ever passes."""
    geometry, comm = model.geometry, model.sampler.comm
    sides = {side.name: side for side in model.sides if not side.is_zone}
    for name, probe in model.case.output.probes.items():
        key, media = f"output.probes.{name}", _media(model)
        if not probe.side:
            if probe.flux_averaged and not any(normalised(comm, m.velocity)[0] for m in media):
                yield f"{key}.flux_averaged: no water flows, so it shows u itself; remove this key"
            continue
        side, whole = sides.get(probe.side), geometry.sides.get(probe.side, ())
        if comm.allreduce(len(np.setdiff1d(whole, side.facets if side else ()))):
            raise InputError(f"{key}.side: it overlaps another side; name it in [boundary] too")
        if side is None:
            raise InputError(f"{key}.side: the mesh has no such side; {suggest(probe.side, sides)}")
        if side.kind == VALUE:
            yield (
                f'{key}.side: u is given on "{side.name}", so the water that leaves there has that '
                'value; for an effluent, make the side "open"'
            )
        elif not is_crossed(model, side, outwards=True):
            yield (
                f'{key}.side: no water leaves by "{side.name}", so it shows the mean of u there; '
                "name an outlet"
            )


def is_crossed(model: Model, side: Side, outwards: bool) -> bool:
    """Whether water ever leaves by this side, or ever enters."""
    sign = 1 if outwards else -1
    return any(_crosses(model.geometry.domain, own, side, sign) for own in _media(model))


def _media(model: Model) -> Iterator[Medium]:
    return map(model.medium_of, sorted({0} | model.pumping.extreme_flows()))


def _crosses(domain: Domain, medium: Medium, side: Side, sign: int) -> bool:
    if side.name in medium.walls_of(medium.velocity):
        return False
    scale, shape = normalised(domain.comm, medium.velocity)
    flow, test = domain.flow_function(sign * np.sign(scale) * shape), ufl.TestFunction(domain.space)
    faces = [side.facets] if side.inner_faces is None else [side.facets, side.inner_faces]
    found = sum(domain.integrate(outflow(flow, test, domain.side_measure(own))) for own in faces)
    areas = domain.integrate(test * domain.side_measure(side.facets))
    most = domain.comm.allreduce(areas.max(initial=0), max)
    return bool(domain.comm.allreduce(int(np.any(found > _GRAZING * most))))
