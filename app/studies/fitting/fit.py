"""A whole fit: the best of its starts, with trials and a mesh that are accurate enough."""

import time
from dataclasses import replace

import numpy as np

from app.case.schema import AUTO, Case
from app.discrete.fitted import Fitted
from app.runtime.arrays import Floats
from app.runtime.display import Display
from app.studies.fitting.findings import findings
from app.studies.fitting.linearised import Linearised
from app.studies.fitting.misfit import Misfit
from app.studies.fitting.pool import TrialPool, is_small
from app.studies.fitting.search import Point, Search
from app.studies.fitting.starts import optima
from app.studies.fitting.trial import Request
from app.studies.fitting.units import scaled_coordinates
from app.studies.fitting.warnings import NEGLIGIBLE, Evidence
from app.studies.mesh_choice import MOST_CELLS

_TOLERANCES = 1e-10, 1e-4  # of the trials: the least, and the usual one
_OF_TAILS = 1e-2  # of the least measured value, in a fit of logarithms
_OF_MISFIT = 0.03  # the share of it that the solver's error may have
_RICHARDSON = 4 / 3  # halving the cells removes 3/4 of their error
_MESH_SHARE = 0.25  # of a standard error: what "auto" lets the mesh move the optimum by
_MOST_ROUNDS = 12


def fit(case: Case, cells: int, pool: TrialPool, display: Display) -> Fitted:
    """Fit the parameters of a case whose mesh has so many cells."""
    misfit, dimension = Misfit(case), case.mesh.dimension
    pool.on_progress, usual = (
        _Status(pool, misfit, display),
        Request((), _first_tolerance(case, misfit)),
    )
    search = Search(pool, scaled_coordinates(case.fitted, pool, misfit, usual), misfit, usual)
    optimum, *others = optima(search, case.fit.starts)
    for left in reversed(range(_MOST_ROUNDS)):
        point, lengths, usual = optimum.point, search.differences, search.usual
        slopes, roughness = search.central(point)
        linear, shifts = search.linearised(point, slopes), None
        search.usual = replace(usual, tolerance=_tolerance_for(point, misfit))
        is_final = search.usual == usual and not np.any(search.differences != lengths)
        finer = cells * (2 * usual.parts) ** dimension
        if (is_final or not left) and finer <= MOST_CELLS[dimension]:
            pool.share(is_small(finer, dimension))
            shifts = _mesh_shifts(search, point, linear)
            if case.mesh.refine == AUTO and _matters(
                shifts, search, point, linear, finer, dimension
            ):
                search.usual, is_final = replace(usual, parts=2 * usual.parts), False
        pool.share(is_small(cells * search.usual.parts**dimension, dimension))
        if is_final or not left or (again := search.near(point.at, point)).outcome.failure:
            break
        optimum = search.minimise(again)
    return findings(case, search, Evidence(optimum, others, linear, roughness, shifts))


def _first_tolerance(case: Case, misfit: Misfit) -> float:
    found = min(case.solve.tolerance or 1, _TOLERANCES[1])
    if misfit.is_log:
        values = misfit.measured[misfit.is_used]
        found = min(found, _power_below(_OF_TAILS * values.min() / values.max()))
    return max(found, _TOLERANCES[0])


def _tolerance_for(point: Point, misfit: Misfit) -> float:
    """The present one, unless the solver's error is a part of the misfit."""
    present, error = point.request.tolerance, point.outcome.error
    allowed = _OF_MISFIT * np.sqrt(misfit.squares(point.model))
    if misfit.solver_share(error) <= allowed or error > present or present <= _TOLERANCES[0]:
        return present
    wanted = error * max(allowed / misfit.solver_share(error), 1e-3)
    return max(_power_below(min(wanted, present / 2)), _TOLERANCES[0])


def _power_below(value: float) -> float:
    return float(f"1e{int(np.floor(np.log10(max(value, 1e-300))))}")


def _mesh_shifts(search: Search, point: Point, linear: Linearised) -> Floats | None:
    """How far the optimum would move on a mesh without error, by a trial on halved cells."""
    (finer,) = search.pool([replace(point.request, is_halved=True, sizes=())])
    if finer.failure:
        return None
    change = search.misfit.residuals(np.array(finer.model)) - linear.residuals
    return linear.step(_RICHARDSON * change) - linear.step()


def _matters(
    shifts: Floats | None,
    search: Search,
    point: Point,
    linear: Linearised,
    finer: int,
    dimension: int,
) -> bool:
    """Whether the fit should go on on the finer mesh, which must leave room to check it."""
    if shifts is None or finer * 2**dimension > MOST_CELLS[dimension]:
        return False
    errors = linear.errors(np.eye(len(shifts)))
    allowed = np.maximum(_MESH_SHARE * errors, NEGLIGIBLE * search.space.sizes(point.at))
    return bool(np.any(np.abs(shifts) > allowed))


class _Status:
    """Shows the number of trials, and the best misfit among them."""

    def __init__(self, pool: TrialPool, misfit: Misfit, display: Display) -> None:
        self._pool, self._misfit, self._display = pool, misfit, display
        self._began, self._seen, self._best = time.monotonic(), 0, (np.inf, np.inf)

    def __call__(self) -> None:
        earlier, misfit = self._best, self._misfit
        for request, outcome in list(self._pool.used.items())[self._seen :]:
            if not (outcome.failure or request.times or request.is_halved):
                model = np.array(outcome.model)
                self._best = min(self._best, (misfit.squares(model), misfit.rmse(model)))
        self._seen = len(self._pool.used)
        if np.isfinite(rmse := self._best[1]):
            seconds = time.monotonic() - self._began
            text = f"fit: best RMSE {rmse:.5g} of {self._seen} trials after {seconds:.0f} s"
            self._display.status(text, self._best != earlier)
