"""One table of the case file, with checked access to its values."""

import dataclasses
import json
import re
import sys
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from app.case.formula import FormulaError, ParametricText, parse_formula
from app.case.paths import path_of
from app.runtime.errors import InputError, suggest

REQUIRED: Any = object()

type Check[T] = Callable[[Any, str], T]  # takes a value and its key; raises InputError


def refuse(key: str, value: Any, cure: str) -> NoReturn:
    """Raise the error for a value that this key cannot have."""
    shown = json.dumps(value, default=str, ensure_ascii=False)
    raise InputError(f"{key}: cannot be {shown[:70]}{'...' if shown[70:] else ''}; {cure}")


def keys_of(part: type) -> list[str]:
    """The keys of the table that this class of the schema stands for."""
    return [field.name for field in dataclasses.fields(part)]


def leaves(part: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Each single value in some tables, with its dotted key."""
    if isinstance(part, dict | list):
        for name, item in part.items() if isinstance(part, dict) else enumerate(part):
            yield from leaves(item, f"{key}.{name}" if key else str(name))
    else:
        yield key, part


class Table:
    """A TOML table that has only known keys."""

    def __init__(self, content: Any, key: str, known: Collection[str], folder: Path) -> None:
        if not isinstance(content, dict):
            refuse(key, content, f"it must be one table, with the keys {', '.join(known)}")
        self.content: dict[str, Any] = content
        self.key = key
        self.folder = folder  # paths are relative to it
        for name in content:
            if name not in known:
                raise InputError(f"{self.key_of(name)}: unknown key; {suggest(name, known)}")

    def key_of(self, name: str) -> str:
        """The dotted key of one of its entries, for messages."""
        return f"{self.key}.{name}" if self.key else name

    def get[T](self, name: str, check: Check[T], default: Any = REQUIRED) -> T:
        """The checked value. A default is written as in a case file, and is checked too."""
        if name not in self.content and default is REQUIRED:
            raise InputError(f"{self.key_of(name)}: this key is required; add it")
        return check(self.content.get(name, default), self.key_of(name))

    def optional[T](self, name: str, check: Check[T]) -> T | None:
        """The checked value, or None if it is left out."""
        return self.get(name, check) if name in self.content else None

    def one_of(self, *names: str) -> str:
        """The one of these keys that it has."""
        found = [name for name in names if name in self.content]
        if len(found) > 1:
            raise InputError(f"{self.key_of(found[1])}: it cannot go with {found[0]}; keep one")
        if not found:
            raise InputError(f"{self.key}: it needs {' or '.join(names)}; add one of them")
        return found[0]

    def table(self, name: str, known: Collection[str]) -> "Table":
        """An inner table, which is empty if it is left out."""
        return Table(self.content.get(name, {}), self.key_of(name), known, self.folder)

    def tables(self, name: str, known: Collection[str]) -> list["Table"]:
        """The tables of a list written in double brackets."""
        items = self.content.get(name, [])
        if not isinstance(items, list):
            raise InputError(f"{name}: there may be several; write [[{name}]], in double brackets")
        key = self.key_of(name)
        return [Table(item, f"{key}.{i}", known, self.folder) for i, item in enumerate(items)]

    def path(self, value: Any, key: str) -> Path:
        """Check a path, and make it absolute."""
        # The shell and scripts hand over a name that is not UTF-8 with surrogates in it.
        name = value if isinstance(value, str) and value.strip() else text(value, key)
        text(re.sub("[\u00a0\udc80-\udcff]", "?", name), key)
        try:
            path = self.folder / path_of(name)
            if "\\" in name and not path.exists():  # written on Windows
                path = self.folder / name.replace("\\", "/")
            return path.resolve()
        except (OSError, RuntimeError, ValueError):
            refuse(key, value, "give a valid path")


def number(value: Any, key: str) -> float:
    """Check a finite number, or a formula of parameters that gives one."""
    if isinstance(value, ParametricText):
        return _computed(value, key)
    if isinstance(value, bool) or not isinstance(value, int | float):
        refuse(key, value, "give a number, without quotes")
    if not abs(value) <= sys.float_info.max:
        refuse(key, value, "give a finite number")
    return float(value)


def _computed(value: ParametricText, key: str) -> float:
    try:
        formula = parse_formula(value, "xyzt")
    except FormulaError as error:
        raise InputError(f"{key}: {error}") from None
    if formula.variables:
        refuse(key, value, f"it is one number, so it cannot depend on {min(formula.variables)}")
    if not np.isfinite(found := formula.at_times(np.zeros(1))[0]):
        refuse(key, value, f"it comes to {found}, so change it or its parameters")
    return float(found)


def positive(value: Any, key: str) -> float:
    """Check a number above 0."""
    if (found := number(value, key)) <= 0:
        refuse(key, value, "give a number above 0")
    return found


def non_negative(value: Any, key: str) -> float:
    """Check a number of 0 or more."""
    if (found := number(value, key)) < 0:
        refuse(key, value, "give 0 or more")
    return found


def whole(least: int) -> Check[int]:
    """The check for a whole number from `least` up."""

    def check(value: Any, key: str) -> int:
        if (found := number(value, key)) % 1 or not least <= found < 2**31:
            refuse(key, value, f"give a whole number from {least} to {2**31 - 1}")
        return int(found)

    return check


def flag(value: Any, key: str) -> bool:
    """Check true or false."""
    if not isinstance(value, bool):
        refuse(key, value, "give true or false, without quotes")
    return value


def text(value: Any, key: str) -> str:
    """Check printable text."""
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        refuse(key, value, "give printable text in quotes (single quotes keep a backslash)")
    return str(value)


def choice(*options: str) -> Check[str]:
    """The check for one of these words."""

    def check(value: Any, key: str) -> str:
        if not isinstance(value, str) or value not in options:
            refuse(key, value, suggest(str(value), options))
        return str(value)

    return check


def or_auto[T](check: Check[T]) -> Check[T | str]:
    """This check, which also lets "auto" pass."""

    def either(value: Any, key: str) -> T | str:
        if isinstance(value, str) and not isinstance(value, ParametricText) and value != "auto":
            refuse(key, value, 'give a number without quotes, or "auto"')
        return "auto" if value == "auto" else check(value, key)

    return either


def list_of[T](check: Check[T], *lengths: int) -> Check[tuple[T, ...]]:
    """The check for a list with one of these lengths, or with any length but 0."""

    def each(value: Any, key: str) -> tuple[T, ...]:
        if not isinstance(value, list) or not value or (lengths and len(value) not in lengths):
            count = " or ".join(map(str, lengths)) or "one or more"
            refuse(key, value, f"give a list of {count} values in square brackets")
        return tuple(check(item, f"{key}.{i}") for i, item in enumerate(value))

    return each
