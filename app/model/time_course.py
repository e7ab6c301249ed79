"""Means of data over intervals of time, however short a pulse in them is."""

import ast
import dataclasses
import functools
from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from app.case.formula import Formula
from app.case.intervals import Interval, enclose
from app.linalg.piecewise import Piecewise
from app.model.bisection import Pieces, bisect, gauss_rule
from app.runtime.arrays import Floats
from app.runtime.errors import InputError

_NODES, _WEIGHTS = gauss_rule(5)
_FIRST_PIECES = 16
_MOST_PIECES = 200_000
_TOLERANCE = 1e-13  # of ∫|g|
_DIVERGENT = 1e-3  # of ∫|g|, in a piece too short to cut
_RIM = 1e-6  # of a piece: this near its ends, its values stand for those at them
_POINTS = 4  # at which a formula that is no sum of products is followed


class TimeCourse:
    """A formula in t alone, with its integral from 0 to any time of the run."""

    instant = None

    def __init__(self, formula: Formula, key: str, end: float) -> None:
        self.formula, self.key = formula, key
        self._edges = _edges(formula, (np.empty(0),) * 2, end, _TOLERANCE, _MOST_PIECES)
        starts, widths = self._edges[:-1], np.diff(self._edges)
        values = self._sampled(starts, widths)
        parts = widths * (values @ _WEIGHTS)
        singular = np.abs(parts) * (widths < np.maximum(1e-12 * starts, 1e-50 * end))
        if singular.max() > _DIVERGENT * np.abs(parts).sum() and np.ptp(values) > 1e12:
            raise self._refusal(starts[np.argmax(singular)])
        self._integrals = np.concatenate([[0], np.cumsum(parts)])
        rims = formula.at_times(
            np.concatenate([starts + _RIM * widths, starts + (1 - _RIM) * widths])
        )
        seen = np.concatenate([values.ravel(), rims[np.isfinite(rims)]])
        self.extremes = float(seen.min()), float(seen.max())
        self._recent = functools.lru_cache(8)(self._mean)  # a step asks for each more than once

    def __call__(self, start: float, stop: float) -> float:
        """The mean between these times, or the value if they are the same."""
        return self._recent(start, stop)

    @functools.cached_property
    def piecewise(self) -> Piecewise:
        """The formula over the run, as polynomials."""
        return _fitted(self.formula, self._edges)

    def _mean(self, start: float, stop: float) -> float:
        if start == stop:
            return float(self._finite(np.array([start]))[0])
        first = min(int(self._edges.searchsorted(start, "right")), len(self._edges) - 1)
        last = int(self._edges.searchsorted(stop)) - 1
        if last < first:
            return float(self._sampled(np.array([start]), np.array([stop - start]))[0] @ _WEIGHTS)
        starts = np.array([start, self._edges[last]])
        widths = np.array([self._edges[first], stop]) - starts
        ends = widths @ self._sampled(starts, widths) @ _WEIGHTS
        return float((ends + (self._integrals[last] - self._integrals[first])) / (stop - start))

    def _sampled(self, starts: Floats, widths: Floats) -> Floats:
        times = starts[:, None] + widths[:, None] * _NODES
        values = self.formula.at_times(times.ravel()).reshape(times.shape)
        # One undefined instant, as in sin(t − 1)/(t − 1), holds no mass.
        values[~np.isfinite(values) & (widths < 1e-12 * starts)[:, None]] = 0
        if not np.isfinite(values).all():
            raise self._refusal(times[~np.isfinite(values)].min())
        return values

    def _finite(self, times: Floats) -> Floats:
        if not np.isfinite(values := self.formula.at_times(times)).all():
            raise self._refusal(times[0])
        return values

    def _refusal(self, time: float) -> InputError:
        time = round(time / self._edges[-1], 12) * self._edges[-1]
        return InputError(
            f"{self.key}: at t = {time:g} it is not finite; change the formula so that it is"
        )


def time_course(formula: Formula, key: str, end: float) -> TimeCourse:
    """The latest are kept: a run asks for each twice, and a fit in every trial."""
    return _latest_course(signature(formula.tree), formula, key, end)


@functools.lru_cache(16)
def _latest_course(_signature: str, formula: Formula, key: str, end: float) -> TimeCourse:
    """The parts of one formula share its text, so only their signatures tell them apart."""
    return TimeCourse(formula, key, end)


def smooth_between(formula: Formula, bounds: tuple[Floats, Floats], end: float) -> Floats:
    """Times between which a formula in x and t is smooth, in this box and at a few points of it."""
    points = np.random.default_rng(0).uniform(*bounds, (_POINTS, len(bounds[0])))
    found = [_edges(formula, (point, point), end, 1e-3, 64) for point in points]
    # They miss what is small in space. The whole box finds that, if it is brief too.
    anywhere = _edges(formula, bounds, end, 1e-3, 64)
    if np.diff(anywhere).min() < end / _FIRST_PIECES / 16:
        found.append(anywhere)
    parts = {signature(part): part for part in _parts_in_time(formula.tree)}
    for part in parts.values():
        found.append(_edges(dataclasses.replace(formula, tree=part), bounds, end, 1e-8, 1000))
    return np.unique(np.concatenate(found))


def jump_times(formula: Formula, end: float) -> Floats:
    """The times at which a formula in x and t jumps everywhere at once."""
    found = [np.empty(0)]
    for part in {signature(part): part for part in _parts_in_time(formula.tree)}.values():
        if any(isinstance(node, ast.Compare) for node in ast.walk(part)):
            own = dataclasses.replace(formula, tree=part)
            found.append(
                _fitted(own, _edges(own, (np.empty(0),) * 2, end, _TOLERANCE, 1000)).jumps()
            )
    return np.concatenate(found)


def _fitted(formula: Formula, edges: Floats) -> Piecewise:
    return Piecewise.fitted(lambda at: formula.at_times(at.ravel()).reshape(at.shape), edges)


def signature(tree: ast.expr) -> str:
    """A text that equal formulas share. Unlike `ast.dump`, it needs no recursion."""
    own = (getattr(n, "value", getattr(n, "id", type(n).__name__)) for n in ast.walk(tree))
    counts = (len(list(ast.iter_child_nodes(node))) for node in ast.walk(tree))
    return repr(list(zip(own, counts, strict=True)))


def _parts_in_time(tree: ast.expr) -> Iterator[ast.expr]:
    """The largest parts of a formula that have t and no other variable."""
    used: dict[ast.AST, set[str]] = {}
    for node in reversed(list(ast.walk(tree))):
        children = list(ast.iter_child_nodes(node))
        own = {node.id} & set("xyzt") if isinstance(node, ast.Name) else set()
        used[node] = own.union(*(used[child] for child in children))
        if len(used[node]) > 1:
            yield from (c for c in children if isinstance(c, ast.expr) and used[c] == {"t"})


def _edges(
    formula: Formula, box: tuple[Floats, Floats], end: float, tolerance: float, most: int
) -> Floats:
    """The ends of the pieces of [0, end] on which the formula is smooth in this box."""
    space = {name: Interval(*ends) for name, *ends in zip("xyz", *box, strict=False)}

    def enclosure(low: Floats, high: Floats) -> Interval:
        found = enclose(formula, {"t": Interval(low[:, 0], high[:, 0]), **space}, len(low))
        return found._replace(rough=found.rough & (high - low > 4 * np.spacing(high))[:, 0])

    first = np.linspace(0, end, _FIRST_PIECES + 1)
    corners = np.stack([first[:-1], first[1:]], axis=1)[:, :, None]
    whole = Pieces.whole(np.arange(_FIRST_PIECES), corners, np.diff(first))
    pieces = bisect(MPI.COMM_SELF, whole, enclosure, tolerance, most)
    return np.unique(np.concatenate([part.corners for part in pieces]))
