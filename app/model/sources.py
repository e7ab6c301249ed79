"""Initial values, sources and the data of the sides, as functions of time."""

import functools
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from app.case.formula import Formula
from app.case.schema import VALUE, Case, Field
from app.case.separation import separate
from app.linalg.separable import Amplitude, Separable
from app.model.sampling import FieldSampler
from app.model.sides import Side
from app.runtime.arrays import Floats
from app.runtime.errors import InputError


def in_time(fields: Sequence[Field], sample: Callable[[Field, float], Floats]) -> Separable:
    """These fields as columns in time. `sample` gives a field's values at a time."""
    nothing = sample(Field(0.0, ""), 0.0)
    base, shapes, amplitudes, inseparable = [], [], list[Amplitude](), {}
    for column, field in enumerate(fields):
        base.append(nothing if field.varies_in_time else sample(field, 0.0))
        if not field.varies_in_time:
            continue
        products = separate(field.value) if isinstance(field.value, Formula) else None
        if products is None:
            inseparable[column] = field
        for amplitude, shape in products or ():
            shapes.append(sample(Field(shape, field.key), 0.0))
            amplitudes.append((column, functools.partial(_finite_at, amplitude, field.key)))

    def rest(time: float) -> Floats:
        values = np.zeros((len(nothing), len(fields)), order="F")
        for column, field in inseparable.items():
            values[:, column] = sample(field, time)
        return values

    columns = np.array(shapes).reshape(len(shapes), len(nothing)).T
    return Separable(np.array(base).T, columns, tuple(amplitudes), (rest,) * bool(inseparable))


def _finite_at(amplitude: Formula, key: str, time: float) -> float:
    value = float(amplitude(np.empty((1, 0)), time)[0])
    if not np.isfinite(value):
        raise InputError(
            f"{key}: at t = {time:g} it is not finite; change the formula so that it is"
        )
    return value


def check_sources(case: Case, sampler: FieldSampler, sides: tuple[Side, ...]) -> None:
    """Refuse data that have no value where the run needs one, at its start or at its end."""
    points, end = sampler.geometry.partition.cells.points, case.time.end

    def check(fields: Iterable[Field | None], at: Floats, times: Iterable[float]) -> None:
        for field in {field.key: field for field in fields if field}.values():
            if field.is_cellwise:
                sampler.cell_data(field, end)
            elif isinstance(field.value, Formula):
                values = in_time([field], lambda part, time: sampler.at_points(part, at, time))
                for time in times:
                    values(time)

    check((run.source for run in case.runs), points, [end])
    for side in sides:
        data = (condition.data for condition in side.conditions.values())
        check(data, points[side.data_nodes], [0.0, end] if side.kind == VALUE else [end])
    for field in {run.initial.key: run.initial for run in case.runs}.values():
        if field.is_cellwise:
            sampler.cell_data(field)
        else:
            sampler.at_points(field, points)
