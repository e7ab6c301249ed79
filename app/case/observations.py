"""The tables [[observation]] and [fit]."""

import math
from dataclasses import replace
from typing import Any

from app.case import schema
from app.case.formula import ParametricText, names_in
from app.case.series import title_or_number
from app.case.table import Table, flag, keys_of, list_of, number, positive, refuse, text, whole
from app.readers.file_cache import current_cache
from app.readers.measurements import Measurements, detection_limit, read_measurements
from app.readers.series import SeriesOptions
from app.readers.text import ReadError
from app.runtime.errors import InputError, suggest

KEYS = [key for key in keys_of(schema.Observation) if key != "rows"]
_OF_FILES = ("column", "time", "sheet")
_MOST_STARTS = 1000


def parse_fit(root: Table) -> schema.Fit:
    """How a fit is made."""
    table = root.table("fit", keys_of(schema.Fit))
    if (starts := table.get("starts", whole(1), 1)) > _MOST_STARTS:
        refuse("fit.starts", starts, f"each is a whole fit, so give at most {_MOST_STARTS}")
    return schema.Fit(starts, table.get("log", flag, False))


def parse_observations(root: Table, case: schema.Case) -> tuple[schema.Observation, ...]:
    """The measured curves, each at a probe or a well of the case."""
    return tuple(_observation(table, case) for table in root.tables("observation", KEYS))


def _observation(table: Table, case: schema.Case) -> schema.Observation:
    probe, scenario = table.get("probe", text), table.optional("scenario", text)
    if probe not in case.curves:
        cure = suggest(probe, case.curves) if case.curves else "add it to output.probes"
        raise InputError(f'{table.key}.probe: there is no probe or well "{probe}"; {cure}')
    if scenario and scenario not in (names := [run.name for run in case.scenario]):
        cure = suggest(scenario, names) if names else "add it as [[scenario]], or remove this key"
        raise InputError(f'{table.key}.scenario: there is no scenario "{scenario}"; {cure}')
    is_filed = table.one_of("series", "values") == "series"
    for key in ("times",) if is_filed else _OF_FILES:
        table.one_of("series" if is_filed else "values", key)
    found = schema.Observation(
        probe,
        scenario,
        series=table.optional("series", table.path),
        column=table.optional("column", title_or_number),
        time=table.optional("time", title_or_number),
        sheet=table.optional("sheet", text),
        times=None if is_filed else table.get("times", list_of(number)),
        values=table.optional("values", list_of(_value)),
        time_scale=table.optional("time_scale", positive),
        sigma=table.optional("sigma", _filed_sigma if is_filed else _listed_sigma),
        rows=Measurements((), (), (), ()),
    )
    rows = _from_file(found, table.key, case.time) if is_filed else _from_lists(found, table.key)
    if (first := min(rows.times)) < 0:
        cure = "give an earlier time.start" if case.time.start else "shift the times"
        raise InputError(
            f"{table.key}: it has a value at t = {first:.9g}, before the run begins; "
            f"remove that row, or {cure}"
        )
    if isinstance(found.sigma, float):
        rows = replace(rows, sigmas=(found.sigma,) * len(rows.times))
    times = tuple(time * (found.time_scale or 1) for time in rows.times)
    return replace(found, rows=replace(rows, times=times))


def _value(value: Any, key: str) -> float | str:
    """A number, NaN for a gap, or a detection limit as it is written."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return math.nan
    if isinstance(value, str) and value.lstrip()[:1] in "<\u2264":
        if (limit := detection_limit(value)) is None or "," in limit:
            refuse(key, value, 'give a number, a detection limit as "<0.01", or nan for a gap')
        return f"<{float(limit)!r}"
    return number(value, key)


def _filed_sigma(value: Any, key: str) -> float | str:
    """A text is a column's title, unless it is a formula of parameters."""
    if isinstance(value, ParametricText) and set() < set(names_in(value)) <= set(value.parameters):
        return positive(value, key)
    return text(value, key) if isinstance(value, str) else positive(value, key)


def _listed_sigma(value: Any, key: str) -> float | tuple[float, ...]:
    return (list_of(positive) if isinstance(value, list) else positive)(value, key)


def _from_file(own: schema.Observation, key: str, time: schema.Time) -> Measurements:
    assert own.series
    path, cache, sigma = own.series, current_cache(), own.sigma
    # A scale of the user's own replaces that of a unit in the title.
    options = SeriesOptions(own.column, own.time, own.sheet, time.start, time.unit)
    asked = path, options, sigma if isinstance(sigma, str) else None, own.time_scale is None
    try:
        return cache.get(asked, lambda: read_measurements(*asked), is_shared=True)
    except ReadError as error:
        raise InputError(f"{key}: {path}: {error}") from None


def _from_lists(own: schema.Observation, key: str) -> Measurements:
    assert own.times and own.values
    sigmas = own.sigma if isinstance(own.sigma, tuple) else (1.0,) * len(own.times)
    for name, listed in (("values", own.values), ("sigma", sigmas)):
        if len(listed) != len(own.times):
            raise InputError(
                f"{key}.{name}: it has {len(listed)} entries for {len(own.times)} times; "
                "give one for each"
            )
    rows = [
        (time, float(str(value).removeprefix("<")), sigma, isinstance(value, str))
        for time, value, sigma in zip(own.times, own.values, sigmas, strict=True)
        if isinstance(value, str) or not math.isnan(value)
    ]
    if not rows:
        raise InputError(f"{key}.values: they are all gaps; give at least one number")
    return Measurements(*zip(*rows, strict=True))
