"""The keys that say how time is resolved: the steps or a tolerance, and the output times."""

import datetime
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from app.case import schema
from app.case.table import (
    Table,
    choice,
    list_of,
    non_negative,
    number,
    or_auto,
    positive,
    refuse,
    whole,
)
from app.readers.series import SECONDS, parse_date
from app.readers.text import ReadError
from app.runtime.errors import InputError

MAX_STEPS = 10**9
STEP_KEYS = ("step", "order")
USUAL_TIMES = 200  # with a tolerance
_MOST_TIMES = 100_000
_MOST_PARTS = 6400  # of the end: an automatic step is not shortened further to land on the times
_SAME_TIME = 1e-9  # relative


def parse_time(table: Table, default_order: int) -> schema.Time:
    """The table [time]."""
    end = table.get("end", positive)
    step = table.get("step", or_auto(positive), "auto")
    if isinstance(step, float) and end / step > MAX_STEPS:
        refuse("time.step", step, f"it makes over {MAX_STEPS} steps, so lengthen it")
    order = table.optional("order", whole(1)) or default_order
    if order > 2:
        refuse("time.order", order, "give 1 or 2")
    calendar = table.optional("start", _date), table.optional("unit", choice(*SECONDS))
    return schema.Time(end, step, order, *calendar)


def _date(value: Any, key: str) -> datetime.datetime:
    if isinstance(value, datetime.datetime):
        return value
    if isinstance(value, datetime.date):
        return datetime.datetime.combine(value, datetime.time())
    if not isinstance(value, str):
        refuse(key, value, "it is the date of t = 0, so give one, as 2024-03-01")
    try:
        return parse_date(value)
    except ReadError as error:
        raise InputError(f"{key}: {error}") from None


def tolerance(value: Any, key: str) -> float:
    """Check `solve.tolerance`."""
    if not 0 < (found := number(value, key)) < 1:
        refuse(key, value, "give a fraction between 0 and 1, as 0.01 for 1 %")
    return found


def output_times(value: Any, key: str) -> int | tuple[float, ...]:
    """Check `output.times`: a count, or the times after 0 in rising order."""
    if not isinstance(value, list):
        if (count := number(value, key)) % 1 or not 1 <= count <= _MOST_TIMES:
            refuse(key, value, f"give a number of rows from 1 to {_MOST_TIMES}, or a list of times")
        return int(count)
    times = tuple(sorted(set(list_of(non_negative)(value, key)) - {0.0}))
    if not 1 <= len(times) <= _MOST_TIMES:
        refuse(key, value, f"give 1 to {_MOST_TIMES} times after 0")
    return times


def check_timing(case: schema.Case, document: dict[str, Any]) -> None:
    """Refuse keys that do not go together."""
    times, end = case.output.times, case.time.end
    if isinstance(times, tuple) and is_after(times[-1], end):
        raise InputError(
            f"output.times: {times[-1]:g} is after time.end = {end:g}; "
            "remove it, or give a later end"
        )
    if case.solve.tolerance:
        if key := next((key for key in STEP_KEYS if key in document["time"]), None):
            raise InputError(
                f"solve.tolerance: it chooses the steps itself; remove time.{key}, "
                "or remove the tolerance"
            )
        return
    if case.mesh.refine == schema.AUTO:
        raise InputError(
            'mesh.refine: "auto" needs an accuracy to refine to; add solve.tolerance = 0.01 in '
            "place of time.step and time.order, or give a number of parts"
        )
    if times and case.output.every > 1:
        raise InputError("output.times: it chooses the rows, as output.every does; keep one")
    least_parts(case)


def least_parts(case: schema.Case, switches: Sequence[float] = ()) -> int:
    """The fewest equal steps that land on every output time, and on these changes of the flow."""
    times, end, step = case.output.times, case.time.end, case.time.step
    listed, parts = (times, 1) if isinstance(times, tuple) else ((), times or 1)
    most = _MOST_PARTS if isinstance(step, str) else math.ceil(2 * end / step)
    most = max(most, parts, len(listed))
    for time in (*listed, *switches):
        share = Fraction(time / end).limit_denominator(most)
        parts = math.lcm(parts, share.denominator)
        if parts <= most and abs(share * end / time - 1) <= _SAME_TIME:
            continue
        if time in listed:
            raise InputError(
                f"output.times: equal steps do not land on {time:g}; give multiples of "
                "time.step, or set solve.tolerance, which serves any times"
            )
        raise InputError(
            f"time.step: equal steps do not land on t = {time:g}, when the flow changes; "
            "give a step that divides it, or set solve.tolerance, which serves any times"
        )
    return parts


def shortest_time(case: schema.Case) -> float:
    """The least time between two rows or steps, as far as the case tells it."""
    times, end, step = case.output.times or USUAL_TIMES, case.time.end, case.time.step
    gaps = [end / USUAL_TIMES, end if isinstance(step, str) else step]
    if isinstance(times, int):
        return min(end / times, *gaps)
    return min(*gaps, *(later - time for time, later in zip((0, *times), times, strict=False)))


def is_after(time: float, end: float) -> bool:
    """Whether a time is later than an end by more than rounding."""
    return time > end * (1 + _SAME_TIME)
