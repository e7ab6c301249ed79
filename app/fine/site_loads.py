"""The loads of a site: the solute in injected water and in recharge, and the releases."""

import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from app.case.schema import Field
from app.discrete.equation import Entry
from app.fine.water import RECHARGE, RELEASES, package_entry, well_entries
from app.linalg.separable import Amplitude, Separable
from app.model.medium import DarcyFlow
from app.model.model import Model
from app.model.moments import factor_of, moments, signed_part
from app.model.places import place_of
from app.model.sources import Timeline
from app.runtime.arrays import Floats


def site_loads(
    model: Model, timeline: Timeline, darcy: DarcyFlow | None
) -> Iterator[tuple[Entry, Separable]]:
    """Each load at the owned nodes under this flow, with its entry in the mass budget."""
    case = model.case
    if any(run.release for run in case.runs):
        yield RELEASES, _releases(model, timeline)
    if darcy and darcy.recharge and case.darcy and (field := case.darcy.recharge_concentration):
        assert case.darcy.recharge
        sampling = functools.partial(_brought, model, darcy.recharge[0], case.darcy.recharge)
        yield RECHARGE, timeline.columns([field] * len(case.runs), sampling)
    if darcy and (own := darcy.cells):
        for name in (
            name for name in own.packages if any(name in run.concentrations for run in case.runs)
        ):
            sampling = functools.partial(_brought, model, own.packages[name][0], own.entering[name])
            fields = [run.concentrations.get(name, Field(0.0, "")) for run in case.runs]
            yield package_entry(name), timeline.columns(fields, sampling)
    # A well has its amplitude under every flow, so that each knows all jumps of the data.
    for number in np.flatnonzero(model.pumping.rates.max(axis=0) > 0):
        assert darcy
        water = max(darcy.rates[number], 0) * darcy.wells[[number]].toarray().T
        loads = _in_time([run.well[number].concentration for run in case.runs], model, timeline)
        yield well_entries(case.well[number])[0], loads.mapped(functools.partial(np.matmul, water))


def injected(model: Model, timeline: Timeline, darcy: DarcyFlow | None) -> Separable | None:
    """A row per well: the concentration of what it injects under this flow, or 0."""
    if not darcy:
        return None
    parts = [
        _in_time(
            [run.well[number].concentration for run in model.case.runs], model, timeline
        ).mapped(functools.partial(np.matmul, np.eye(len(darcy.rates))[:, [number]]))
        for number in np.flatnonzero(darcy.rates > 0)
    ]
    return sum(parts[1:], start=parts[0]) if parts else None


def _in_time(fields: Sequence[Field], model: Model, timeline: Timeline) -> Separable:
    """Fields that are the same everywhere, as one row."""
    nowhere = np.zeros((1, model.case.mesh.dimension))
    return timeline.columns(
        fields, lambda f, _: functools.partial(model.sampler.at_points, f, nowhere)
    )


def _releases(model: Model, timeline: Timeline) -> Separable:
    domain, runs = model.geometry.domain, model.case.runs
    base = np.zeros((domain.owned_count, len(runs)), order="F")
    shapes, amplitudes = [], list[Amplitude]()
    for column, run in enumerate(runs):
        for release in run.release:
            weights = domain.nodal(*model.places.releases[place_of(release)])
            if release.rate is None:
                shapes.append((release.mass or 0) * weights)
                amplitudes.append((column, timeline.instant(release.time or 0.0)))
                continue
            rate = _in_time([release.rate], model, timeline)
            base[:, column] += rate.base[0, 0] * weights
            shapes += [size * weights for size in rate.shapes[0]]
            amplitudes += [(column, course) for _, course in rate.amplitudes]
    return Separable(base, np.reshape(shapes, (len(shapes), len(base))).T, tuple(amplitudes))


def _brought(
    model: Model, water: Floats, density: Field | Floats, field: Field, _times: Sequence[float]
) -> Callable[[float], Floats]:
    """(N⁺c, ψ) for water of this density N. The product is integrated whole, as at a pond's rim."""
    sampler = model.sampler

    def load(time: float) -> Floats:
        if not field.is_cellwise and not any(own.variables - {"t"} for own in field.formulas):
            return water * sampler.at_points(field, np.zeros((1, 1)), time)[0]
        own = factor_of(density, sampler) if isinstance(density, Field) else density
        factors = signed_part(own, 1), factor_of(field, sampler, time)
        return model.geometry.domain.nodal(*moments(sampler, factors, time))

    return load
