"""What is doubtful about the optimum of a fit, each with its cure."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from app.case.schema import AUTO, Case
from app.runtime.arrays import Floats, Mask
from app.studies.fitting.linearised import Linearised
from app.studies.fitting.search import Optimum, Search
from app.studies.fitting.starts import POOR

NEGLIGIBLE = 1e-3  # of a parameter's size
_FAR_OFF, _FAR_OFF_LOG = 0.1, 1.0  # an RMSE: of the greatest measured value, and of logarithms
_JUMPY = 0.5  # the roughness of a slope
_INEXACT = 0.3  # the share of the misfit that may be the solver's
_TIED = 0.9  # a correlation
_APART, _AS_GOOD = 4, 4  # standard errors, and s²: of another optimum that fits as well


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that the search has left."""

    optimum: Optimum
    others: list[Optimum]  # of the other starts
    linear: Linearised
    roughness: Floats  # of each parameter's slope
    shifts: Floats | None  # of the optimum, by the mesh


def warnings_of(
    case: Case, search: Search, found: Evidence, errors: Floats, at_bound: Mask
) -> list[str]:
    """`errors` are those of the coordinates, and NaN for a parameter that is not determined."""
    return [
        *_of_search(search, found, errors),
        *_of_parameters(case, search, found, errors, at_bound),
        *_of_mesh(case, search, found, errors),
    ]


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
    far_off = _FAR_OFF_LOG if misfit.is_log else _FAR_OFF * np.abs(misfit.measured).max()
    if (share := misfit.unexplained(point.model)) > POOR:
        yield (
            f"fit: the model explains {max(1 - share, 0):.0%} of the scatter in the data, so its "
            "errors mean little; check the units, the probes and the bounds, or raise fit.starts"
        )
    elif misfit.has_waves(point.model) and misfit.rmse(point.model) > far_off:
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
    case: Case, search: Search, found: Evidence, errors: Floats, at_bound: Mask
) -> Iterator[str]:
    names, linear = search.space.names, found.linear
    correlation = np.abs(linear.correlation())
    for i, name in enumerate(names):
        key = f"parameters.{name}"
        tied = [n for j, n in enumerate(names) if j != i and correlation[i, j] > _TIED]
        bound = "min" if -linear.room[0][i] < linear.room[1][i] else "max"
        value = getattr(case.parameters[name], bound)
        if not at_bound[i] and np.abs(linear.room)[:, i].min() < errors[i]:
            yield (
                f"{key}: it is within its standard error of its bound, {bound} = {value:.9g}; "
                "widen the bound, or raise fit.starts to look for a better optimum"
            )
        if at_bound[i]:
            yield (
                f"{key}: it is at its bound, {bound} = {value:.9g}, so its standard error "
                "means little; widen the bound, or hold it there"
            )
        if not linear.lengths[i]:
            yield (
                f"{key}: it is not determined, since no observed value changes with it, or it "
                "cannot be varied; hold it by removing its bounds, or start it elsewhere"
            )
        elif np.isnan(errors[i]):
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
