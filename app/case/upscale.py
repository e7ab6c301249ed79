"""The table [upscale]."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from app.case import model
from app.case.fields import FieldParser, load_file
from app.case.formula import Formula, FormulaError, parse_formula
from app.case.table import Table, choice, list_of, non_negative, number, positive, refuse, whole
from app.errors import InputError
from meshes.arrays import Floats
from meshes.fields import FieldFile
from meshes.tables import parse_table
from meshes.text import ReadError, decode, read_bytes

KEYS = {
    "layers": (
        "thickness",
        "velocity",
        "conductivity",
        "gradient",
        "porosity",
        "file",
        "decimal",
        "terms",
    ),
    "covariance": ("mean", "variance", "length", "velocity"),
    "kernel": ("kappa", "drift", "shape", "decimal", "tolerance", "window"),
}
MAX_LAYERS = 10**6
_MOST_EXACT_TERMS = 5000


def parse_upscale(root: Table, fields: FieldParser) -> model.Upscale | None:
    if "upscale" not in root.content:
        return None
    every_key = dict.fromkeys(["kind", *(key for keys in KEYS.values() for key in keys)])
    kind = root.table("upscale", every_key).get("kind", choice(*KEYS))
    table = root.table("upscale", ["kind", *KEYS[kind]])
    if root.content.get("memory"):
        raise InputError("memory: [upscale] derives the terms; remove one of the two tables")
    if kind != "kernel" and "velocity" in root.content.get("transport", {}):
        raise InputError("transport.velocity: [upscale] derives the velocity; remove this key")
    return {"layers": _layers, "covariance": _covariance, "kernel": _kernel}[kind](table, fields)


def _only(table: Table, given: str, excluded: tuple[str, ...]) -> None:
    if other := next((key for key in excluded if key in table.content), None):
        raise InputError(f"upscale.{other}: it cannot go with upscale.{given}; remove one of them")


def _layers(table: Table, fields: FieldParser) -> model.Layers:
    darcian = any(key in table.content for key in ("conductivity", "gradient", "porosity"))
    name = "conductivity" if darcian else "velocity"
    if darcian:
        _only(table, "conductivity, gradient or porosity", ("velocity",))
    if "file" in table.content:
        _only(table, "file", ("thickness", name))
        thickness, speeds = _layer_table(table, name)
    else:
        speeds = table.get(name, lambda value, key: _per_layer(value, key, fields))
        equal = [1] * len(speeds)
        thickness = np.array(table.get("thickness", list_of(non_negative, len(speeds)), equal))
    if darcian:
        if speeds.min() < 0:
            refuse("upscale.conductivity", speeds.min(), "it must not be negative")
        porosity = table.get("porosity", lambda value, key: _porosities(value, key, len(speeds)))
        # A layer counts by the water that it holds.
        thickness, speeds = thickness * porosity, speeds * table.get("gradient", number) / porosity
    terms = table.optional("terms", whole(0))
    if (
        len(speeds) > MAX_LAYERS
        or min(len(speeds), math.inf if terms is None else terms) > _MOST_EXACT_TERMS
    ):
        raise InputError(f"upscale.terms: {len(speeds)} layers give too many terms; set terms = 20")
    return model.Layers(tuple(thickness.tolist()), tuple(speeds.tolist()), terms)


def _per_layer(value: Any, key: str, fields: FieldParser) -> Floats:
    """A list, or a field file, which gives the mean of each of its layers (rows, in 2D)."""
    source = fields.steady(value, key).value if isinstance(value, dict) else None
    if isinstance(source, FieldFile):
        values = load_file(source, key, None)
        return np.nanmean(values.reshape(len(values), -1), axis=1)
    return np.array(list_of(number)(value, key))


def _porosities(value: Any, key: str, count: int) -> Floats:
    values = np.array(
        list_of(positive, count)(value, key) if isinstance(value, list) else positive(value, key)
    )
    if values.max() > 1:
        refuse(key, value, "give a fraction, such as 0.3")
    return values


def _layer_table(table: Table, name: str) -> tuple[Floats, Floats]:
    """Columns go by their titles. Two without known titles are the thickness and the other."""
    path = table.get("file", table.path)
    rows, titles = _read_rows(table, path, "upscale.file")
    words = [re.findall(r"[^\W\d_]+", title.casefold()) for title in titles]
    place = {
        key: next((i for i, own in enumerate(words) if key in own), None)
        for key in ("thickness", "velocity", "conductivity")
    }
    if len(titles) == rows.shape[1] and None not in (place["thickness"], place[name]):
        return rows[:, place["thickness"]], rows[:, place[name]]
    if name == "velocity" and place["conductivity"] is not None:
        raise InputError(f"upscale.file: {path} has conductivities; add gradient and porosity")
    titled = len(titles) == 2 and (
        place["thickness"] == 1
        or place[name] == 0
        or name != "velocity"
        and place["velocity"] is not None
    )
    if rows.shape[1] != 2 or titled:
        raise InputError(
            f'upscale.file: {path}: give it two columns, titled "thickness" and "{name}"'
        )
    return rows[:, 0], rows[:, 1]


def _read_rows(table: Table, path: Path, key: str) -> tuple[Floats, tuple[str, ...]]:
    try:
        found = parse_table(decode(read_bytes(path)), table.optional("decimal", choice(".", ",")))
        lines = np.repeat(found.lines, found.widths)[~np.isfinite(found.values)]
        if len(bad := np.append(found.lines[found.widths != found.widths[0]], lines)):
            raise ReadError(
                f"line {bad[0]}: give {found.widths[0]} finite numbers, as in the first row"
            )
    except ReadError as error:
        raise InputError(f"{key}: {path}: {error}") from None
    return found.values.reshape(len(found.widths), -1), found.titles


def _covariance(table: Table, fields: FieldParser) -> model.RandomFlow | model.MeasuredFlow:
    if "velocity" in table.content:
        _only(table, "velocity", ("mean", "variance", "length"))
        return model.MeasuredFlow(table.get("velocity", fields.flow))
    vector = list_of(number, fields.dimension)

    def variance(value: Any, key: str) -> Any:
        if not isinstance(value, list):
            return non_negative(value, key)
        nested = any(isinstance(row, list) for row in value)
        return (list_of(vector, fields.dimension) if nested else vector)(value, key)

    def length(value: Any, key: str) -> float:
        return math.inf if value in (math.inf, "inf") else positive(value, key)

    return model.RandomFlow(
        table.get("mean", vector), table.get("variance", variance), table.get("length", length)
    )


def _kernel(table: Table, fields: FieldParser) -> model.Kernel:
    def shape(value: Any, key: str) -> Formula | tuple[tuple[float, ...], ...]:
        if isinstance(value, list):
            return list_of(list_of(number, 2))(value, key)
        if isinstance(value, dict):
            value = Table(value, key, ["file"], table.folder).get("file", table.path)
        elif not isinstance(value, str):
            refuse(key, value, "give a formula in t, or { file = ... } with times and values")
        elif not re.search(r"\.(txt|csv|tsv|dat|gz)$", value, re.IGNORECASE):
            try:
                return parse_formula(value, "t")
            except FormulaError as error:
                raise InputError(f"{key}: {error}") from None
        rows, _ = _read_rows(table, path := table.path(str(value), key), key)
        if rows.shape[1] != 2:
            raise InputError(f"{key}: {path}: give it two columns, the time and the kernel")
        return tuple(map(tuple, rows.tolist()))

    window = table.optional("window", list_of(non_negative, 2))
    return model.Kernel(
        kappa=table.get("kappa", fields.tensor, 1),
        drift=table.get("drift", fields.flow, 0),
        shape=table.get("shape", shape),
        tolerance=table.get("tolerance", positive, 1e-3),
        window=(window[0], window[1]) if window else None,
    )
