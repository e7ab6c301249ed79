"""From the tables of a case file to a validated case, with its defaults filled in."""

import dataclasses
import math
import re
import unicodedata
from pathlib import Path
from typing import Any

from app.case import model
from app.case.boundary import parse_boundary, replace_data
from app.case.fields import FieldParser, fields_in, load_file
from app.case.table import (
    Table,
    choice,
    flag,
    list_of,
    non_negative,
    number,
    or_auto,
    positive,
    refuse,
    text,
    whole,
)
from app.errors import InputError
from meshes.fields import FieldFile
from meshes.grid import Grid

CELLS_PER_BLOCK_SIDE = 10
MAX_NODES = 2**31 - 1  # PETSc's usual indices have 32 bits
MAX_STEPS = 10**9


def parse_case(document: dict[str, Any], folder: Path) -> model.Case:
    """Paths in the document are relative to `folder`."""
    root = Table(document, "", _keys(model.Case), folder)
    mesh = root.table("mesh", _keys(Grid))
    dimension = len(mesh.get("size", list_of(positive, 2, 3)))
    fields = FieldParser(dimension, folder)
    transport = _transport(root.table("transport", _keys(model.Transport)), fields)
    memory = tuple(_term(term, fields) for term in root.tables("memory", _keys(model.MemoryTerm)))
    if not memory and "diffusion" not in document.get("transport", {}):
        raise InputError(
            "memory: nothing spreads the solute; add [[memory]] or transport.diffusion"
        )
    grid = _grid(mesh, dimension, (memory, transport))
    boundary = parse_boundary(document.get("boundary", {}), "boundary", fields)
    scenarios = root.tables("scenario", _keys(model.Scenario))
    return model.Case(
        mesh=grid,
        transport=transport,
        memory=memory,
        boundary=boundary,
        time=_time(root.table("time", _keys(model.Time)), memory),
        multiscale=_multiscale(root.table("multiscale", _keys(model.Multiscale)), grid),
        solve=_solve(root.table("solve", _keys(model.Solve))),
        output=_output(root.table("output", _keys(model.Output)), dimension),
        scenario=_scenarios(scenarios, fields, transport, boundary),
    )


def _keys(part: type) -> list[str]:
    return [field.name for field in dataclasses.fields(part)]


def _grid(table: Table, dimension: int, parts: tuple[object, ...]) -> Grid:
    cells = table.optional("cells", list_of(whole(1), dimension)) or _cells_of_file(parts)
    if len(cells) != dimension:
        raise InputError(
            f"mesh.size: it has {dimension} axes but the field file has {len(cells)}; "
            "correct size, or choose a layer of the field with layer = 1"
        )
    grid = Grid(
        table.get("origin", list_of(number, dimension), [0] * dimension),
        table.get("size", list_of(positive, dimension)),
        cells,
    )
    if math.prod(grid.nodes) > MAX_NODES:
        refuse("mesh.cells", cells, f"use fewer than {MAX_NODES} nodes")
    return grid


def _cells_of_file(parts: tuple[object, ...]) -> tuple[int, ...]:
    for field in fields_in(parts):
        if isinstance(field.value, FieldFile):
            return load_file(field.value, field.key, None).shape[::-1]
    raise InputError("mesh.cells: no field file gives the mesh's shape; add cells = [nx, ny]")


def _transport(table: Table, fields: FieldParser) -> model.Transport:
    return model.Transport(
        velocity=table.get("velocity", fields.vector, 0),
        initial=table.get("initial", fields.unsteady, 0),
        source=table.get("source", fields.unsteady, 0),
        reaction=table.get("reaction", fields.steady, 0),
        diffusion=table.get("diffusion", fields.tensor, 0),
    )


def _term(table: Table, fields: FieldParser) -> model.MemoryTerm:
    return model.MemoryTerm(
        kappa=table.get("kappa", fields.tensor),
        decay=table.get("decay", non_negative),
        drift=table.get("drift", fields.vector, 0),
    )


def _time(table: Table, memory: tuple[model.MemoryTerm, ...]) -> model.Time:
    end = table.get("end", positive)
    step = table.get("step", or_auto(positive), "auto")
    if isinstance(step, float) and end / step > MAX_STEPS:
        refuse("time.step", step, f"it makes over {MAX_STEPS} steps, so lengthen it")
    order = table.get("order", whole(1), 1 if all(term.decay for term in memory) else 2)
    if order > 2:
        refuse("time.order", order, "give 1 or 2")
    return model.Time(end, step, order)


def _multiscale(table: Table, grid: Grid) -> model.Multiscale:
    usual = [max(1, round(count / CELLS_PER_BLOCK_SIDE)) for count in grid.cells]
    blocks = table.get("blocks", list_of(whole(1), grid.dimension), usual)
    if any(count > cells for count, cells in zip(blocks, grid.cells, strict=True)):
        refuse("multiscale.blocks", blocks, f"use no more blocks than the {list(grid.cells)} cells")
    return model.Multiscale(
        blocks=blocks,
        layers=table.get("layers", whole(1), 4),
        implicit_modes=table.get("implicit_modes", whole(1), grid.dimension + 1),
        explicit_modes=table.get("explicit_modes", whole(0), 3),
        constraints=table.get("constraints", choice("relaxed", "exact"), "relaxed"),
        split=table.get("split", choice("auto", "fixed"), "auto"),
        weight=table.get("weight", choice("constant"), "constant"),
        cache=table.optional("cache", table.path),
    )


def _solve(table: Table) -> model.Solve:
    methods = table.get("methods", _methods, [model.PARTIALLY_EXPLICIT])
    return model.Solve(methods, table.get("petsc", _petsc_options, {}))


def _methods(value: Any, key: str) -> tuple[str, ...]:
    listed = [value] if isinstance(value, str) else value
    return tuple(dict.fromkeys(list_of(choice(*model.METHODS))(listed, key)))


def _petsc_options(value: Any, key: str) -> dict[str, str | float | bool]:
    if not isinstance(value, dict):
        refuse(key, value, 'give a table, as { fine_ksp_type = "cg" }')
    prefixes = tuple(map(model.options_prefix, model.METHODS))
    options = {}
    for written, setting in value.items():
        name = written.lstrip("-").replace("-", "_")
        if not name.startswith(prefixes) or not re.fullmatch(r"\w{1,200}", name, re.ASCII):
            raise InputError(f"{key}.{written}: start an option with one of {', '.join(prefixes)}")
        if not isinstance(setting, str | int | float):
            refuse(f"{key}.{written}", setting, "give a word, a number, true or false")
        options[name] = setting
    return options


def _output(table: Table, dimension: int) -> model.Output:
    def probes(value: Any, key: str) -> dict[str, tuple[float, ...]]:
        if not isinstance(value, dict):
            refuse(key, value, "give names and points, as { well = [0.3, 0.6] }")
        for name in value:
            if text(name, key) in model.HISTORY_COLUMNS or name.strip()[0] in "=+-@":
                refuse(key, name, "in history.csv it would clash or be a formula, so rename it")
        return {name: list_of(number, dimension)(at, f"{key}.{name}") for name, at in value.items()}

    return model.Output(
        probes=table.get("probes", probes, {}),
        every=table.get("every", whole(1), 1),
        snapshots=table.get("snapshots", whole(0), 10),
        report=table.get("report", flag, True),
        estimates=table.get("estimates", flag, True),
    )


def _scenarios(
    tables: list[Table],
    fields: FieldParser,
    base: model.Transport,
    boundary: dict[str, model.Condition],
) -> tuple[model.Scenario, ...]:
    scenarios: dict[str, model.Scenario] = {}
    for table in tables:
        name = unicodedata.normalize("NFC", table.get("name", text))
        if not re.fullmatch(r"\w[\w .+-]*", name) or len(name.encode()) > 200:
            refuse(table.key_of("name"), name, "it names a folder, so use letters, digits, - and _")
        if name.casefold() in scenarios:
            refuse(table.key_of("name"), name, "give each scenario a name of its own")
        scenarios[name.casefold()] = model.Scenario(
            name,
            table.optional("initial", fields.unsteady) or base.initial,
            table.optional("source", fields.unsteady) or base.source,
            replace_data(
                boundary, table.content.get("boundary", {}), table.key_of("boundary"), fields
            ),
        )
    return tuple(scenarios.values())
