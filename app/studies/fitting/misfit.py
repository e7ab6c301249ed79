"""The residuals (model − measured)/σ of all observations, as one vector."""

import numpy as np

from app.case.schema import Case
from app.case.timing import is_after
from app.runtime.arrays import Floats, Mask
from app.runtime.errors import InputError

_FLOOR = 1e-3  # of the least measured value: below it the model's logarithm turns into a line
_WAVES = 0.4  # an autocorrelation


class Misfit:
    """A value under a detection limit has the residual max(model − limit, 0)/σ, and is no row."""

    def __init__(self, case: Case) -> None:
        rows, self.is_log = [own.rows for own in case.observation], case.fit.log
        self.measured = np.concatenate([own.values for own in rows])
        self._sigmas = np.concatenate([own.sigmas for own in rows])
        self._is_limit = np.concatenate([own.is_limit for own in rows])
        self.is_used: Mask = (self.measured > 0) | (not self.is_log)
        self.is_row: Mask = self.is_used & ~self._is_limit
        self.count = int(self.is_row.sum())
        self.owners = np.repeat(range(len(rows)), [len(own.times) for own in rows])
        self._in_order = np.lexsort((np.concatenate([own.times for own in rows]), self.owners))
        parts = self.by_observation(np.where(self.is_used, self.measured, np.inf))
        self._floors = _FLOOR * np.array([min(own.min(), 1e300) for own in parts])[self.owners]
        self.target = self.weighted(self.measured)

    def by_observation(self, values: Floats) -> list[Floats]:
        """The parts of a vector."""
        return np.split(values, np.flatnonzero(np.diff(self.owners)) + 1)

    def weighted(self, model: Floats) -> Floats:
        """The values over σ, or their logarithms. A model that dips below 0 has one too."""
        if self.is_log:
            model = np.arcsinh(model / (2 * self._floors)) + np.log(self._floors)
        return self.is_used * model / self._sigmas

    def residuals(self, model: Floats) -> Floats:
        found = self.weighted(model) - self.target
        return np.where(self._is_limit, np.maximum(found, 0), found)

    def binding(self, model: Floats) -> Mask:
        """The residuals that a small change of the model changes."""
        return self.is_row | (self.residuals(model) > 0)

    def squares(self, model: Floats) -> float:
        """Their sum of squares."""
        return float(np.sum(self.residuals(model) ** 2))

    def rmse(self, model: Floats, among: Mask | bool = True) -> float:
        """The root of the mean square, without σ."""
        gaps, count = self.residuals(model) * self._sigmas * among, np.sum(self.is_row & among)
        return float(np.sqrt(np.sum(gaps**2) / max(count, 1)))

    def unexplained(self, model: Floats) -> float:
        """The sum of squares, over that of each observation's own mean."""
        weights = self.is_row / self._sigmas
        sums = (np.bincount(self.owners, weights * own) for own in (self.target, weights))
        means = next(sums) / np.maximum(next(sums), 1e-300)
        scatter = np.sum((self.is_row * self.target - weights * means[self.owners]) ** 2)
        return float(self.squares(model) / scatter) if scatter > 1e-20 * self.scale**2 else 0.0

    def autocorrelation(self, model: Floats) -> float:
        """That of neighbouring residuals in time. It is near 0 if they are noise."""
        rows = self._in_order[self.is_row[self._in_order]]
        own, is_pair = self.residuals(model)[rows], np.diff(self.owners[rows]) == 0
        return float((own[1:] * own[:-1]) @ is_pair / (own @ own or 1))

    def has_waves(self, model: Floats) -> bool:
        """Whether the residuals keep their sign for longer than noise would."""
        return self.autocorrelation(model) > max(_WAVES, 3 / np.sqrt(self.count))

    @property
    def scale(self) -> float:
        """The norm of the residuals if the model were off by all of each value."""
        return float(np.linalg.norm(self.is_used / self._sigmas if self.is_log else self.target))

    def solver_share(self, error: float) -> float:
        """The norm of the residuals from a solver's error of this share of each curve's peak."""
        peaks = np.array([np.abs(own).max() for own in self.by_observation(self.measured)])
        changed = self.weighted(self.measured + error * peaks[self.owners])
        return float(np.linalg.norm(changed - self.target))


def check_fit(case: Case) -> list[str]:
    """Refuse a case that cannot be fitted. Gives the warnings for one that can."""
    if not case.fitted:
        raise InputError(
            "parameters: there is nothing to fit; give one its bounds, as "
            "alpha = { value = 1, min = 0.01, max = 10 }, and name it where its number stood"
        )
    if not case.observation:
        raise InputError("observation: there is nothing to fit to; add [[observation]]")
    check_times(case)
    misfit, found = Misfit(case), []
    if misfit.count <= len(case.fitted):
        raise InputError(
            f"observation: {misfit.count} measured value(s){' above 0' * case.fit.log} cannot "
            f"determine {len(case.fitted)} parameter(s); give more values than parameters"
        )
    if not misfit.measured.any():
        raise InputError(
            "observation: all its values are 0, so there is no curve to fit; check them"
        )
    if unused := int(np.sum(~misfit.is_used)):
        found.append(f"fit.log: {unused} value(s) of 0 or less have no logarithm, and are left out")
    given = [own.sigma is not None for own in case.observation]
    if any(given) and not all(given):
        found.append(
            f"observation.{given.index(False)}.sigma: others have one, and this counts as 1, which "
            "may give it far too little weight or too much; give it one too"
        )
    return found


def check_times(case: Case) -> None:
    """Refuse an observation that outlasts the run."""
    for place, own in enumerate(case.observation):
        if is_after(last := max(own.rows.times), case.time.end):
            raise InputError(
                f"observation.{place}: it has a value at t = {last:.9g}, after time.end = "
                f"{case.time.end:.9g}; give a later end, or check the unit and time_scale"
            )
