"""A case built in a script."""

import copy
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from app.case import document, model
from app.case.parse import parse_case
from app.errors import InputError
from meshes.fields import HeldArray

_SMALL_TABLES = ("upscale.variance", "upscale.shape")  # an array there is no field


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
        self._document, self._folder = _plain(tables, ""), Path(folder).absolute()
        self._parsed = parse_case(self._document, self._folder)

    @classmethod
    def from_file(
        cls, path: str | os.PathLike[str], settings: Mapping[str, Any] | None = None
    ) -> "Case":
        """`settings` are as for `updated`."""
        try:
            tables = _changed(document.read_document(Path(path)), settings or {})
            return cls(tables, folder=Path(path).parent)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def updated(self, settings: Mapping[str, Any]) -> "Case":
        """A copy with dotted keys replaced, as {"memory.0.decay": 2}."""
        return Case(_changed(self._document, settings), folder=self._folder)


def parsed(case: Case) -> model.Case:
    if not isinstance(case, Case):
        raise TypeError("give a dememo.Case, such as dememo.Case.from_file(path)")
    return case._parsed


def _changed(tables: dict[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    tables = copy.deepcopy(tables)
    for key, value in settings.items():
        document.assign(tables, key, _plain(value, key))
    return tables


def _plain(part: Any, key: str) -> Any:
    """As TOML would give it. Arrays are copied, so that the case cannot change afterwards."""
    match part:
        case np.ndarray() if key.endswith(".file"):
            return _held(part, key)
        case np.ndarray() if part.ndim > 1 and key not in _SMALL_TABLES:
            return {"file": _held(part, key)}
        case np.ndarray() | np.generic():
            return part.tolist()
        case Mapping():
            prefix = f"{key}." if key else ""
            return {str(name): _plain(item, f"{prefix}{name}") for name, item in part.items()}
        case list() | tuple():
            return [_plain(item, f"{key}.{place}") for place, item in enumerate(part)]
        case os.PathLike():
            return os.fspath(part)
    return part


def _held(array: np.ndarray, key: str) -> HeldArray:
    if array.dtype.kind not in "fiub" or not 1 <= array.ndim <= 3 or not array.size:
        raise InputError(
            f"{key}: the array has {array.dtype} values of shape {array.shape}; "
            "give real numbers indexed [z,] y, x, and a list of such arrays for a vector"
        )
    if np.ma.is_masked(array):
        raise InputError(f"{key}: the array is masked; fill it, and give its mask as mesh.active")
    return HeldArray(np.array(array, float))
