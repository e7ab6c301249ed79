"""What a fit has found: values with their errors, confidence bands, and warnings."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from app.case.parse import with_values
from app.case.schema import AUTO, Case
from app.discrete.fitted import Band, Fitted
from app.runtime.arrays import Floats, Mask
from app.runtime.errors import InputError
from app.studies.fitting.linearised import Linearised
from app.studies.fitting.search import Optimum, Point, Search
from app.studies.fitting.starts import POOR

_FAR_OFF = 0.1  # of the greatest measured value: an RMSE
NEGLIGIBLE = 1e-3  # of a parameter's size
_JUMPY = 0.5  # the roughness of a slope
_INEXACT = 0.3  # the share of the misfit that may be the solver's
_TIED = 0.9  # a correlation
_APART, _AS_GOOD = 4, 4  # standard errors, and s²: of another optimum that fits as well
_BAND_TIMES = 120


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that the search has left."""

    optimum: Optimum
    others: list[Optimum]  # of the other starts
    linear: Linearised
    roughness: Floats  # of each parameter's slope
    shifts: Floats | None  # of the optimum, by the mesh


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
    warnings = [
        *_of_search(search, found, errors),
        *_of_parameters(case, search, found, parameters),
        *_of_mesh(case, search, found, errors),
    ]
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
    gaps, near = (
        np.minimum(-down, up),
        np.clip(errors, NEGLIGIBLE**2 * sizes, 2 * NEGLIGIBLE * sizes),
    )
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
    bands = []
    for curve, width, unknown in zip(
        *(np.split(own, len(case.observation)) for own in (curves, widths, free)), strict=True
    ):
        # From where it depends on what the data have not determined, a band would be made up.
        peak = np.abs(curve).max()
        is_open = (width > peak) | (unknown > _FAR_OFF**2 * peak)
        is_open |= np.logical_or.accumulate(is_open & (times > measured[-1]))
        width = np.where(is_open, np.nan, width)
        bands.append(Band(times, curve, curve - width, curve + width))
    return bands


def _of_search(search: Search, found: Evidence, errors: Floats) -> Iterator[str]:
    optimum, misfit, point = found.optimum, search.misfit, found.optimum.point
    if optimum.obstacle:
        yield (
            "fit: it did not converge, since the trials beyond these values fail; narrow the "
            f"bounds, or mend the cause: {optimum.obstacle}"
        )
    elif not optimum.converged:
        yield "fit: it did not converge; fit again from the stored case.toml, or hold a parameter"
    elif failures := [own.failure for own in search.pool.used.values() if own.failure]:
        yield f"fit: it went on past {len(failures)} failed trial(s); the first: {failures[0]}"
    if (share := misfit.unexplained(point.model)) > POOR:
        yield (
            f"fit: the model explains {max(1 - share, 0):.0%} of the scatter in the data, so its "
            "errors mean little; check the units, the probes and the bounds, or raise fit.starts"
        )
    elif misfit.has_waves(point.model) and misfit.rmse(point.model) > _FAR_OFF * (
        10 if misfit.is_log else np.abs(misfit.measured).max()
    ):
        yield (
            "fit: the model misses the data by far, and not by noise, so its values and errors "
            "mean little; check the units and the constants, fit more of them, or raise fit.starts"
        )
    error, allowed = point.outcome.error, _INEXACT * np.sqrt(misfit.squares(point.model))
    if error > point.request.tolerance and misfit.solver_share(error) > allowed:
        yield (
            f"fit: the trials reach an accuracy of only {error:.1g} of each curve's peak, which "
            "is a part of the misfit; the standard errors leave that out"
        )
    least = misfit.squares(point.model) + _AS_GOOD * found.linear.variance
    for other in (own.point for own in found.others if own.converged):
        apart = np.abs(other.at - point.at) > np.maximum(
            _APART * errors, 0.1 * search.space.sizes(point.at)
        )
        if apart.any() and misfit.squares(other.model) <= least:
            pairs = zip(search.space.names, other.request.values, strict=True)
            listed = ", ".join(f"{name} = {value:.4g}" for name, value in pairs)
            yield f"fit: {listed} fits about as well; narrow the bounds to the one that you believe"
            return


def _of_parameters(
    case: Case, search: Search, found: Evidence, entries: dict[str, Any]
) -> Iterator[str]:
    names, linear = search.space.names, found.linear
    correlation, errors = np.abs(linear.correlation()), _errors(search, found.optimum.point, linear)
    for i, (name, own) in enumerate(entries.items()):
        key, tied = (
            f"parameters.{name}",
            [n for j, n in enumerate(names) if j != i and correlation[i, j] > _TIED],
        )
        bound = "min" if -linear.room[0][i] < linear.room[1][i] else "max"
        value = getattr(case.parameters[name], bound)
        if not own["at_bound"] and np.abs(linear.room)[:, i].min() < errors[i]:
            yield (
                f"{key}: it is within its standard error of its bound, {bound} = {value:.9g}; "
                "widen the bound, or raise fit.starts to look for a better optimum"
            )
        if own["at_bound"]:
            yield (
                f"{key}: it is at its bound, {bound} = {value:.9g}, so its standard error "
                "means little; widen the bound, or hold it there"
            )
        if not linear.lengths[i]:
            yield (
                f"{key}: it is not determined, since no observed value changes with it, or it "
                "cannot be varied; hold it by removing its bounds, or start it elsewhere"
            )
        elif own["interval"] is None:
            cause = (
                f"a change in {' and '.join(tied)} makes up for it"
                if tied
                else "the data hardly change with it"
            )
            yield (
                f"{key}: it is not determined, since {cause}; remove the bounds of "
                f"{'one of them' if tied else name} to hold it, or add other observations"
            )
        elif found.roughness[i] > _JUMPY:
            yield (
                f"{key}: the curves follow it in jumps, as when the edge of a zone crosses cells, "
                "so its value and its error are rough; use finer cells, or a smooth formula"
            )


def _of_mesh(case: Case, search: Search, found: Evidence, errors: Floats) -> Iterator[str]:
    if found.shifts is None:
        yield "fit: the optimum was not checked on a finer mesh, which is too large or failed"
        return
    point = found.optimum.point
    allowed = np.maximum(errors, NEGLIGIBLE * search.space.sizes(point.at))
    moved = search.space.moved(point.at, found.shifts)
    shown = [
        f"{name} from {point.request.values[i]:.4g} to about {moved[i]:.4g}"
        for i, name in enumerate(search.space.names)
        if abs(found.shifts[i]) > allowed[i]
    ]
    if shown:
        parts = point.request.parts if case.mesh.refine == AUTO else case.mesh.refine
        yield (
            f"mesh: finer cells would move {', '.join(shown)}, which is more than the standard "
            f"error; fit again with mesh.refine = {2 * int(parts)} or more"
        )
