"""Points among the layers of a flow model, and releases in its cells that fall dry."""

import itertools

import numpy as np

from app.case import schema
from app.case.formula import Formula
from app.model.modflow import flow_cells
from app.model.sampling import FieldSampler
from app.readers.text import ReadError
from app.runtime.arrays import Floats
from app.runtime.errors import InputError

_DRY_SHARE = 0.01  # of a release
_TRIED_TIMES = 50  # in a saved step


def on_mesh(case: schema.Case, point: tuple[float, ...], key: str) -> tuple[float, ...]:
    """Where a point lies in the mesh, whose z is not the elevation in a flow model's layers."""
    try:
        return case.modflow.flow.stacked(point) if case.modflow else point
    except ReadError as error:
        raise InputError(f"{key}: {list(point)}: {error}") from None


def check_releases(case: schema.Case, sampler: FieldSampler, thickness: Floats) -> None:
    """Solute in a dry cell has no water to stay in, and the water that came would copy its u."""
    assert case.modflow
    model, size = case.modflow.flow, len(case.modflow.flow.least)
    spans = [*itertools.pairwise([0.0, *model.ends[:-1], max(model.ends[-1], case.time.end)])]
    for number, run in enumerate(case.runs if np.any(model.is_active & (model.least == 0)) else ()):
        for place, own in enumerate(run.release):
            key = f"scenario.{number - 1}." * bool(number) + f"release.{place}"
            shares = np.zeros(size)
            if own.over:
                weights = np.abs(sampler.cell_data(own.over)) * thickness
                shares += sampler.comm.allreduce(
                    np.bincount(flow_cells(sampler.geometry), weights, size)
                )
            elif own.at:
                shares[model.cell_at(on_mesh(case, own.at, f"{key}.at"))] = 1
            elif own.cell:
                shares[model.grid.number(own.cell)] = 1
            least = _DRY_SHARE * shares.sum()
            if shares[model.least == 0].sum() <= least:
                continue
            for (start, end), flow in zip(spans, model.order, strict=True):
                if (
                    _acts(own, start, min(end, case.time.end))
                    and shares[model.is_ever_dry(flow)].sum() > least
                ):
                    raise InputError(
                        f"{key}: its cell is dry at times between t = {start:g} and {end:g}; "
                        "put it in a layer that has water then, or release it at another time"
                    )


def _acts(release: schema.Release, start: float, end: float) -> bool:
    if not release.rate or start >= end:
        return start <= (release.time or 0) < end
    times, rate = np.linspace(start, end, _TRIED_TIMES)[1:-1], release.rate.value
    if isinstance(rate, schema.Series):
        return bool(np.interp(times, *rate.rows).any())
    return bool(rate.at_times(times).any() if isinstance(rate, Formula) else rate)
