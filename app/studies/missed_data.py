"""How much of a case's data falls between the times at which the steps sample it."""

import numpy as np

from app.case.fields import fields_in
from app.case.formula import Formula
from app.case.schema import Case, Field
from app.case.separation import separate
from app.runtime.arrays import Floats

_TIMES = 2**15
_POINTS = 5  # for a formula that is no sum of products


def missed_share(case: Case, bounds: tuple[Floats, Floats], steps: int) -> tuple[float, str]:
    """The largest error of a running integral over time, relative to ∫|data|, and its key."""
    worst, end, lead = (0.0, ""), case.time.end, 1 / case.time.order
    if steps > _TIMES // 4:
        return worst
    dense = (np.arange(_TIMES) + 0.5) * end / _TIMES
    sampled = (np.arange(steps) + lead) * end / steps
    sources = fields_in(tuple((run.source, run.boundary) for run in case.runs))
    for field in {field.key: field for field in sources}.values():
        for true, seen in zip(*(_courses(bounds, field, t) for t in (dense, sampled)), strict=True):
            size = np.abs(true).mean()
            if 0 < size < np.inf:
                ends, dense_ends = (np.arange(1, count + 1) / count for count in (steps, _TIMES))
                running = np.interp(ends, dense_ends, true.cumsum() / _TIMES)
                missed = np.abs(seen.cumsum() / steps - running).max() / size
                worst = max(worst, (float(missed), field.key))
    return worst


def _courses(bounds: tuple[Floats, Floats], field: Field, times: Floats) -> list[Floats]:
    formula = field.value
    if not isinstance(formula, Formula) or not field.varies_in_time:
        return []
    if products := separate(formula):
        return [amplitude.at_times(times) for amplitude, _ in products]
    low, high = bounds
    points = np.random.default_rng(0).uniform(low, high, (_POINTS, len(low)))
    # One course for all points, so that the far tail of a moving plume counts for little.
    values = (formula(np.broadcast_to(point, (len(times), len(low))), times) for point in points)
    return [sum(np.abs(np.nan_to_num(own)) for own in values) + 0 * times]
