"""A formula's range over boxes in space and time, by interval arithmetic.

Samples can miss a pulse or a small source. These bounds cannot.
"""

import ast
import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from app.case.formula import Formula

_SMOOTH = 1.0  # the change of a function's argument up to which a few points integrate it
_LOW_DEGREE = 4
_SATURATED = 20.0  # tanh and erf are ±1 to rounding beyond it

type _Values = Any  # a number, or an array with one entry per box


class Interval(NamedTuple):
    """Bounds on a value in each box. It is `rough` where it may jump, kink or peak sharply."""

    low: _Values
    high: _Values
    rough: _Values = False


def enclose(formula: Formula, variables: Mapping[str, Interval], count: int) -> Interval:
    """The formula's bounds in `count` boxes, from those of its variables."""
    with np.errstate(all="ignore"):
        found = _enclose(formula.tree, {"pi": Interval(np.pi, np.pi), **variables})
    return Interval(*(np.broadcast_to(part, count) for part in found))


def _enclose(node: ast.expr, names: Mapping[str, Interval]) -> Interval:
    match node:
        case ast.Constant(value=int() | float() as value):
            return Interval(np.float64(value), np.float64(value))
        case ast.Name():
            return names[node.id]
        case ast.BinOp():
            found = _OPERATORS[type(node.op)](
                _enclose(node.left, names), _enclose(node.right, names)
            )
        case ast.UnaryOp():
            found = _enclose(node.operand, names)
            return _negative(found) if isinstance(node.op, ast.USub) else found
        case ast.Compare():
            sides = [_enclose(side, names) for side in (node.left, *node.comparators)]
            links = [_OPERATORS[type(op)](*sides[i : i + 2]) for i, op in enumerate(node.ops)]
            found = functools.reduce(_product, links)
        case ast.Call(func=ast.Name(id=name)):
            found = _FUNCTIONS[name](*[_enclose(argument, names) for argument in node.args])
    low, high = np.fmax(found.low, -np.inf), np.fmin(found.high, np.inf)  # NaN says nothing
    return Interval(low, high, found.rough & (low < high))


def _negative(a: Interval) -> Interval:
    return Interval(-a.high, -a.low, a.rough)


def _sum(a: Interval, b: Interval) -> Interval:
    return Interval(a.low + b.low, a.high + b.high, a.rough | b.rough)


def _product(a: Interval, b: Interval) -> Interval:
    ends = [p * q for p in (a.low, a.high) for q in (b.low, b.high)]
    low, high = (functools.reduce(pick, ends) for pick in (np.fmin, np.fmax))
    undefined = np.isnan(low)  # 0 times an unbounded factor
    return Interval(np.where(undefined, 0, low), np.where(undefined, 0, high), a.rough | b.rough)


def _size(a: Interval) -> Interval:
    low = np.maximum(np.maximum(a.low, -a.high), 0)
    return Interval(low, np.maximum(-a.low, a.high), a.rough | ((a.low < 0) & (a.high > 0)))


def _near_zero(a: Interval) -> _Values:
    size = _size(a)
    return size.rough | (size.high > 2 * size.low)


def _reciprocal(a: Interval) -> Interval:
    low = np.where((a.low < 0) & (a.high >= 0), -np.inf, 1 / a.high)
    high = np.where((a.low <= 0) & (a.high > 0), np.inf, 1 / a.low)
    return Interval(low, high, _near_zero(a))


def _power(a: Interval, b: Interval) -> Interval:
    if np.ndim(b.low) or b.low != b.high or not float(b.low).is_integer():
        return _exp(_product(b, _log(a)))
    degree = abs(b.low)
    base = a if degree % 2 else _size(a)
    rough = a.rough if degree <= _LOW_DEGREE else _near_zero(a)
    raised = Interval(base.low**degree, base.high**degree, rough)
    return raised if b.low >= 0 else _reciprocal(raised)


def _exp(a: Interval) -> Interval:
    return Interval(np.exp(a.low), np.exp(a.high), a.rough | (a.high - a.low > _SMOOTH))


def _log(a: Interval) -> Interval:
    return Interval(np.log(np.maximum(a.low, 0)), np.log(np.maximum(a.high, 0)), _near_zero(a))


def _sine(a: Interval, shift: float = 0.0) -> Interval:
    low, high = a.low + shift, a.high + shift

    def passes(angle: float) -> _Values:
        return np.floor((high - angle) / (2 * np.pi)) != np.floor((low - angle) / (2 * np.pi))

    ends = np.sin(low), np.sin(high)
    least = np.where(passes(-np.pi / 2), -1, np.minimum(*ends))
    most = np.where(passes(np.pi / 2), 1, np.maximum(*ends))
    return Interval(least, most, a.rough | (high - low > _SMOOTH))


def _sigmoid(function: Callable[[_Values], _Values], a: Interval) -> Interval:
    change = np.clip(a.high, -_SATURATED, _SATURATED) - np.clip(a.low, -_SATURATED, _SATURATED)
    return Interval(function(a.low), function(a.high), a.rough | (change > _SMOOTH))


def _erf(a: Interval) -> Interval:
    from scipy import special  # slow to load, and few formulas need it

    return _sigmoid(special.erf, a)


def _least(a: Interval, b: Interval) -> Interval:
    rough = np.where(a.high <= b.low, a.rough, np.where(b.high <= a.low, b.rough, True))
    return Interval(np.minimum(a.low, b.low), np.minimum(a.high, b.high), rough)


def _test(always: _Values, maybe: _Values) -> Interval:
    return Interval(1.0 * always, 1.0 * maybe, always != maybe)


def _equal(a: Interval, b: Interval) -> Interval:
    return _test((a.high <= b.low) & (b.high <= a.low), (a.low <= b.high) & (b.low <= a.high))


def _where(test: Interval, a: Interval, b: Interval) -> Interval:
    yes, no = (test.low > 0) | (test.high < 0), (test.low == 0) & (test.high == 0)
    either = np.minimum(a.low, b.low), np.maximum(a.high, b.high), True
    parts = zip(a, b, either, strict=True)
    return Interval(*(np.where(yes, p, np.where(no, q, both)) for p, q, both in parts))


_OPERATORS: dict[type, Callable[[Interval, Interval], Interval]] = {
    ast.Add: _sum,
    ast.Sub: lambda a, b: _sum(a, _negative(b)),
    ast.Mult: _product,
    ast.Div: lambda a, b: _product(a, _reciprocal(b)),
    ast.Pow: _power,
    ast.Lt: lambda a, b: _test(a.high < b.low, a.low < b.high),
    ast.LtE: lambda a, b: _test(a.high <= b.low, a.low <= b.high),
    ast.Gt: lambda a, b: _test(a.low > b.high, a.high > b.low),
    ast.GtE: lambda a, b: _test(a.low >= b.high, a.high >= b.low),
    ast.Eq: _equal,
    ast.NotEq: lambda a, b: _sum(Interval(1.0, 1.0), _negative(_equal(a, b))),
}
_FUNCTIONS: dict[str, Callable[..., Interval]] = {
    "sin": _sine,
    "cos": functools.partial(_sine, shift=np.pi / 2),
    "tan": lambda a: _product(_sine(a), _reciprocal(_sine(a, np.pi / 2))),
    "exp": _exp,
    "log": _log,
    "sqrt": lambda a: _power(a, Interval(0.5, 0.5)),
    "abs": _size,
    "tanh": functools.partial(_sigmoid, np.tanh),
    "erf": _erf,
    "min": lambda *parts: functools.reduce(_least, parts),
    "max": lambda *parts: _negative(functools.reduce(_least, map(_negative, parts))),
    "where": _where,
}
