"""What a fit hands to the output."""

from dataclasses import dataclass
from typing import Any

from app.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class Band:
    """A fitted curve, and the limits of its 95 % confidence band."""

    times: Floats
    curve: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True, eq=False)
class Fitted:
    """The optimum of a fit. Each list has an entry per observation."""

    values: dict[str, float]  # of the fitted parameters
    summary: dict[str, Any]  # the part "fit" of summary.json
    warnings: list[str]
    model: list[Floats]  # at the measured times
    residuals: list[Floats]  # (model − measured)/σ, or NaN in a row that was left out
    bands: list[Band]  # none if there is no report
