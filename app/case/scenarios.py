"""The tables [[scenario]]. Each replaces data of the case, but nothing that its matrices hold."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace

from app.case import schema
from app.case.boundary import replace_data
from app.case.fields import FieldParser
from app.case.modflow import parse_concentrations
from app.case.site import parse_release
from app.case.table import Table, keys_of, refuse, text
from app.runtime.errors import InputError, suggest


def parse_scenarios(
    root: Table, fields: FieldParser, case: schema.Case
) -> tuple[schema.Scenario, ...]:
    """Each scenario whole, with the case's own data where it is silent."""
    scenarios: dict[str, schema.Scenario] = {}
    for table in root.tables("scenario", keys_of(schema.Scenario)):
        name = unicodedata.normalize("NFC", table.get("name", text))
        if not re.fullmatch(r"\w[\w .+-]*", name) or len(name.encode()) > 200:
            refuse(table.key_of("name"), name, "it names a folder, so use letters, digits, - and _")
        if name.casefold() in scenarios:
            refuse(table.key_of("name"), name, "give each scenario a name of its own")
        sides = table.content.get("boundary", {}), table.key_of("boundary")
        scenarios[name.casefold()] = schema.Scenario(
            name,
            table.optional("initial", fields.initial) or case.transport.initial,
            table.optional("source", fields.unsteady) or case.transport.source,
            replace_data(case.boundary, case.usual_condition, *sides, fields),
            _wells(table, fields, case.well),
            _releases(table, fields, case.release),
            case.runs[0].concentrations | parse_concentrations(table, fields),
        )
    return tuple(scenarios.values())


def _wells(
    scenario: Table, fields: FieldParser, base: tuple[schema.Well, ...]
) -> tuple[schema.Well, ...]:
    wells, names = list(base), [well.name for well in base]
    for place, table in _changes(scenario, "well", keys_of(schema.Well), names):
        if place >= len(base):
            cure = suggest(str(table.content.get("name")), names) if base else "add it as [[well]]"
            raise InputError(f"{table.key}: the case has no such well; {cure}")
        if key := next((k for k in table.content if k not in ("name", "concentration")), None):
            raise InputError(
                f"{table.key_of(key)}: scenarios share one flow, so only a well's concentration "
                "may differ; make this a case of its own"
            )
        concentration = table.get("concentration", fields.in_time)
        wells[place] = replace(wells[place], concentration=concentration)
    return tuple(wells)


def _releases(
    scenario: Table, fields: FieldParser, base: tuple[schema.Release, ...]
) -> tuple[schema.Release, ...]:
    releases = dict(enumerate(base)) if scenario.content.get("release") != [] else {}
    names = [release.name for release in base]
    for place, table in _changes(scenario, "release", keys_of(schema.Release), names):
        known = releases.get(place) if place < len(base) else None
        releases[place if known else len(releases)] = parse_release(table, fields, known)
    return tuple(releases.values())


def _changes(
    scenario: Table, name: str, keys: list[str], names: Sequence[str | None]
) -> Iterator[tuple[int, Table]]:
    """Each table, with the place of the case's own that has its name, or else with its own place.

    A name that the case lacks gets the place after the last.
    """
    given, key = scenario.content.get(name, []), scenario.key_of(name)
    if not isinstance(given, dict):
        tables = list(enumerate(scenario.tables(name, keys)))
    elif not all(isinstance(own, dict) and label not in keys for label, own in given.items()):
        tables = [(0, Table(given, key, keys, scenario.folder))]
    else:
        tables = []
        for label, own in given.items():
            is_place = label.isdecimal() and label not in names
            content = own if is_place else {"name": label} | own
            table = Table(content, f"{key}.{label}", keys, scenario.folder)
            tables.append((int(label) if is_place else 0, table))
    for place, table in tables:
        if label := table.optional("name", text):
            place = names.index(label) if label in names else len(names)
        yield place, table
