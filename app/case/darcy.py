"""The table [darcy]."""

from typing import Any

from app.case import schema
from app.case.fields import FieldParser
from app.case.table import Table, keys_of, positive, refuse
from app.runtime.errors import InputError


def parse_darcy(root: Table, fields: FieldParser) -> schema.Darcy | None:
    """The flow problem, if the case has one."""
    if "darcy" not in root.content:
        return None
    table = root.table("darcy", keys_of(schema.Darcy))

    def by_side(value: Any, key: str) -> dict[str, schema.Field]:
        is_table = isinstance(value, dict) and value
        if not is_table or any(isinstance(own, dict | list) for own in value.values()):
            refuse(key, value, "give sides a number or a formula, as { left = 1.0, right = 0.0 }")
        return {side: fields.steady(own, f"{key}.{side}") for side, own in value.items()}

    porosity, conductivity = _porosity(root, table), table.get("conductivity", fields.tensor)
    flux, recharge = table.optional("flux", by_side), table.optional("recharge", fields.steady)
    is_driven = flux or recharge or root.content.get("well")
    head = (table.optional if is_driven else table.get)("head", by_side) or {}
    for side, own in (flux or {}).items():
        if side == schema.ALL_SIDES:
            raise InputError(f"{own.key}: a flux needs its side; name each side that has one")
        if side in head:
            raise InputError(f"{own.key}: this side has a head too; keep one of them")
    if recharge and fields.dimension == 3:
        raise InputError(
            "darcy.recharge: it is for a map; in 3D give the upper side a flux, as "
            "darcy.flux = { back = 1e-3 }"
        )
    concentration = table.optional("recharge_concentration", fields.unsteady)
    if concentration and not recharge:
        raise InputError(f"{concentration.key}: there is no recharge; add it, or remove this key")
    return schema.Darcy(conductivity, porosity, head, flux, recharge, concentration)


def _porosity(root: Table, table: Table) -> float | None:
    transport = root.content.get("transport")
    of_site = transport.get("porosity") if isinstance(transport, dict) else None
    if of_site is not None:
        if table.content.get("porosity", of_site) != of_site:
            raise InputError("darcy.porosity: it differs from transport.porosity; remove it")
        return None
    if "porosity" not in table.content:
        raise InputError(
            "darcy.porosity: this key is required unless transport.porosity is given; add one"
        )
    if (porosity := table.get("porosity", positive)) > 1:
        refuse("darcy.porosity", porosity, "give a fraction, such as 0.3")
    return porosity


def check_darcy_is_used(darcy: schema.Darcy | None, flows: list[object]) -> None:
    """Refuse a flow that is missing, and one that moves nothing."""
    if "darcy" in flows and darcy is None:
        raise InputError('darcy: a velocity is "darcy", but this table is missing; add [darcy]')
    if darcy and "darcy" not in flows:
        raise InputError('darcy: nothing uses it; set transport.velocity = "darcy", or remove it')
