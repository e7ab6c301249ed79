"""The table [modflow], and what it decides of the other tables."""

import math
from typing import Any

from app.case import schema
from app.case.fields import FieldParser
from app.case.mesh import MAX_NODES
from app.case.table import Table, choice, keys_of, or_auto, refuse, text, whole
from app.case.timing import is_after
from app.readers.file_cache import current_cache
from app.readers.modflow6.model import FlowModel
from app.readers.modflow6.survey import read_flow_model
from app.readers.text import ReadError
from app.runtime.errors import InputError, suggest

KEYS = [key for key in keys_of(schema.Modflow) if key != "flow"]
_FROM_THE_MODEL = {
    "darcy": "the flow",
    "transport.darcy_flux": "the flow",
    "well": "the wells, whose water takes its entry of modflow.concentrations",
    "boundary": "closed sides, and packages whose water has modflow.concentrations",
}


def load_flow_model(root: Table) -> FlowModel | None:
    """The model that the case names, read once."""
    if "modflow" not in root.content:
        return None
    table = root.table("modflow", KEYS)
    folder, name = table.get("folder", table.path), table.optional("model", text)
    try:
        return current_cache().get(
            (folder, name), lambda: read_flow_model(folder, name), is_shared=True
        )
    except ReadError as error:
        raise InputError(f"modflow.folder: {folder}: {error}") from None
    except OSError as error:
        raise InputError(f"modflow.folder: {error}; check the folder's permissions") from None


def parse_modflow(root: Table, fields: FieldParser) -> schema.Modflow | None:
    """The table, in a case that leaves the flow to it."""
    if not (flow := fields.flow_model):
        return None
    transport, table = root.content.get("transport", {}), root.table("modflow", KEYS)
    given = {
        *(key for key, own in root.content.items() if own),
        *(f"transport.{k}" for k in transport),
    }
    for key in sorted(given & set(_FROM_THE_MODEL)):
        raise InputError(f"{key}: [modflow] gives {_FROM_THE_MODEL[key]}; remove this")
    if transport.get("velocity", "darcy") != "darcy":
        raise InputError("transport.velocity: [modflow] gives the flow; remove this key")
    if "porosity" not in transport:
        raise InputError("transport.porosity: a flow model has none, and it is required; add it")
    if isinstance(own := root.content.get("upscale"), dict) and own.get("kind") != "kernel":
        raise InputError(
            'upscale.kind: [modflow] gives the velocity, so only "kernel" can go with it'
        )
    if (sublayers := table.get("sublayers", whole(1), 1)) > 1 and flow.dimension == 2:
        refuse("modflow.sublayers", sublayers, "a model of one layer is a map, so remove this key")
    return schema.Modflow(
        table.get("folder", table.path),
        table.optional("model", text),
        parse_concentrations(table, fields),
        table.get("evaporation", choice(schema.LEAVES, schema.CARRIES), schema.LEAVES),
        sublayers,
        flow,
    )


def parse_concentrations(table: Table, fields: FieldParser) -> dict[str, schema.Field]:
    """Those of a table, by the name of each package. A name holds over a type."""
    key, given = table.key_of("concentrations"), table.content.get("concentrations", {})
    if not isinstance(given, dict):
        refuse(key, given, "give packages their concentrations, as { RIV = 0.2 }")
    found = [
        (name != label.upper(), name, fields.unsteady(value, f"{key}.{label}"))
        for label, value in given.items()
        for name in packages_of(fields.flow_model, label, f"{key}.{label}")
    ]
    return {name: own for _, name, own in sorted(found, key=lambda row: not row[0])}


def packages_of(flow: FlowModel | None, label: str, key: str) -> list[str]:
    """The packages that have this name or this type. RCH stands for RCHA too, and so on."""
    if not flow:
        raise InputError(f"{key}: it is for the packages of a flow model; add [modflow]")
    word = label.upper()
    found = [name for name, kind in flow.types.items() if word in (name, kind, kind[:3])]
    if not found:
        known = [own.lower() for own in dict.fromkeys([*flow.types.values(), *flow.types])]
        cure = suggest(label, known) if known else "remove it"
        raise InputError(f"{key}: the flow model has no such package; {cure}")
    return found


def of_flow_model(table: Table, fields: FieldParser, *keys: str) -> list[str]:
    """Those of these keys that a table may be asked for. Without a flow model they are refused."""
    return [key for key in keys if fields.flow_model or key in table.content]


def flow_box(table: Table, modflow: schema.Modflow) -> schema.Box:
    """The model's grid. Its layers are stacked at their mean thicknesses."""
    for key in sorted(set(table.content) - {"refine"}):
        raise InputError(
            f"mesh.{key}: [modflow] gives the cells and their thickness; remove this key"
        )
    flow, grid, size = modflow.flow, modflow.flow.grid, modflow.flow.dimension
    widths = tuple(tuple(own.tolist()) for own in (*grid.widths, flow.heights)[:size])
    box = schema.Box(
        origin=(*grid.origin, flow.base)[:size],
        size=tuple(map(sum, widths)),
        cells=grid.cells[:size],
        active=None,
        refine=table.get("refine", or_auto(whole(1)), 1),
        widths=widths,
        angle=grid.angle,
        layer_parts=modflow.sublayers if size == 3 else None,
    )
    if math.prod(count + 1 for count in box.cut_cells()) > MAX_NODES:
        refuse("mesh.refine", box.refine, f"use fewer than {MAX_NODES} nodes")
    return box


def with_flow_unit(time: dict[str, Any], flow: FlowModel) -> dict[str, Any]:
    """The table [time], in the flow model's unit if that has one."""
    if not (unit := flow.results.files.unit):
        return time
    if time.get("unit", unit) != unit:
        raise InputError(
            f'time.unit: the flow model\'s is "{unit}", and its flows are not converted; give all '
            "times and rates in that unit"
        )
    return time | {"unit": unit}


def check_modflow(case: schema.Case) -> None:
    """Refuse what the flow model cannot serve."""
    if not case.modflow:
        return
    flow, end = case.modflow.flow, case.time.end
    if flow.beyond and is_after(end, flow.beyond[0]):
        raise InputError(f"time.end: {flow.beyond[1]}")
    if len(flow.flows) > 1 and set(case.solve.methods) - {schema.FINE}:
        raise InputError(
            "solve.methods: a coarse space is built for one flow, and this model's changes; "
            f'use ["{schema.FINE}"]'
        )
    if case.multiscale.weight == "hats" and flow.grid.angle:
        refuse(
            "multiscale.weight", "hats", 'they need a grid that is not rotated, so use "constant"'
        )
