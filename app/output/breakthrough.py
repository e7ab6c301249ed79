"""The figures by which a breakthrough curve is told: its arrival, its peak and its mass."""

import numpy as np

from app.case.modflow import packages_of
from app.case.schema import HISTORY_COLUMNS, Case
from app.discrete.equation import Entry
from app.runtime.arrays import Floats

ARRIVAL = 0.01  # of a curve's greatest change
_NOISE = 1e-6  # of the largest value in any curve
_SPIKE = 0.6  # of a peak: rows beside it that are both lower have missed its shape


def breakthrough(
    case: Case, rows: Floats, gains: dict[Entry, float]
) -> dict[str, dict[str, float | None]]:
    """Per curve, from one scenario's rows of the history and its entries of the mass budget."""
    times, curves, found = rows[:, 0], rows[:, len(HISTORY_COLUMNS) :].T, {}
    noise = _NOISE * np.abs(curves).max(initial=0)
    for name, values in zip(case.curves, curves, strict=True):
        probe, highest = case.output.probes.get(name), int(values.argmax())
        gain = gains.get(("sides", probe.side or "") if probe else ("wells", name, "out"))
        if probe and probe.package and case.modflow:
            gain = sum(
                gains["packages", n] for n in packages_of(case.modflow.flow, probe.package, "")
            )
        found[name] = {
            "arrival": _arrival(times, np.abs(values - values[0]), noise),
            "peak": float(values[highest]),
            "peak_time": float(times[highest]),
            "integral": float(np.diff(times) @ (values[1:] + values[:-1]) / 2),
            "recovered": None if gain is None else -float(gain),
        }
    return found


def _arrival(times: Floats, changes: Floats, noise: float) -> float | None:
    if not (level := ARRIVAL * changes.max()) > ARRIVAL * noise:
        return None
    first = int(np.argmax(changes >= level))
    return float(np.interp(level, changes[first - 1 : first + 1], times[first - 1 : first + 1]))


def missed_by_rows(case: Case, rows: Floats, supplied: float) -> str | None:
    """A warning if these rows are too far apart for the curves. `supplied` is the mass put in."""
    curves = rows[:, len(HISTORY_COLUMNS) :]
    if not case.curves or isinstance(case.output.times, tuple) or len(rows) < 3:
        return None
    what = None
    if np.abs(rows[:, HISTORY_COLUMNS.index("mass")]).max() < _NOISE * supplied:
        what = "the solute comes and goes between two rows"
    for name, values in zip(case.curves, (curves - curves[0]).T, strict=True):
        top = int(values.argmax())
        is_clear = 0 < top < len(values) - 1 and values[top] > ARRIVAL * np.abs(curves).max()
        is_spike = is_clear and max(values[top - 1], values[top + 1]) < _SPIKE * values[top]
        if is_spike and name in case.output.probes:
            what = what or f'the peak at "{name}" is narrower than the rows are apart'
    return what and (
        f"output.times: {what}, so the arrivals, peaks and integrals are off; "
        "give more rows, or an earlier time.end"
    )
