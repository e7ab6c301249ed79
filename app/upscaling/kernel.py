"""A kernel g(τ) as a short sum  Σ w_i e^(−β_i τ)  with w_i ≥ 0, which keeps the energy bound."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from app.runtime.arrays import Floats
from app.runtime.errors import InputError

_MOST_TERMS = 40
_PATIENCE = 3  # further terms that gain nothing, before the search ends
_SAMPLES, _CHECKS = 300, 5000
_NEGLIGIBLE = 1e-9  # of the kernel's largest value: no misfit is measured against less


@dataclass(frozen=True, eq=False)
class KernelFit:
    """A sum of exponentials. `misfit` is its largest relative error from `values` at `times`."""

    weights: Floats
    decays: Floats
    misfit: float
    times: Floats
    values: Floats

    def __call__(self, times: ArrayLike) -> Floats:
        return np.exp(-np.multiply.outer(times, self.decays)) @ self.weights


def fit_kernel(
    shape: Callable[[Floats], ArrayLike] | ArrayLike,
    window: tuple[float, float] | None = None,
    *,
    tolerance: float = 1e-3,
) -> KernelFit:
    """Fit a function of time, or rows (time, value), whose window is by default their own.

    Terms are added one at a time until the misfit is within the tolerance. If no sum gets there,
    the result is the nearest found, so look at its `misfit`.
    """
    times, values = _samples(shape, window)
    scale, last = values.max(), times[-1]
    chosen = np.unique(np.linspace(0, len(times) - 1, _SAMPLES).round().astype(int))
    problem = _Fitting(times[chosen] / last, values[chosen] / scale)

    def judged(weights: Floats, decays: Floats) -> KernelFit:
        order = np.argsort(decays)[weights[np.argsort(decays)] > 0]
        weights, decays = scale * weights[order], decays[order] * (decays[order] > 1e-10) / last
        errors = np.exp(-np.outer(times, decays)) @ weights - values
        misfit = float(np.max(np.abs(errors) / np.maximum(np.abs(values), _NEGLIGIBLE * scale)))
        return KernelFit(weights, decays, misfit, times, values)

    best, decays = judged(*problem.weighted(problem.candidates)), np.empty(0)
    residuals = [np.inf] * _PATIENCE
    while len(decays) < _MOST_TERMS:
        weights, decays = problem.refined(
            *problem.weighted(np.append(decays, problem.next(decays)))
        )
        residuals.append(problem.residual(weights, decays))
        found = judged(weights, decays)
        if tolerance < found.misfit < 4 * tolerance:
            found = min(found, judged(*problem.levelled(weights, decays)), key=lambda f: f.misfit)
        if found.misfit <= tolerance:
            return found
        best = min(best, found, key=lambda fit: fit.misfit)
        if residuals[-1] > 0.9 * residuals[-1 - _PATIENCE]:
            break
    return best


def _samples(
    shape: Callable[[Floats], ArrayLike] | ArrayLike, window: tuple[float, float] | None
) -> tuple[Floats, Floats]:
    if window is not None and not 0 <= window[0] < window[1] < np.inf:
        raise InputError(f"the window cannot be {list(window)}; give 0 ≤ start < end")
    if callable(shape):
        if window is None:
            raise InputError("a kernel given as a function needs a window; give (start, end)")
        start, end = window
        times = np.union1d(
            np.geomspace(start or 1e-6 * end, end, _CHECKS), np.linspace(start, end, 500)
        )
        values = np.broadcast_to(np.array(shape(times), float), times.shape)
    else:
        rows = np.array(shape, float)
        if rows.ndim != 2 or rows.shape[1] != 2 or not (rows[:, 0] >= 0).all():
            raise InputError("a kernel's table has two columns: a time of 0 or more, and a value")
        start, end = window or (0, np.inf)
        times, values = rows[np.argsort(rows[:, 0])].T
        times, values = (part[(times >= start) & (times <= end)] for part in (times, values))
    if len(np.unique(times)) < 2:
        raise InputError("the window holds fewer than two of the table's times; widen it")
    if not np.isfinite(values + times).all():
        at = times[~np.isfinite(values + times)][0]
        raise InputError(f"the kernel is not finite at t = {at:g}; correct it, or move the window")
    if not values.max() > 0:
        raise InputError("the kernel is nowhere positive on its window; correct it")
    return times, values


class _Fitting:
    """Relative least squares, with the window's end and the largest value scaled to 1."""

    def __init__(self, times: Floats, values: Floats) -> None:
        self.times = times
        self.sizes = np.maximum(np.abs(values), _NEGLIGIBLE)
        self.target = values / self.sizes
        fastest = 10 / times[times > 0][0]
        self.candidates = np.geomspace(1e-4, fastest, int(20 * np.log10(1e4 * fastest)))
        self.candidates[0] = 1e-12

    def _columns(self, decays: Floats) -> Floats:
        return np.exp(-np.outer(self.times, decays)) / self.sizes[:, None]

    def weighted(self, decays: Floats) -> tuple[Floats, Floats]:
        """The best weights for these decays."""
        columns = self._columns(decays)
        norms = np.linalg.norm(columns, axis=0) + 1e-300
        weights = optimize.nnls(columns / norms, self.target, maxiter=100 * len(decays) + 1000)[0]
        return weights / norms, decays

    def residual(self, weights: Floats, decays: Floats) -> float:
        return float(np.linalg.norm(self._columns(decays) @ weights - self.target))

    def next(self, decays: Floats) -> float:
        """The decay that does most beside these."""
        tried = self.candidates[::3]
        return float(
            min(tried, key=lambda one: self.residual(*self.weighted(np.append(decays, one))))
        )

    def refined(
        self, weights: Floats, decays: Floats, emphasis: Floats | float = 1.0
    ) -> tuple[Floats, Floats]:
        """Both are moved, as logarithms, so that they stay positive."""

        def parts(logs: Floats) -> tuple[Floats, Floats]:
            own_weights, own_decays = np.exp(np.clip(logs, -200, 200)).reshape(2, -1)
            return self._columns(own_decays) * own_weights, own_decays

        def slopes(logs: Floats) -> Floats:
            terms, own_decays = parts(logs)
            return (np.hstack([terms, -terms * np.outer(self.times, own_decays)]).T * emphasis).T

        least = 1e-6 / np.linalg.norm(self._columns(decays), axis=0).clip(1e-100)
        found = optimize.least_squares(
            lambda logs: (parts(logs)[0].sum(axis=1) - self.target) * emphasis,
            np.log([np.maximum(weights, least), decays]).ravel(),
            slopes,
            xtol=1e-12,
            ftol=1e-7,
            gtol=None,
            max_nfev=300,
        )
        weights, decays = np.exp(np.clip(found.x, -200, 200)).reshape(2, -1)
        return weights, decays

    def levelled(self, weights: Floats, decays: Floats) -> tuple[Floats, Floats]:
        """Lawson's reweighting, which moves least squares towards the least largest error."""
        emphasis = np.ones(len(self.times))
        for _ in range(12):
            emphasis *= np.abs(self._columns(decays) @ weights - self.target) + 1e-300
            emphasis = np.maximum(emphasis / emphasis.max(), 1e-6)
            weights, decays = self.refined(weights, decays, np.sqrt(emphasis))
        return weights, decays
