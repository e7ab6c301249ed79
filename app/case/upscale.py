"""The table [upscale]."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from app.case import paths, schema
from app.case.fields import FieldParser, load_raster
from app.case.formula import Formula, FormulaError, parse_formula
from app.case.series import read_rows
from app.case.table import Table, choice, list_of, non_negative, number, positive, refuse, whole
from app.readers.columns import read_pair
from app.readers.fields import FieldFile
from app.readers.layers import LayerTable, read_layers
from app.readers.text import ReadError, decode, read_bytes
from app.runtime.arrays import Floats
from app.runtime.errors import InputError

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


def parse_upscale(root: Table, fields: FieldParser) -> schema.Upscale | None:
    """What the memory terms are to be derived from, if anything."""
    if "upscale" not in root.content:
        return None
    every_key = dict.fromkeys(["kind", *(key for keys in KEYS.values() for key in keys)])
    kind = root.table("upscale", every_key).get("kind", choice(*KEYS))
    table = root.table("upscale", ["kind", *KEYS[kind]])
    if root.content.get("memory"):
        raise InputError("memory: [upscale] derives the terms; remove one of the two tables")
    for key in ("velocity", "darcy_flux") if kind != "kernel" else ():
        if key in root.content.get("transport", {}):
            raise InputError(f"transport.{key}: [upscale] derives the velocity; remove this key")
    return {"layers": _layers, "covariance": _covariance, "kernel": _kernel}[kind](table, fields)


def _only(table: Table, given: str, excluded: tuple[str, ...]) -> None:
    if other := next((key for key in excluded if key in table.content), None):
        raise InputError(f"upscale.{other}: it cannot go with upscale.{given}; remove one of them")


def _layers(table: Table, fields: FieldParser) -> schema.Layers:
    darcian = any(key in table.content for key in ("conductivity", "gradient", "porosity"))
    name = "conductivity" if darcian else "velocity"
    if darcian:
        _only(table, "conductivity, gradient or porosity", ("velocity",))
    if "file" in table.content:
        _only(table, "file", ("thickness", name))
        found = _layer_file(table)
    else:
        if isinstance(table.content.get(name), dict):
            lists = tuple(
                k for k in ("thickness", "porosity") if isinstance(table.content.get(k), list)
            )
            _only(table, f"{name} as a field file, whose layers are alike in it", lists)
        speeds = table.get(name, lambda value, key: _per_layer(value, key, fields))
        equal = [1] * len(speeds)
        thickness = np.array(table.get("thickness", list_of(non_negative, len(speeds)), equal))
        found = LayerTable(thickness, name, speeds)
    speeds, porosity, notices = found.values, found.porosity, found.notices
    if found.quantity == "conductivity":
        if speeds.min() < 0:
            refuse("upscale.conductivity", speeds.min(), "it must not be negative")
        speeds = speeds * table.get("gradient", number)
    if "porosity" in table.content or (porosity is None and found.quantity != "velocity"):
        stated = table.get("porosity", lambda value, key: _porosities(value, key, len(speeds)))
        if porosity is not None and not np.allclose(stated, porosity):
            notices += ("upscale.porosity: it overrides the file's column; remove it to use that",)
        porosity = stated
    thickness = found.thickness
    if porosity is not None:  # a layer counts by the water that it holds
        thickness = thickness * porosity
        speeds = speeds if found.quantity == "velocity" else speeds / porosity
    terms = table.optional("terms", whole(0))
    if (
        len(speeds) > MAX_LAYERS
        or min(len(speeds), math.inf if terms is None else terms) > _MOST_EXACT_TERMS
    ):
        raise InputError(f"upscale.terms: {len(speeds)} layers give too many terms; set terms = 20")
    return schema.Layers(tuple(thickness.tolist()), tuple(speeds.tolist()), terms, notices)


def _layer_file(table: Table) -> LayerTable:
    path = table.get("file", table.path)
    try:
        text = decode(read_bytes(path))
        found = read_layers(text, _decimal(table), {"gradient", "porosity"} & set(table.content))
    except ReadError as error:
        raise InputError(f"upscale.file: {path}: {error}") from None
    return replace(found, notices=tuple(f"upscale.file: {path}: {text}" for text in found.notices))


def _per_layer(value: Any, key: str, fields: FieldParser) -> Floats:
    """A list, or a field file, which gives the mean of each of its layers (rows, in 2D)."""
    source = fields.steady(value, key).value if isinstance(value, dict) else None
    if isinstance(source, FieldFile):
        raster = load_raster(source, key, None, whole=True)
        if raster.notices or np.isnan(raster.whole).any():
            raise InputError(
                f"{key}: its layers are not equal and whole, so their means would mislead; "
                "give the thicknesses and the means as lists, or in upscale.file"
            )
        return raster.whole.reshape(len(raster.whole), -1).mean(axis=1)
    return np.array(list_of(number)(value, key))


def _porosities(value: Any, key: str, count: int) -> Floats:
    values = np.array(
        list_of(positive, count)(value, key) if isinstance(value, list) else positive(value, key)
    )
    if values.max() > 1:
        refuse(key, value, "give a fraction, such as 0.3")
    return values


def _decimal(table: Table) -> str | None:
    return table.optional("decimal", choice(".", ","))


def _covariance(table: Table, fields: FieldParser) -> schema.RandomFlow | schema.MeasuredFlow:
    if "velocity" in table.content:
        _only(table, "velocity", ("mean", "variance", "length"))
        return schema.MeasuredFlow(table.get("velocity", fields.flow))
    vector = list_of(number, fields.dimension)

    def variance(value: Any, key: str) -> Any:
        if not isinstance(value, list):
            return non_negative(value, key)
        nested = any(isinstance(row, list) for row in value)
        return (list_of(vector, fields.dimension) if nested else vector)(value, key)

    def length(value: Any, key: str) -> float:
        return math.inf if value in (math.inf, "inf") else positive(value, key)

    return schema.RandomFlow(
        table.get("mean", vector), table.get("variance", variance), table.get("length", length)
    )


def _kernel(table: Table, fields: FieldParser) -> schema.Kernel:
    def shape(value: Any, key: str) -> Formula | tuple[tuple[float, ...], ...]:
        if isinstance(value, list):
            return list_of(list_of(number, 2))(value, key)
        if isinstance(value, dict) and "series" in value and fields.time:
            return tuple(zip(*read_rows(value, key, table.folder, fields.time()).rows, strict=True))
        if isinstance(value, dict):
            value = Table(value, key, ["file"], table.folder).get("file", table.path)
        elif not isinstance(value, str):
            refuse(key, value, "give a formula in t, or { file = ... } with times and values")
        elif not paths.TABLE.search(value):
            try:
                return parse_formula(value, "t")
            except FormulaError as error:
                raise InputError(f"{key}: {error}") from None
        columns = read_pair(table.path(str(value), key), ("time", "kernel"), _decimal(table), key)
        return tuple(map(tuple, np.transpose(columns).tolist()))

    window = table.optional("window", list_of(non_negative, 2))
    return schema.Kernel(
        kappa=table.get("kappa", fields.tensor, 1),
        drift=table.get("drift", fields.flow, 0),
        shape=table.get("shape", shape),
        tolerance=table.get("tolerance", positive, 1e-3),
        window=(window[0], window[1]) if window else None,
    )
