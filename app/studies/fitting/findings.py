"""What a fit has found: values with their errors, and confidence bands."""

from typing import Any

import numpy as np
from scipy import special

from app.case.parse import with_values
from app.case.schema import AUTO, Case
from app.discrete.fitted import Band, Fitted
from app.runtime.arrays import Floats, Mask
from app.runtime.errors import InputError
from app.studies.fitting.linearised import Linearised
from app.studies.fitting.search import Point, Search
from app.studies.fitting.warnings import NEGLIGIBLE, Evidence, warnings_of

_BAND_TIMES = 120
_VISIBLE = 0.01  # of a curve's peak


def findings(case: Case, search: Search, found: Evidence) -> Fitted:
    """The result of a fit."""
    point, space, misfit, linear = found.optimum.point, search.space, search.misfit, found.linear
    values = dict(zip(space.names, point.request.values, strict=True))
    errors, at_bound = _errors(search, point, linear), _at_bound(search, point, linear)
    quantile = float(special.stdtrit(linear.freedom, 0.975))
    bands = _bands(case, search, point, linear, quantile) if case.output.report else []
    slopes, shifts = space.slopes(point.at), found.shifts
    limits = [space.moved(point.at, sign * quantile * errors) for sign in (-1, 1)]
    parameters = {
        name: {
            "value": values[name],
            "standard_error": errors[i] * slopes[i],
            "at_bound": bool(at_bound[i]),
            "interval": None if np.isnan(errors[i]) else [limits[0][i], limits[1][i]],
            "mesh_shift": None if shifts is None or np.isnan(errors[i]) else shifts[i] * slopes[i],
        }
        for i, name in enumerate(space.names)
    }
    correlation = np.where(np.isnan(np.outer(errors, errors)), None, linear.correlation())  # type: ignore[call-overload]
    squares, trials = misfit.squares(point.model), search.pool.used
    summary = {
        "converged": found.optimum.converged,
        "runs": len(trials),
        "rmse": misfit.rmse(point.model),
        "aic": misfit.count * np.log(max(squares, 1e-300) / misfit.count) + 2 * len(values),
        "parameters": parameters,
        "correlation": correlation.tolist(),
        "derived": _derived(case, search, point, linear, np.isnan(errors) | at_bound, quantile),
        "rows": misfit.count,
        "sum_of_squares": squares,
        "autocorrelation": misfit.autocorrelation(point.model),
        "independent": not misfit.has_waves(point.model),
        "observations": [
            {"rows": int(np.sum(misfit.is_row & own)), "rmse": misfit.rmse(point.model, own)}
            for own in (misfit.owners == place for place in range(len(case.observation)))
        ],
        "failed_runs": sum(bool(own.failure) for own in trials.values()),
        "resumed_runs": search.pool.resumed,
        "tolerance": point.request.tolerance,
        "refine": point.request.parts if case.mesh.refine == AUTO else case.mesh.refine,
    }
    warnings = warnings_of(case, search, found, errors, at_bound)
    residuals = np.where(misfit.is_used, linear.residuals, np.nan)
    model, residuals_of = map(misfit.by_observation, (point.model, residuals))
    return Fitted(values, summary, warnings, model, residuals_of, bands)


def _errors(search: Search, point: Point, linear: Linearised) -> Floats:
    """The standard errors of the coordinates. One that outgrows the value and its range is NaN."""
    errors = linear.errors(np.eye(len(point.at)))
    return np.where(search.space.is_vague(point.at, errors), np.nan, errors)


def _at_bound(search: Search, point: Point, linear: Linearised) -> Mask:
    """Those that are at one, or whose next step, which is small, ends on one."""
    step, (down, up), sizes = linear.step(), linear.room, search.space.sizes(point.at)
    errors = np.nan_to_num(linear.errors(np.eye(len(step))), nan=np.inf)
    gaps = np.minimum(-down, up)
    near = np.clip(errors, NEGLIGIBLE**2 * sizes, 2 * NEGLIGIBLE * sizes)
    ends_there = np.minimum(step - down, up - step) <= 1e-9 * gaps
    return (gaps <= near) | (ends_there & (gaps <= np.minimum(errors, sizes / 2) / 10))


def _derived(
    case: Case, search: Search, point: Point, linear: Linearised, is_vague: Mask, quantile: float
) -> dict[str, Any]:
    """The parameters that are formulas of fitted ones, with the errors that follow from theirs."""
    space, names = search.space, [n for n, own in case.parameters.items() if own.is_derived]
    if not names:
        return {}

    def at(place: Floats) -> Floats:
        try:
            own = with_values(case, dict(zip(space.names, space.values(place), strict=True)))
        except InputError:
            return np.full(len(names), np.nan)
        return np.array([own.parameters[name].value for name in names])

    steps = 1e-5 * space.sizes(point.at)
    steps, values = np.where(point.at + steps <= space.high, steps, -steps), at(point.at)
    gradients = np.array([at(own) - values for own in point.at + np.diag(steps)]).T / steps
    errors = linear.errors(gradients)
    errors[gradients[:, is_vague].any(axis=1) & (errors > np.abs(values))] = np.nan
    rows = zip(names, values.tolist(), errors.tolist(), strict=True)
    return {
        name: {
            "value": value,
            "standard_error": error,
            "interval": None
            if np.isnan(error)
            else [value + s * quantile * error for s in (-1, 1)],
        }
        for name, value, error in rows
    }


def _bands(
    case: Case, search: Search, point: Point, linear: Linearised, quantile: float
) -> list[Band]:
    """Over the whole run, and more densely where there are data."""
    fitted = with_values(case, dict(zip(search.space.names, point.request.values, strict=True)))
    measured = np.unique(np.concatenate([own.rows.times for own in fitted.observation]))
    places = np.linspace(0, len(measured) - 1, _BAND_TIMES)
    among = np.interp(places, np.arange(len(measured)), measured)
    even = (np.linspace(0, end, _BAND_TIMES) for end in (measured[-1], fitted.time.end))
    times = np.unique(np.concatenate([among, *even]).clip(max=fitted.time.end))
    if not (found := search.along(point, tuple(times.tolist()))):
        return []
    curves, widths = found[0], quantile * np.linalg.norm(linear.parts(found[1]), axis=1)
    free = np.abs(found[1] * search.space.sizes(point.at))[:, linear.lengths == 0].sum(axis=1)
    bands, parts = [], (np.split(own, len(case.observation)) for own in (curves, widths, free))
    for curve, width, unknown in zip(*parts, strict=True):
        # From where it depends on what the data have not determined, a band would be made up.
        peak = np.abs(curve).max()
        is_open = (width > peak) | (unknown > _VISIBLE * peak)
        is_open |= np.logical_or.accumulate(is_open & (times > measured[-1]))
        width = np.where(is_open, np.nan, width)
        bands.append(Band(times, curve, curve - width, curve + width))
    return bands
