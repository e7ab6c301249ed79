"""The checks of probes that need a flow: those on a side, and flux-averaged ones."""

from collections.abc import Iterator

import numpy as np
import ufl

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
        key, media = f"output.probes.{name}", map(model.medium_of, range(len(model.pumping.rates)))
        if not probe.side:
            if probe.flux_averaged and not any(normalised(comm, m.velocity)[0] for m in media):
                yield f"{key}.flux_averaged: no water flows, so it shows u itself; remove this key"
            continue
        side, whole = sides.get(probe.side), geometry.sides.get(probe.side, ())
        if comm.allreduce(len(np.setdiff1d(whole, side.facets if side else ()))):
            raise InputError(f"{key}.side: it overlaps another side; name it in [boundary] too")
        if side is None:
            raise InputError(f"{key}.side: the mesh has no such side; {suggest(probe.side, sides)}")
        if not any(_leaves(geometry.domain, medium, side) for medium in media):
            yield (
                f'{key}.side: no water leaves by "{side.name}", so it shows the mean of u there; '
                "name an outlet"
            )


def _leaves(domain: Domain, medium: Medium, side: Side) -> bool:
    if side.name in medium.walls_of(medium.velocity):
        return False
    scale, shape = normalised(domain.comm, medium.velocity)
    flow, test = domain.flow_function(np.sign(scale) * shape), ufl.TestFunction(domain.space)
    faces = [side.facets] if side.inner_faces is None else [side.facets, side.inner_faces]
    found = sum(domain.integrate(outflow(flow, test, domain.side_measure(own))) for own in faces)
    areas = domain.integrate(test * domain.side_measure(side.facets))
    most = domain.comm.allreduce(areas.max(initial=0), max)
    return bool(domain.comm.allreduce(int(np.any(found > _GRAZING * most))))
