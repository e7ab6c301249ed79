"""The table [parameters]: named numbers, which may stand in any formula and for any number."""

import graphlib
import math
import re
from collections.abc import Iterator
from typing import Any

from app.case import schema
from app.case.formula import RESERVED, ParametricText, names_in
from app.case.table import Table, leaves, number, refuse
from app.runtime.errors import InputError

KEYS = ("value", "min", "max")
_WORDS = ("auto", "darcy", "inf", "and", "or")  # which mean something else where a number may be


def parse_parameters(root: Table, used: set[str]) -> dict[str, schema.Parameter]:
    """Each parameter by its name. `used` gains those that another one reads."""
    content = root.content.get("parameters", {})
    if not isinstance(content, dict):
        refuse("parameters", content, "write [parameters], in single brackets, and a name per line")
    tables = {name: _table(name, own, root) for name, own in content.items()}
    needs = {name: _names(own) & set(tables) for name, own in tables.items()}
    try:
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        circle = error.args[1]
        raise InputError(
            f"parameters.{circle[0]}: it depends on itself ({' → '.join(circle)}); "
            "give one of these a number"
        ) from None
    values, found = dict.fromkeys(tables, math.nan), dict[str, schema.Parameter]()
    for name in order:
        varying = sorted(n for n in needs[name] if found[n].is_fitted or found[n].is_derived)
        table = tables[name]
        table.content = with_parameters(table.content, values, used)
        found[name] = _parameter(table, varying)
        values[name] = found[name].value
    return {name: found[name] for name in tables}


def with_parameters(part: Any, values: dict[str, float], used: set[str]) -> Any:
    """A copy of some tables, in which every text may name these parameters."""
    if isinstance(part, dict):
        return {key: with_parameters(item, values, used) for key, item in part.items()}
    if isinstance(part, list):
        return [with_parameters(item, values, used) for item in part]
    return ParametricText.of(part, values, used) if isinstance(part, str) else part


def parametric_texts(case: schema.Case) -> Iterator[tuple[str, str]]:
    """Each key whose text names a parameter, with that text."""
    for key, value in leaves(case.written.tables if case.written else {}):
        if isinstance(value, str) and set(names_in(value)) & set(case.parameters):
            yield key, value


def _table(name: str, content: Any, root: Table) -> Table:
    key = f"parameters.{name}"
    if not re.fullmatch(r"[^\W\d]\w*", name):
        raise InputError(f"{key}: a formula could not name it; use letters, digits and _")
    if name in RESERVED or name in _WORDS:
        raise InputError(f'{key}: "{name}" has a meaning of its own; rename it, as {name}0')
    if isinstance(content, list):
        refuse(key, content, "give one number, or { value = 1, min = 0.1, max = 10 } to fit it")
    return Table(
        content if isinstance(content, dict) else {"value": content}, key, KEYS, root.folder
    )


def _names(table: Table) -> set[str]:
    texts = (own for own in table.content.values() if isinstance(own, str))
    return {name for text in texts for name in names_in(text)}


def _parameter(table: Table, varying: list[str]) -> schema.Parameter:
    """`varying` are those that it reads, and that a fit changes."""
    value, low, high = table.get("value", number), *(table.optional(k, _bound) for k in KEYS[1:])
    found = schema.Parameter(value, low, high, is_derived=bool(varying))
    if found.is_fitted and varying:
        raise InputError(
            f"{table.key}: its value or a bound depends on {varying[0]}, which a fit changes; "
            "give numbers, or fit its ratio to that one"
        )
    low, high = bounds_of(found)
    if low >= high:
        refuse(table.key_of("max"), high, "it must be above min; to hold a value, remove both")
    if not low <= value <= high:
        refuse(table.key_of("value"), value, f"give one from {low:g} to {high:g}, or widen those")
    return found


def _bound(value: Any, key: str) -> float:
    return value if value in (math.inf, -math.inf) else number(value, key)


def bounds_of(parameter: schema.Parameter) -> tuple[float, float]:
    """The least and the greatest value, which are infinite where it has no bound."""
    low, high = parameter.min, parameter.max
    return -math.inf if low is None else low, math.inf if high is None else high
