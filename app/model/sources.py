"""Initial values, sources and the data of the sides, as functions of time."""

import functools
import itertools
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from app.case.formula import ONE, Formula
from app.case.schema import VALUE, Case, Field, Regions, Series
from app.case.separation import separate
from app.linalg.separable import Amplitude, Course, Separable
from app.model.bisection import gauss_rule
from app.model.sampling import FieldSampler
from app.model.sides import Side
from app.model.tabulated import instant_course, series_course
from app.model.time_course import jump_times, signature, smooth_between, time_course
from app.model.undefined import undefined_times
from app.runtime.arrays import Floats

_TRIED_TIMES = 12  # of a formula that is no sum of products

# From a field and some times that stand for the run, to its values as a function of time.
type Sampling = Callable[[Field, Sequence[float]], Callable[[float], Floats]]


class Timeline:
    """Turns a case's data into columns in time. Equal amplitudes are integrated once."""

    def __init__(self, sampler: FieldSampler, end: float, horizon: float) -> None:
        """`horizon` is the run's first end, so that a resume judges its data at the same times."""
        self._bounds, self._end, self._horizon = sampler.geometry.partition.bounds, end, horizon
        self._courses: dict[str | Series | float, Course] = {}

    def columns(self, fields: Sequence[Field], sampling: Sampling) -> Separable:
        """These fields, a column each."""
        nothing = sampling(Field(0.0, ""), [0.0])(0.0)
        base, shapes, amplitudes, inseparable = [], [], list[Amplitude](), {}
        for column, field in enumerate(fields):
            base.append(nothing if field.varies_in_time else sampling(field, [0.0])(0.0))
            products = _products(field) if field.varies_in_time else []
            if products is None:
                edges = self.edges(field)
                times = tried_times(self.edges(field, self._horizon))
                times += [time for time in tried_times(edges) if time > self._horizon]
                inseparable[column] = edges, sampling(field, times)
            for amplitude, shape in products or ():
                shapes.append(sampling(shape, [0.0])(0.0))
                amplitudes.append((column, self.course(amplitude, field.key)))

        @functools.lru_cache(4)  # a step asks for each more than once
        def rest(start: float, stop: float) -> Floats:
            values = np.zeros((len(nothing), len(fields)), order="F")
            for column, (edges, at) in inseparable.items():
                values[:, column] = at(start) if start == stop else _mean(at, edges, start, stop)
            return values

        columns = np.array(shapes).reshape(len(shapes), len(nothing)).T
        formulas = [formula for column in inseparable for formula in fields[column].formulas]
        jumps = tuple(time for own in formulas for time in jump_times(own, self._end).tolist())
        rests = (rest,) * bool(inseparable)
        return Separable(np.array(base).T, columns, tuple(amplitudes), rests, jumps)

    def course(self, amplitude: Formula | Series, key: str) -> Course:
        """A formula in t alone, or a series, over the run."""
        name = amplitude if isinstance(amplitude, Series) else signature(amplitude.tree)
        if name not in self._courses:
            self._courses[name] = (
                series_course(amplitude, self._end)
                if isinstance(amplitude, Series)
                else time_course(amplitude, key, self._end)
            )
        return self._courses[name]

    def instant(self, time: float) -> Course:
        """A unit of mass at this time."""
        return self._courses.setdefault(time, instant_course(time, self._end, self._horizon))

    def edges(self, field: Field, end: float | None = None) -> Floats:
        """The times between which a field is smooth, from 0 to the end."""
        found = [smooth_between(own, self._bounds, end or self._end) for own in field.formulas]
        return np.unique(np.concatenate(found))


def tried_times(edges: Floats) -> list[float]:
    """Times that stand for a run. The edges crowd where something happens."""
    middles = (edges[:-1] + edges[1:]) / 2
    places = np.linspace(0, len(middles) - 1, _TRIED_TIMES).round().astype(int)
    return middles[np.unique(places)].tolist()


def _mean(at: Callable[[float], Floats], edges: Floats, start: float, stop: float) -> Floats:
    inside = edges[edges.searchsorted(start, "right") : edges.searchsorted(stop)]
    spans = itertools.pairwise([start, *inside, stop])
    terms = (
        weight * (high - low) / (stop - start) * at(low + node * (high - low))
        for low, high in spans
        for node, weight in zip(*gauss_rule(2), strict=True)
    )
    return sum(terms, start=next(terms))


def _products(field: Field) -> Sequence[tuple[Formula | Series, Field]] | None:
    """The field as Σ a(t) b(x), if it is such a sum."""
    if isinstance(field.value, Series):
        return [(field.value, Field(1.0, field.key))]
    if isinstance(field.value, Formula):
        pairs = separate(field.value)
        return None if pairs is None else [(a, Field(shape, field.key)) for a, shape in pairs]
    if not isinstance(field.value, Regions):
        return [(ONE, field)]
    found, zeros = [], {name: Field(0.0, part.key) for name, part in field.value.regions.items()}
    for name, part in field.value.regions.items():
        if (own := _products(part)) is None:
            return None
        found += [(a, Field(Regions(zeros | {name: b}), field.key)) for a, b in own]
    return found


def check_sources(case: Case, sampler: FieldSampler, sides: tuple[Side, ...]) -> None:
    """Refuse data that have no value where or when the run needs one."""
    points, end = sampler.geometry.partition.cells.points, case.time.end
    timeline = Timeline(sampler, end, end)

    def check(fields: Iterable[Field | None], at: Floats, ends: Sequence[float]) -> None:
        def sampling(part: Field, times: Sequence[float]) -> Callable[[float], Floats]:
            def sample(time: float) -> Floats:
                if part.is_cellwise:
                    sampler.cell_data(part, time)
                elif isinstance(part.value, Formula):
                    sampler.at_points(part, at, time)
                return np.empty(0)

            for time in times if part.varies_in_time else ():
                sample(time)
            return sample

        for field in {field.key: field for field in fields if field}.values():
            columns = timeline.columns([field], sampling)
            for time in ends:
                columns(time)
            if columns.rests:
                search(field, at)

    def search(field: Field, at: Floats) -> None:
        parts = [(field, at)]
        if isinstance(field.value, Regions):
            cells, named = sampler.geometry.regions, field.value.regions
            parts = [(part, sampler.centres[cells[name]]) for name, part in named.items()]
        for part, own in parts:
            if isinstance(part.value, Formula) and part.varies_in_time:
                for time in undefined_times(sampler.comm, part.value, own, timeline.edges(part)):
                    sampler.at_points(part, own, time)

    check((run.source for run in case.runs), points, [end])
    nowhere = np.zeros((1, points.shape[1]))
    for run in case.runs:
        check((well.concentration for well in run.well), nowhere, [end])
        check((release.rate for release in run.release), nowhere, [end])
        check(run.concentrations.values(), points, [end])
    check([case.darcy.recharge_concentration if case.darcy else None], points, [end])
    for side in sides:
        data = (condition.data for condition in side.conditions.values())
        check(data, points[side.data_nodes], [0.0, end] if side.kind == VALUE else [end])
    for field in {run.initial.key: run.initial for run in case.runs}.values():
        if field.is_cellwise:
            sampler.cell_data(field)
        else:
            sampler.at_points(field, points)
