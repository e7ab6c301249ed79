"""Measured curves in the figures of a report."""

from dataclasses import replace

import numpy as np

from app.case.schema import Case, Observation
from app.discrete.fitted import Band, Fitted
from app.output.drawing import Panel, Points
from app.runtime.arrays import Floats

MOST_OBSERVATIONS = 12
_MARGIN = 1.1  # of the last measured time
_DECADES = 2, 10  # the least and the most


def marks_at(case: Case, probe: str, of_scenarios: bool = False) -> tuple[Points, ...]:
    """What was measured at a probe: in the case itself, or in its scenarios."""
    seen = (o for o in case.observation if o.probe == probe and bool(o.scenario) == of_scenarios)
    return tuple(points for own in seen for points in _marks(own, np.array(own.rows.values)))


def band_at(case: Case, fitted: Fitted | None, probe: str) -> tuple[Floats, Floats, Floats] | None:
    """The confidence band of the case's own curve at a probe, if that was fitted."""
    pairs = zip(case.observation, fitted.bands if fitted else (), strict=False)
    bands = (band for own, band in pairs if own.probe == probe and not own.scenario)
    return next(((band.times, band.low, band.high) for band in bands), None)


def fit_panels(case: Case, fitted: Fitted, time_label: str) -> list[Panel]:
    """Three for each observation: the curve over the data, the same by decades, the residuals."""
    found = []
    for place, own in enumerate(case.observation[:MOST_OBSERVATIONS]):
        times, values = np.array(own.rows.times), np.array(own.rows.values)
        order, model = times.argsort(), fitted.model[place]
        band = fitted.bands[place] if fitted.bands else Band(times[order], *[model[order]] * 3)
        shown = band.times <= _MARGIN * times.max()
        at, curve, low, high = (part[shown] for part in vars(band).values())
        marks = _marks(own, values)
        plain = Panel(
            own.label, "u", {"fitted": (at, curve)}, time_label, points=marks, band=(at, low, high)
        )
        positive = values[values > 0] if values.max() > 0 else np.ones(1)
        decades = int(np.clip(np.log10(positive.max() / positive.min()) + 1.5, *_DECADES))
        is_wide = bool(0 < np.median(times) < 0.02 * times.max())
        label = "ln(model / measured)" if case.fit.log else "model − measured"
        label = f"({label}) / σ" if own.sigma else label
        gaps = tuple(replace(part, name="") for part in _marks(own, fitted.residuals[place]))
        found += [
            plain,
            replace(
                plain, title=f"{own.label}, by decades", log_x=is_wide, log_y=True, decades=decades
            ),
            Panel(f"{own.label}, residuals", label, {}, time_label, is_wide, points=gaps),
        ]
    return found


def _marks(own: Observation, values: Floats) -> tuple[Points, ...]:
    times, is_limit = np.array(own.rows.times), np.array(own.rows.is_limit)
    kinds = {"measured": ~is_limit, "under this limit": is_limit}
    return tuple(
        Points(name, times[rows], values[rows], name != "measured")
        for name, rows in kinds.items()
        if rows.any()
    )
