"""The table [output.probes]."""

from typing import Any

from app.case import schema
from app.case.fields import FieldParser
from app.case.modflow import of_flow_model, packages_of
from app.case.table import Table, flag, keys_of, refuse, text
from app.runtime.errors import InputError


def parse_probes(fields: FieldParser, value: Any, key: str) -> dict[str, schema.Probe]:
    """Each probe, by its name."""
    if not isinstance(value, dict):
        refuse(key, value, "give names and points, as { well = [0.3, 0.6] }")
    return {curve_name(n, key): _probe(own, f"{key}.{n}", fields) for n, own in value.items()}


def curve_name(value: Any, key: str) -> str:
    """Check the title of a column of history.csv."""
    if text(value, key) in schema.HISTORY_COLUMNS or value.strip()[0] in "=+-@":
        refuse(key, value, "in history.csv it would clash or be a formula, so rename it")
    return str(value)


def _probe(value: Any, key: str, fields: FieldParser) -> schema.Probe:
    if not isinstance(value, dict):
        return schema.Probe(fields.point(value, key))
    table = Table(value, key, keys_of(schema.Probe), fields.folder)
    place = table.one_of("at", "over", "side", *of_flow_model(table, fields, "cell", "package"))
    if place == "side" and fields.flow_model:
        raise InputError(f'{key}.side: no water crosses it in a flow model; give package = "RIV"')
    if package := table.optional("package", text):
        packages_of(fields.flow_model, package, f"{key}.package")
    probe = schema.Probe(
        table.optional("at", fields.point),
        table.optional("over", fields.steady),
        table.optional("side", lambda side, key: text(str(side), key)),
        table.get("flux_averaged", flag, False),
        table.get("immobile", flag, False),
        cell=table.optional("cell", fields.cell),
        package=package,
    )
    if probe.immobile and (probe.side or probe.package or probe.flux_averaged):
        other = "flux_averaged" if probe.flux_averaged else place
        raise InputError(f"{key}.immobile: that water does not flow; remove {other}, or this key")
    if probe.flux_averaged and place in ("over", "cell"):
        raise InputError(f"{key}.flux_averaged: it is for a point; give at in place of {place}")
    return probe
