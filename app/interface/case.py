"""A case built in a script."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from app.case import document, schema
from app.case.parse import parse_case
from app.case.scripting import as_toml, with_settings
from app.runtime.errors import InputError


class Case:
    """The tables of a case file, as nested dictionaries. A field may be a NumPy array too.

    >>> case = Case({
    ...     "mesh": {"size": [2, 1]},
    ...     "memory": [{"kappa": np.ones((10, 20)), "decay": 1}],
    ...     "time": {"end": 0.1},
    ... })
    """

    def __init__(self, tables: Mapping[str, Any], *, folder: str | os.PathLike[str] = ".") -> None:
        """Paths in the tables are relative to `folder`."""
        self._document, self._folder = as_toml(tables), Path(folder).absolute()
        self._parsed = parse_case(self._document, self._folder)

    @classmethod
    def from_file(
        cls, path: str | os.PathLike[str], settings: Mapping[str, Any] | None = None
    ) -> "Case":
        """Read a case file. `settings` are as for `updated`."""
        try:
            tables = with_settings(document.read_document(Path(path)), settings or {})
            return cls(tables, folder=Path(path).parent)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def updated(self, settings: Mapping[str, Any]) -> "Case":
        """A copy with dotted keys replaced, as {"memory.0.decay": 2}."""
        return Case(with_settings(self._document, settings), folder=self._folder)


def parsed(case: Case) -> schema.Case:
    """The checked tables of a script's case."""
    if not isinstance(case, Case):
        raise TypeError("give a dememo.Case, such as dememo.Case.from_file(path)")
    return case._parsed
