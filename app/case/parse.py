"""From the tables of a case file to a validated case, with its defaults filled in."""

import dataclasses
import re
import unicodedata
from pathlib import Path
from typing import Any

from app.case import schema
from app.case.boundary import parse_boundary, replace_data
from app.case.fields import FieldParser
from app.case.mesh import KEYS as MESH_KEYS
from app.case.mesh import box_dimension, parse_box, parse_mesh_file
from app.case.multiscale import open_keys, parse_multiscale
from app.case.table import (
    Table,
    choice,
    flag,
    list_of,
    non_negative,
    number,
    positive,
    refuse,
    text,
    whole,
)
from app.case.timing import check_timing, output_times, parse_time, tolerance
from app.case.upscale import parse_upscale
from app.readers.file_cache import reading_case
from app.runtime.errors import InputError

_STABILISATIONS = (schema.AUTO, schema.NONE, schema.BOUNDED)
_FLOWS = ("velocity", "drift")


@reading_case()
def parse_case(document: dict[str, Any], folder: Path) -> schema.Case:
    """The case that these tables give. Their paths are relative to `folder`."""
    root = Table(document, "", [key for key in _keys(schema.Case) if key != "left_open"], folder)
    mesh_table = root.table("mesh", MESH_KEYS)
    mesh_file = parse_mesh_file(mesh_table)
    dimension = mesh_file.dimension if mesh_file else box_dimension(mesh_table, document)
    fields = FieldParser(dimension, folder)
    darcy = (
        _darcy(root.table("darcy", _keys(schema.Darcy)), fields) if "darcy" in document else None
    )
    usual_flow = "darcy" if darcy and "upscale" not in document else 0
    transport = _transport(root.table("transport", _keys(schema.Transport)), fields, usual_flow)
    memory = tuple(_term(term, fields) for term in root.tables("memory", _keys(schema.MemoryTerm)))
    upscale = parse_upscale(root, fields)
    if not memory and not upscale and "diffusion" not in document.get("transport", {}):
        raise InputError(
            "memory: nothing spreads the solute; add [[memory]], [upscale] or transport.diffusion"
        )
    flows = [getattr(part, key, ()) for part in (transport, upscale, *memory) for key in _FLOWS]
    _check_darcy(darcy, flows)
    mesh = mesh_file or parse_box(mesh_table, fields, (memory, upscale, darcy, transport))
    boundary = parse_boundary(document.get("boundary", {}), "boundary", fields)
    scenarios = root.tables("scenario", _keys(schema.Scenario))
    bounded = transport.stabilisation == schema.BOUNDED
    solve = _solve(root.table("solve", _keys(schema.Solve)))
    spaces = root.table("multiscale", _keys(schema.Multiscale))
    case = schema.Case(
        mesh=mesh,
        darcy=darcy,
        upscale=upscale,
        transport=transport,
        memory=memory,
        boundary=boundary,
        time=parse_time(root.table("time", _keys(schema.Time)), 2 if bounded else 0),
        multiscale=parse_multiscale(spaces, mesh, bool(solve.tolerance)),
        solve=solve,
        output=_output(root.table("output", _keys(schema.Output)), dimension),
        scenario=_scenarios(scenarios, fields, transport, boundary),
        left_open=open_keys(spaces),
    )
    check_timing(case, document)
    return _by_fine_alone(case) if bounded else case


def _by_fine_alone(case: schema.Case) -> schema.Case:
    """A bounded case with its one method."""
    key = f'transport.stabilisation: "{schema.BOUNDED}"'
    if case.memory or case.upscale:
        table = "[[memory]]" if case.memory else "[upscale]"
        raise InputError(
            f"{key} cannot hold with {table}, whose κ terms make waves that may leave the range "
            f'of the data; use "{schema.AUTO}", or transport.diffusion in place of {table}'
        )
    if others := [method for method in case.solve.methods if method != schema.FINE]:
        raise InputError(
            f'{key} limits the values at the fine nodes, which "{others[0]}" does not solve for; '
            f'set solve.methods = ["{schema.FINE}"], or use "{schema.AUTO}"'
        )
    return dataclasses.replace(case, solve=dataclasses.replace(case.solve, methods=(schema.FINE,)))


def _keys(part: type) -> list[str]:
    return [field.name for field in dataclasses.fields(part)]


def _darcy(table: Table, fields: FieldParser) -> schema.Darcy:
    def heads(value: Any, key: str) -> dict[str, schema.Field]:
        if (
            not isinstance(value, dict)
            or not value
            or any(isinstance(h, dict) for h in value.values())
        ):
            refuse(key, value, "give sides a number or a formula, as { left = 1.0, right = 0.0 }")
        return {side: fields.steady(head, f"{key}.{side}") for side, head in value.items()}

    porosity = table.get("porosity", positive)
    if porosity > 1:
        refuse("darcy.porosity", porosity, "give a fraction, such as 0.3")
    return schema.Darcy(
        table.get("conductivity", fields.tensor), porosity, table.get("head", heads)
    )


def _check_darcy(darcy: schema.Darcy | None, flows: list[object]) -> None:
    if "darcy" in flows and darcy is None:
        raise InputError('darcy: a velocity is "darcy", but this table is missing; add [darcy]')
    if darcy and "darcy" not in flows:
        raise InputError('darcy: nothing uses it; set transport.velocity = "darcy", or remove it')


def _transport(table: Table, fields: FieldParser, default_flow: int | str) -> schema.Transport:
    return schema.Transport(
        velocity=table.get("velocity", fields.flow, default_flow),
        initial=table.get("initial", fields.unsteady, 0),
        source=table.get("source", fields.unsteady, 0),
        reaction=table.get("reaction", fields.steady, 0),
        diffusion=table.get("diffusion", fields.tensor, 0),
        stabilisation=table.get("stabilisation", choice(*_STABILISATIONS), schema.AUTO),
    )


def _term(table: Table, fields: FieldParser) -> schema.MemoryTerm:
    return schema.MemoryTerm(
        kappa=table.get("kappa", fields.tensor),
        decay=table.get("decay", non_negative),
        drift=table.get("drift", fields.flow, 0),
    )


def _solve(table: Table) -> schema.Solve:
    methods = table.optional("methods", _methods) or ()
    options = table.get("petsc", _petsc_options, {})
    return schema.Solve(methods, options, table.optional("tolerance", tolerance))


def _methods(value: Any, key: str) -> tuple[str, ...]:
    listed = [value] if isinstance(value, str) else value
    return tuple(dict.fromkeys(list_of(choice(*schema.METHODS))(listed, key)))


def _petsc_options(value: Any, key: str) -> dict[str, str | float | bool]:
    if not isinstance(value, dict):
        refuse(key, value, 'give a table, as { fine_ksp_type = "cg" }')
    prefixes = tuple(map(schema.options_prefix, schema.METHODS))
    options = {}
    for written, setting in value.items():
        name = written.lstrip("-").replace("-", "_")
        if not name.startswith(prefixes) or not re.fullmatch(r"\w{1,200}", name, re.ASCII):
            raise InputError(f"{key}.{written}: start an option with one of {', '.join(prefixes)}")
        if not isinstance(setting, str | int | float):
            refuse(f"{key}.{written}", setting, "give a word, a number, true or false")
        options[name] = setting
    return options


def _output(table: Table, dimension: int) -> schema.Output:
    def probes(value: Any, key: str) -> dict[str, tuple[float, ...]]:
        if not isinstance(value, dict):
            refuse(key, value, "give names and points, as { well = [0.3, 0.6] }")
        for name in value:
            if text(name, key) in schema.HISTORY_COLUMNS or name.strip()[0] in "=+-@":
                refuse(key, name, "in history.csv it would clash or be a formula, so rename it")
        return {name: list_of(number, dimension)(at, f"{key}.{name}") for name, at in value.items()}

    def comparisons(value: Any, key: str) -> tuple[str, ...]:
        names = () if value == [] else list_of(choice(*schema.COMPARISONS))(value, key)
        if names and not table.content.get("probes"):
            raise InputError(f"{key}: it compares the curves at the probes; add output.probes")
        return tuple(dict.fromkeys(names))

    return schema.Output(
        probes=table.get("probes", probes, {}),
        every=table.get("every", whole(1), 1),
        snapshots=table.get("snapshots", whole(0), 10),
        report=table.get("report", flag, True),
        checkpoint_every=table.optional("checkpoint_every", whole(1)),
        estimates=table.get("estimates", flag, True),
        compare=table.get("compare", comparisons, []),
        times=table.optional("times", output_times),
    )


def _scenarios(
    tables: list[Table],
    fields: FieldParser,
    base: schema.Transport,
    boundary: dict[str, schema.Condition],
) -> tuple[schema.Scenario, ...]:
    scenarios: dict[str, schema.Scenario] = {}
    for table in tables:
        name = unicodedata.normalize("NFC", table.get("name", text))
        if not re.fullmatch(r"\w[\w .+-]*", name) or len(name.encode()) > 200:
            refuse(table.key_of("name"), name, "it names a folder, so use letters, digits, - and _")
        if name.casefold() in scenarios:
            refuse(table.key_of("name"), name, "give each scenario a name of its own")
        scenarios[name.casefold()] = schema.Scenario(
            name,
            table.optional("initial", fields.unsteady) or base.initial,
            table.optional("source", fields.unsteady) or base.source,
            replace_data(
                boundary, table.content.get("boundary", {}), table.key_of("boundary"), fields
            ),
        )
    return tuple(scenarios.values())
