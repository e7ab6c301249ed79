"""Formulas in x, y, z and t. They are parsed and walked here, never run as Python."""

import ast
import difflib
import functools
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from app.runtime.arrays import Floats
from app.runtime.errors import suggest

MAX_LENGTH = 100_000
MAX_DEPTH = 400
_BRACKETS = 40  # levels that are parsed at once; Python's parser gives up before 200

_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")

type _Values = Any  # a number, or an array with one entry per point


def _keeping_nan(function: Callable[..., _Values], tested: int) -> Callable[..., _Values]:
    """NumPy would turn an undefined argument of a test into a plain yes or no."""

    def apply(*values: _Values) -> _Values:
        undefined = functools.reduce(np.logical_or, map(np.isnan, values[:tested]))
        return np.where(undefined, np.nan, function(*values))

    return apply


def _erf(values: _Values) -> _Values:
    from scipy import special  # slow to load, and few formulas need it

    return special.erf(values)


_OPERATORS: dict[type, Callable[..., _Values]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: _keeping_nan(np.less, 2),
    ast.LtE: _keeping_nan(np.less_equal, 2),
    ast.Gt: _keeping_nan(np.greater, 2),
    ast.GtE: _keeping_nan(np.greater_equal, 2),
    ast.Eq: _keeping_nan(np.equal, 2),
    ast.NotEq: _keeping_nan(np.not_equal, 2),
}
# Each with its number of arguments; None is two or more.
_FUNCTIONS: dict[str, tuple[Callable[..., _Values], int | None]] = {
    **{n: (getattr(np, n), 1) for n in ("sin", "cos", "tan", "exp", "log", "sqrt", "abs", "tanh")},
    "erf": (_erf, 1),
    "min": (lambda *values: functools.reduce(np.minimum, values), None),
    "max": (lambda *values: functools.reduce(np.maximum, values), None),
    "where": (_keeping_nan(np.where, 1), 3),
}
RESERVED = frozenset({*"xyzt", "pi", *_FUNCTIONS})


class FormulaError(ValueError):
    """Text that is not a formula; the message gives the cause and the cure."""


@dataclass(frozen=True)
class Formula:
    """A checked formula, which is called with points and a time."""

    text: str
    variables: frozenset[str] = field(compare=False)
    tree: ast.expr = field(compare=False, repr=False)

    def __call__(self, points: Floats, time: float | Floats = 0.0) -> Floats:
        """The value at each row of `points`; NaN or infinite where it is undefined."""
        names = {"pi": np.pi, "t": time, **dict(zip("xyz", points.T, strict=False))}
        with np.errstate(all="ignore"):
            return np.full(len(points), _evaluate(self.tree, names), dtype=float)

    def at_times(self, times: Floats) -> Floats:
        """The values of a formula in t alone."""
        return self(np.empty((len(times), 0)), times)


ONE = Formula("1", frozenset(), ast.Constant(1.0))


class ParametricText(str):
    """A text of a case that has parameters. If it is read as a formula, it may name them."""

    parameters: Mapping[str, float]
    used: set[str]  # the names that the case's formulas have read so far

    @staticmethod
    def of(text: str, parameters: Mapping[str, float], used: set[str]) -> "ParametricText":
        found = ParametricText(text)
        found.parameters, found.used = parameters, used
        return found


def names_in(text: str) -> list[str]:
    """The words of a formula that are neither variables nor functions."""
    return [name for name in _NAME.findall(text) if name not in RESERVED]


def parse_formula(text: str, variables: str) -> Formula:
    """Parse a formula in the given one-letter variables. Parameters become their values.

    >>> parse_formula("2^x * (y > 1)", "xy")(np.array([[3.0, 2.0], [3.0, 0.0]]))
    array([8., 0.])
    """
    written, text = text, _with_values(text) if isinstance(text, ParametricText) else text
    # A kernel puts a weight before the user's formula, which must not take it over a limit.
    weight = re.fullmatch(r"[\d.e+-]{1,30} \* \((.*)\)", text, re.DOTALL)
    if len(weight[1] if weight else text) > MAX_LENGTH:
        raise FormulaError(f"the formula has over {MAX_LENGTH} characters; use a field file")
    source = " ".join(text.replace("^", "**").replace("\u2212", "-").split())
    try:
        if "#" in source:  # Python's parser would drop the rest without a word
            raise SyntaxError
        with warnings.catch_warnings(action="ignore"):
            tree = _parse(source)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise FormulaError(
            f'"{written[:60]}" is not a formula; check its brackets and write every product with *'
        ) from None
    return Formula(text, frozenset(_check(tree, variables, source, -1 if weight else 0)), tree)


def _with_values(text: ParametricText) -> str:
    known = text.parameters

    def value_of(word: re.Match[str]) -> str:
        name, is_called = word[0], text[word.end() :].lstrip().startswith("(")
        if name in known and is_called:
            raise FormulaError(f'"{name}" is a parameter, not a function; put * after it')
        if name in known:
            text.used.add(name)
            return f"({known[name]!r})"
        if name not in (*RESERVED, "and", "or") and not is_called:
            raise FormulaError(f'"{name}" is not among the [parameters]; {suggest(name, known)}')
        return name

    return _NAME.sub(value_of, str(text))


def _parse(source: str) -> ast.expr:
    """Deep brackets are parsed from the inside out, and a name stands in for each part."""
    text, parts = bytearray(source.encode()), dict[int, ast.expr]()

    def parsed(start: int, stop: int) -> ast.expr:
        tree = ast.parse(bytes(text[start:stop]), mode="eval").body

        def placed(node: Any) -> Any:
            if isinstance(node, list):
                return [placed(item) for item in node]
            if isinstance(node, ast.expr) and node.end_col_offset is not None:
                node.col_offset += start
                node.end_col_offset += start
            return parts.get(node.col_offset, node) if isinstance(node, ast.Name) else node

        for node in list(ast.walk(tree)):
            for name, inner in ast.iter_fields(node):
                setattr(node, name, placed(inner))
        return cast(ast.expr, placed(tree))

    opened: list[list[int]] = []  # each open bracket's start, and the levels closed inside it
    for mark in re.finditer(rb"(?:\b[a-z]+ ?)?\(|\)", source.encode()):
        if mark[0] != b")":
            opened.append([mark.start(), 0])
        elif opened:
            start, levels = opened.pop()
            if levels == _BRACKETS:
                parts[start + 1] = parsed(start, mark.end())
                text[start : mark.end()] = b"(_".ljust(mark.end() - start - 1) + b")"
            elif opened:
                opened[-1][1] = max(opened[-1][1], levels + 1)
    return parsed(0, len(text))


def _check(node: ast.expr, variables: str, source: str, depth: int) -> set[str]:
    """Refuse all but arithmetic; return the variables in use."""
    if depth > MAX_DEPTH:
        raise FormulaError(f"the formula is over {MAX_DEPTH} operations deep; group it in brackets")
    parts: list[ast.expr]
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            if not abs(value) <= 1e308:
                raise FormulaError("a number in the formula is too large; keep it under 1e308")
            return set()
        case ast.Name(id="pi"):
            return set()
        case ast.Name(id=name):
            if name not in list(variables):
                known = ", ".join([*variables, "pi"])
                raise FormulaError(
                    f'"{name}" is not known here; this formula may use {known}, and [parameters]'
                )
            return {name}
        case ast.BinOp() if type(node.op) in _OPERATORS:
            parts = [node.left, node.right]
        case ast.UnaryOp() if type(node.op) in _OPERATORS:
            parts = [node.operand]
        case ast.Compare() if all(type(op) in _OPERATORS for op in node.ops):
            parts = [node.left, *node.comparators]
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            _check_call(name, len(node.args))
            parts = node.args
        case ast.BoolOp():
            raise FormulaError(
                '"and" and "or" are not allowed in a formula; multiply comparisons, as '
                "(x > 1) * (x < 2), or take their max"
            )
        case _:
            piece = ast.get_source_segment(source, node) or source
            raise FormulaError(
                f'"{piece[:60]}" is not allowed in a formula; use numbers with a decimal point, '
                f"+ - * / ^, comparisons and {', '.join(_FUNCTIONS)}"
            )
    used: set[str] = set()
    for part in parts:
        used |= _check(part, variables, source, depth + 1)
    return used


def _check_call(name: str, count: int) -> None:
    if name not in _FUNCTIONS:
        close = difflib.get_close_matches(name.lower(), _FUNCTIONS, 1)
        cure = f"did you mean {close[0]}?" if close else f"use {', '.join(_FUNCTIONS)}"
        raise FormulaError(f'a formula has no function "{name}"; {cure}')
    wanted = _FUNCTIONS[name][1]
    if count != wanted and (wanted or count < 2):
        raise FormulaError(f"{name} has {count} arguments; give it {wanted or 'two or more'}")


def _evaluate(node: ast.expr, names: dict[str, _Values]) -> _Values:
    match node:
        case ast.Constant(value=int() | float() as value):
            return float(value)
        case ast.Name():
            return names[node.id]
        case ast.BinOp():
            left, right = _evaluate(node.left, names), _evaluate(node.right, names)
            return _OPERATORS[type(node.op)](left, right)
        case ast.UnaryOp():
            return _OPERATORS[type(node.op)](_evaluate(node.operand, names))
        case ast.Compare():
            sides = [_evaluate(side, names) for side in (node.left, *node.comparators)]
            links = [_OPERATORS[type(op)](*sides[i : i + 2]) for i, op in enumerate(node.ops)]
            return functools.reduce(np.multiply, links)
        case ast.Call(func=ast.Name(id=name)):
            return _FUNCTIONS[name][0](*[_evaluate(argument, names) for argument in node.args])
    raise AssertionError("the formula was not checked")
