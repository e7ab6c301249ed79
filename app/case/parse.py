"""From the tables of a case file to a validated case, with its defaults filled in."""

import dataclasses
import functools
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from app.case import schema, site
from app.case.boundary import parse_boundary
from app.case.darcy import check_darcy_is_used, parse_darcy
from app.case.fields import FieldParser
from app.case.mesh import KEYS as MESH_KEYS
from app.case.mesh import box_dimension, parse_box, parse_mesh_file
from app.case.modflow import check_modflow, flow_box, load_flow_model, parse_modflow, with_flow_unit
from app.case.multiscale import open_keys, parse_multiscale
from app.case.observations import parse_fit, parse_observations
from app.case.parameters import parse_parameters, with_parameters
from app.case.probes import parse_probes
from app.case.scenarios import parse_scenarios
from app.case.table import Table, choice, flag, keys_of, list_of, non_negative, refuse, whole
from app.case.timing import STEP_KEYS, check_timing, output_times, parse_time, tolerance
from app.case.upscale import parse_upscale
from app.readers.file_cache import reading_case
from app.runtime.errors import InputError

_STABILISATIONS = (schema.AUTO, schema.NONE, schema.BOUNDED)
_FLOWS = ("velocity", "drift")
_SITE_TOLERANCE = 0.01


@reading_case()
def parse_case(document: dict[str, Any], folder: Path) -> schema.Case:
    """The case that these tables give. Their paths are relative to `folder`."""
    keys, used = [key for key in keys_of(schema.Case) if key not in schema.NO_KEYS], set[str]()
    root, written = Table(document, "", keys, folder), schema.Written(document, folder)
    if not (parameters := parse_parameters(root, used)):
        case = _case(root)
        return dataclasses.replace(case, written=written) if case.modflow else case
    values = {name: own.value for name, own in parameters.items()}
    case = _case(Table(with_parameters(document, values, used), "", keys, folder))
    return dataclasses.replace(
        case,
        parameters={n: dataclasses.replace(p, is_used=n in used) for n, p in parameters.items()},
        written=written,
    )


def with_values(case: schema.Case, values: Mapping[str, float]) -> schema.Case:
    """The case as it was written, with these values of some fitted parameters."""
    assert case.written
    tables, given = case.written.tables, case.written.tables["parameters"]
    changed = {name: given[name] | {"value": float(value)} for name, value in values.items()}
    return parse_case(tables | {"parameters": given | changed}, case.written.folder)


def _case(root: Table) -> schema.Case:
    document, folder = root.content, root.folder
    mesh_table = root.table("mesh", MESH_KEYS)
    flow_model = load_flow_model(root)
    mesh_file = None if flow_model else parse_mesh_file(mesh_table)
    dimension = (
        own.dimension if (own := flow_model or mesh_file) else box_dimension(mesh_table, document)
    )

    def time(default_order: int = 0) -> schema.Time:
        table = root.table("time", keys_of(schema.Time))
        table.content = with_flow_unit(table.content, flow_model) if flow_model else table.content
        return parse_time(table, default_order)

    fields = FieldParser(dimension, folder, time, flow_model)
    transport_table = root.table("transport", keys_of(schema.Transport))
    modflow, darcy = parse_modflow(root, fields), parse_darcy(root, fields)
    usual_flow = "darcy" if modflow or (darcy and "upscale" not in document) else 0
    transport = _transport(transport_table, fields, usual_flow)
    terms = root.tables("memory", keys_of(schema.MemoryTerm))
    memory, upscale = tuple(_term(term, fields) for term in terms), parse_upscale(root, fields)
    immobile = site.parse_immobile(root, fields)
    spreading = memory, upscale, immobile, transport.dispersivity
    if not any(spreading) and "diffusion" not in document.get("transport", {}):
        raise InputError(
            "memory: nothing spreads the solute; add [[memory]], [upscale], "
            "transport.dispersivity or transport.diffusion"
        )
    flows = [getattr(part, key, ()) for part in (transport, upscale, *memory) for key in _FLOWS]
    if not modflow:
        check_darcy_is_used(darcy, flows)
    thickness = mesh_table.optional("thickness", fields.steady)
    filed = memory, upscale, darcy, transport, thickness, immobile
    given = flow_box(mesh_table, modflow) if modflow else mesh_file
    mesh = dataclasses.replace(given or parse_box(mesh_table, fields, filed), thickness=thickness)
    boundary = parse_boundary(document.get("boundary", {}), "boundary", fields)
    releases = root.tables("release", keys_of(schema.Release))
    bounded = transport.stabilisation == schema.BOUNDED
    solve = _solve(root, is_site=transport.porosity is not None)
    spaces = root.table("multiscale", keys_of(schema.Multiscale))
    case = schema.Case(
        mesh=mesh,
        darcy=darcy,
        upscale=upscale,
        transport=transport,
        memory=memory,
        boundary=boundary,
        time=time(2 if bounded else 0),
        multiscale=parse_multiscale(spaces, mesh, bool(solve.tolerance)),
        solve=solve,
        output=_output(root.table("output", keys_of(schema.Output)), fields),
        scenario=(),
        well=site.parse_wells(root, fields),
        release=tuple(site.parse_release(table, fields) for table in releases),
        held=site.parse_held(root, fields),
        immobile=immobile,
        modflow=modflow,
        fit=parse_fit(root),
        left_open=open_keys(spaces),
    )
    case = dataclasses.replace(case, scenario=parse_scenarios(root, fields, case))
    if case.output.compare and not case.curves:
        raise InputError("output.compare: it compares the curves at the probes; add output.probes")
    site.check_site(case)
    check_timing(case, document)
    check_modflow(case)
    case = dataclasses.replace(case, observation=parse_observations(root, case))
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


def _transport(table: Table, fields: FieldParser, default_flow: int | str) -> schema.Transport:
    flux = table.optional("darcy_flux", fields.vector)
    if flux:
        table.one_of("velocity", "darcy_flux")
    if flux and default_flow:
        raise InputError("transport.darcy_flux: [darcy] gives the flow; remove one of the two")
    dispersivities = functools.partial(site.dispersivities, fields)
    return schema.Transport(
        velocity=None if flux else table.get("velocity", fields.flow, default_flow),
        initial=table.get("initial", fields.initial, 0),
        source=table.get("source", fields.unsteady, 0),
        reaction=table.get("reaction", fields.steady, 0),
        diffusion=table.get("diffusion", fields.tensor, 0),
        stabilisation=table.get("stabilisation", choice(*_STABILISATIONS), schema.AUTO),
        porosity=table.optional("porosity", fields.steady),
        retardation=table.optional("retardation", fields.steady),
        dispersivity=table.optional("dispersivity", dispersivities),
        darcy_flux=flux,
    )


def _term(table: Table, fields: FieldParser) -> schema.MemoryTerm:
    return schema.MemoryTerm(
        kappa=table.get("kappa", fields.tensor),
        decay=table.get("decay", non_negative),
        drift=table.get("drift", fields.flow, 0),
    )


def _solve(root: Table, is_site: bool) -> schema.Solve:
    table = root.table("solve", keys_of(schema.Solve))
    methods = table.optional("methods", _methods) or ()
    options, asked = table.get("petsc", _petsc_options, {}), table.optional("tolerance", tolerance)
    steps = set(STEP_KEYS) & set(root.table("time", keys_of(schema.Time)).content)
    usual = _SITE_TOLERANCE if is_site and not methods and not steps else None
    return schema.Solve(methods, options, asked or usual)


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
        options[name] = str(setting) if isinstance(setting, str) else setting
    return options


def _output(table: Table, fields: FieldParser) -> schema.Output:
    def comparisons(value: Any, key: str) -> tuple[str, ...]:
        names = () if value == [] else list_of(choice(*schema.COMPARISONS))(value, key)
        return tuple(dict.fromkeys(names))

    return schema.Output(
        probes=table.get("probes", functools.partial(parse_probes, fields), {}),
        every=table.get("every", whole(1), 1),
        snapshots=table.get("snapshots", whole(0), 10),
        report=table.get("report", flag, True),
        checkpoint_every=table.optional("checkpoint_every", whole(1)),
        estimates=table.get("estimates", flag, True),
        compare=table.get("compare", comparisons, []),
        times=table.optional("times", output_times),
    )
