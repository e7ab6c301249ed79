"""A script's dictionaries and arrays as the tables of a case file."""

import copy
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from app.case.document import assign
from app.readers.fields import HeldArray
from app.runtime.errors import InputError

_SMALL_TABLES = ("upscale.variance", "upscale.shape")  # an array there is no field


def with_settings(tables: dict[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the tables with dotted keys replaced."""
    tables = copy.deepcopy(tables)
    for key, value in settings.items():
        assign(tables, key, as_toml(value, key))
    return tables


def as_toml(part: Any, key: str = "") -> Any:
    """A value as TOML would give it. Arrays are copied, so that the case cannot change later."""
    match part:
        case np.ndarray() if key.endswith(".file"):
            return _held(part, key)
        case np.ndarray() if part.ndim > 1 and key not in _SMALL_TABLES:
            return {"file": _held(part, key)}
        case np.ndarray() | np.generic():
            return part.tolist()
        case Mapping():
            prefix = f"{key}." if key else ""
            return {str(name): as_toml(item, f"{prefix}{name}") for name, item in part.items()}
        case list() | tuple():
            return [as_toml(item, f"{key}.{place}") for place, item in enumerate(part)]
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
