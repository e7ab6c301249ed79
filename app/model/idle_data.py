"""Keys that have no effect, or not the one that was likely meant."""

from collections.abc import Iterator

import numpy as np

from app.case import schema
from app.case.modflow import packages_of
from app.model.flow_probes import is_crossed
from app.model.medium import extremes
from app.model.model import Model
from app.model.places import place_of
from app.model.sides import given_nodes

_LEAST_RETARDATION = 0.5  # anions are excluded from no more of the water


def idle_parameters(case: schema.Case) -> Iterator[str]:
    """A warning for each that nothing reads. One that is derived is there to be reported."""
    for name, own in case.parameters.items():
        if not own.is_used and not own.is_derived:
            yield f"parameters.{name}: no key of the case names it; check its spelling"


def _packages_in_use(case: schema.Case) -> dict[str, tuple[list[str], str]]:
    """By key: the packages that it names, and which way their water must go for it to act."""
    found: dict[str, tuple[list[str], str]] = {}
    for run in case.runs:
        for name, own in run.concentrations.items():
            if own.value != 0:
                found.setdefault(own.key, ([], "in"))[0].append(name)
    for name, probe in case.output.probes.items() if case.modflow else ():
        if probe.package and case.modflow:
            found[f"output.probes.{name}"] = (
                packages_of(case.modflow.flow, probe.package, ""),
                "out",
            )
    return found


def idle_data(model: Model) -> Iterator[str]:
    """A warning for each. Collective."""
    case, aquifer, comm = model.case, model.medium.aquifer, model.sampler.comm
    if aquifer and (least := extremes(comm, aquifer.retardation)[0]) < _LEAST_RETARDATION:
        yield (
            f"transport.retardation: at {least:g} the solute outruns the water by far; if that is "
            "K_d, give 1 + bulk density × K_d / porosity"
        )
    for well, rates in zip(case.well, model.pumping.rates.T, strict=True):
        if not rates.any() and well.rate.varies_in_time:
            yield f"{well.rate.key}: it is 0 until time.end, so the well does nothing; check it"
        elif rates.max() <= 0 > rates.min() and well.concentration.value != 0:
            yield (
                f"{well.concentration.key}: the well only pumps out, so this adds nothing; "
                "a positive rate injects"
            )
    for key, (what, way) in _packages_in_use(case).items():
        assert case.modflow
        if not any(case.modflow.flow.ever[name][way] for name in what):
            effect = (
                "brings no water, so this adds nothing"
                if way == "in"
                else "takes no water, so this shows 0"
            )
            yield f"{key}: that package {effect}; check its name"
    given = given_nodes(model.sides)
    for place, release in enumerate(case.release):
        nodes, weights = model.places.releases[place_of(release)]
        if (release.time or 0) >= case.time.end:
            yield f"release.{place}.time: it is not before time.end, and adds nothing; check it"
        elif comm.allreduce(weights[~np.isin(nodes, given)].sum()) < 1e-6:
            yield f"release.{place}: it lies where u is given or held, and adds nothing; move it"
    for side in model.sides:
        own = case.boundary.get(side.name)
        is_fed = own and own.kind == schema.INFLOW and own.data and own.data.value != 0
        if is_fed and not is_crossed(model, side, outwards=False):
            yield (
                f"boundary.{side.name}.inflow: no water enters by this side, so it adds nothing; "
                "check the side, and the direction of the flow"
            )
