"""The tables of a site: [[well]], [[release]], [[held]] and [[immobile]]."""

from dataclasses import replace
from typing import Any

import numpy as np

from app.case import schema
from app.case.fields import FieldParser
from app.case.modflow import of_flow_model
from app.case.probes import curve_name
from app.case.table import Table, choice, keys_of, list_of, non_negative, number, refuse, text
from app.runtime.errors import InputError

_OF_BLOCKS = ("size", "diffusion")


def parse_wells(root: Table, fields: FieldParser) -> tuple[schema.Well, ...]:
    """The wells, in the order of their columns."""
    return tuple(_well(table, fields) for table in root.tables("well", keys_of(schema.Well)))


def _well(table: Table, fields: FieldParser) -> schema.Well:
    name, screen = table.get("name", curve_name), table.optional("screen", list_of(number, 2))
    if screen and fields.dimension < 3:
        raise InputError(f"{table.key}.screen: on a map a well has the whole thickness; remove it")
    if screen and screen[0] >= screen[1]:
        refuse(table.key_of("screen"), screen, "give its lower z, then its upper one")
    at = table.get("at", list_of(number, 2, 3) if fields.dimension == 3 else fields.point)
    data = table.get("rate", fields.in_time), table.get("concentration", fields.in_time, 0)
    return schema.Well(name, at[:2] if screen else at, screen, *data)


def parse_release(
    table: Table, fields: FieldParser, base: schema.Release | None = None
) -> schema.Release:
    """A release. A scenario's takes from `base` what it leaves out."""
    found, given = base or schema.Release(*[None] * 6), set(table.content)
    found = replace(found, name=table.optional("name", text) or found.name)
    if not base or given & {"at", "over", "cell"}:
        table.one_of("at", "over", *of_flow_model(table, fields, "cell"))
        over, cell = table.optional("over", fields.steady), table.optional("cell", fields.cell)
        found = replace(found, at=table.optional("at", fields.point), over=over, cell=cell)
    if (not base or given & {"rate", "mass"}) and table.one_of("rate", "mass") == "rate":
        found = replace(found, rate=table.get("rate", fields.in_time), mass=None, time=None)
    elif "mass" in given:
        found = replace(found, rate=None, mass=table.get("mass", number), time=found.time or 0.0)
    if "time" in given and found.rate:
        raise InputError(
            f'{table.key}.time: it is for a mass; write the time into the rate, as "2 * (t > 5)"'
        )
    return replace(found, time=table.get("time", non_negative)) if "time" in given else found


def parse_held(root: Table, fields: FieldParser) -> tuple[schema.Held, ...]:
    """The zones that are kept at a concentration."""

    def one_cell(value: Any, key: str) -> schema.Field:
        cell, model = fields.cell(value, key), fields.flow_model
        assert model
        return fields.on_cells(
            1.0 * (np.arange(len(model.fullest)) == model.grid.number(cell)), key
        )

    found = []
    for table in root.tables("held", [*keys_of(schema.Held), "cell"]):
        key = table.one_of("over", "cell") if of_flow_model(table, fields, "cell") else "over"
        over = table.get(key, fields.steady if key == "over" else one_cell)
        found.append(schema.Held(over, table.get("value", fields.at_nodes)))
    return tuple(found)


def parse_immobile(root: Table, fields: FieldParser) -> tuple[schema.Immobile, ...]:
    """The kinds of immobile water."""
    found = []
    for table in root.tables("immobile", keys_of(schema.Immobile)):
        porosity = table.get("porosity", fields.steady)
        if table.one_of("exchange", "shape") == "shape":
            shape = table.get("shape", choice(schema.SLABS, schema.SPHERES))
            blocks = (table.get(key, fields.steady) for key in _OF_BLOCKS)
            found.append(schema.Immobile(porosity, None, shape, *blocks))
            continue
        for key in _OF_BLOCKS:
            table.one_of("exchange", key)
        found.append(schema.Immobile(porosity, table.get("exchange", fields.steady), *[None] * 3))
    return tuple(found)


def dispersivities(fields: FieldParser, value: Any, key: str) -> tuple[schema.Field, ...]:
    """Check `transport.dispersivity`. Along one axis, only the first acts."""
    listed = value if isinstance(value, list) else [value]
    if len(listed) == 1 and fields.flow_model and sorted(fields.flow_model.grid.cells)[1] == 1:
        listed = [*listed, 0]  # a single row
    if not min(fields.dimension, 2) <= len(listed) <= max(fields.dimension, 2):
        vertical = ", and if you like a vertical one" * (fields.dimension == 3)
        refuse(key, value, f"give a longitudinal and a transverse one, as [10, 1]{vertical}")
    return list_of(fields.steady)(listed, key)


def check_site(case: schema.Case) -> None:
    """Refuse keys of a site that lack what they need."""
    transport, recharge = case.transport, case.darcy.recharge if case.darcy else None
    in_masses = {
        "mesh.thickness": case.mesh.thickness,
        "transport.retardation": transport.retardation,
        "transport.darcy_flux": transport.darcy_flux,
        "darcy.recharge": recharge,
        "well": case.well,
        "release": any(run.release for run in case.runs),
        "immobile": case.immobile,
    }
    if not case.is_site and (key := next(filter(in_masses.get, in_masses), None)):
        raise InputError(f"{key}: it needs the share of mobile water; add transport.porosity")
    if case.mesh.thickness and case.mesh.dimension == 3:
        raise InputError("mesh.thickness: a mesh with three axes has its own; remove this key")
    if case.well and not case.darcy:
        raise InputError(
            "well: it changes the flow, so it needs [darcy]; add that, or use [[release]] for "
            "solute without water"
        )
    if (case.well or recharge) and transport.velocity != "darcy":
        raise InputError(
            f"{'well' if case.well else 'darcy.recharge'}: its water must be that which carries "
            'the solute; set transport.velocity = "darcy"'
        )
    for place, well in enumerate(case.well):
        if case.curves.count(well.name) > 1:
            refuse(f"well.{place}.name", well.name, "give each well and probe a name of its own")
    for name, probe in case.output.probes.items():
        if probe.immobile and not case.immobile:
            raise InputError(f"output.probes.{name}: there is no immobile water; add [[immobile]]")
