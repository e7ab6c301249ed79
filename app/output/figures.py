"""The figures of a finished run. All ranks gather what is to be drawn; rank 0 draws it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from app.case.schema import FINE, HISTORY_COLUMNS
from app.output.drawing import Images, Panel, curves, maps
from app.output.results import FigureData, Results
from app.output.slices import Slice, slices_of
from app.runtime.arrays import Floats

_MOST_PROBES = 12
_MOST_MODES = 7


@dataclass(frozen=True)
class Picture:
    """A figure of the report, which is drawn when it is needed."""

    name: str  # of its file
    title: str
    caption: str
    draw: Callable[[], Figure]


def pictures_of(results: Results, data: FigureData) -> list[Picture]:
    """Every figure that this run has, in the report's order."""
    slices = slices_of(results.domain, data.grid)
    return [
        *_field(results, data.coefficient, slices),
        *_solutions(results, slices),
        *_histories(results),
        *(() if data.kernel is None else _kernel(data.kernel, results.summary["upscale"])),
        *(_spectra(*data.spectra) if data.spectra else ()),
        *(_functions(data.functions, slices) if data.functions else ()),
    ]


def _field(results: Results, values: Floats, slices: list[Slice]) -> Iterator[Picture]:
    name = "κ" if results.case.memory else "D"
    field = [view.of_cells(values) for view in slices]
    blocks = [view.of_cells(results.domain.cell_blocks) for view in slices]
    shown = blocks if results.case.is_multiscale else None
    yield Picture(
        "field",
        "The field",
        f"{name}, summed over the terms (of a tensor, the largest eigenvalue)."
        + " White lines bound the coarse blocks." * bool(shown),
        lambda: maps(slices, {name: field}, name, "log", shown),
    )


def _solutions(results: Results, slices: list[Slice]) -> Iterator[Picture]:
    images: dict[str, Images] = {}
    for method, solution in results.solutions.items():
        nodal = solution.fine_fields(0)[0]
        images[method] = [view.of_nodes(nodal) for view in slices]
    when = f"at t = {results.case.time.end:g}"
    yield Picture("solutions", "Solutions", f"u {when}.", lambda: maps(slices, images, "u"))
    if FINE in images and len(images) > 1:
        differences = {
            method: [own - fine for own, fine in zip(parts, images[FINE], strict=True)]
            for method, parts in images.items()
            if method != FINE
        }
        yield Picture(
            "differences",
            "Differences",
            f"Each coarse solution less the fine one, {when}.",
            lambda: maps(slices, differences, "u − fine u", "signed"),
        )


def _histories(results: Results) -> Iterator[Picture]:
    history, case, compared = results.history, results.case, results.curves
    methods = case.solve.methods
    tables = {method: history.table(method) for method in methods}

    def rows(method: str, run: int = 0) -> Floats:
        return tables[method][run]

    def at_probe(place: int) -> dict[str, tuple[Floats, Floats]]:
        return {name: (compared.times, values[:, place]) for name, values in compared.of.items()}

    def panel(title: str, label: str, column: str, shown: tuple[str, ...] = methods) -> Panel:
        place = history.columns.index(column)
        return Panel(title, label, {m: (rows(m)[:, 0], rows(m)[:, place]) for m in shown})

    if FINE in methods and len(methods) > 1:
        coarse = tuple(method for method in methods if method != FINE)
        yield Picture(
            "errors",
            "Errors",
            "Against the fine solution of this run, so without its error in time.",
            lambda: curves([panel("", "relative L² error", "error", coarse)]),
        )
    yield Picture(
        "energy",
        "Energy and mass",
        "The energy is ‖u‖² + Σ(κ∇v, ∇v); the mass is the integral of u.",
        lambda: curves([panel("", "energy", "energy"), panel("", "mass", "mass")]),
    )
    probes = list(case.output.probes)[:_MOST_PROBES]
    if probes:
        yield Picture(
            "breakthrough",
            "Breakthrough curves",
            "u at the probes.",
            lambda: curves([Panel(name, "u", at_probe(i)) for i, name in enumerate(probes)]),
        )
    if case.scenario:
        first = len(HISTORY_COLUMNS)
        columns = {name: first + i for i, name in enumerate(probes)} or {"L² norm": 2}

        def by_scenario(place: int) -> dict[str, tuple[Floats, Floats]]:
            own = {run.name: rows(methods[0], i) for i, run in enumerate(case.runs) if i}
            return {name: (part[:, 0], part[:, place]) for name, part in own.items()}

        yield Picture(
            "scenarios",
            "Scenarios",
            f"By {methods[0]}.",
            lambda: curves(
                [Panel(name, "u", by_scenario(place)) for name, place in columns.items()]
            ),
        )


def _kernel(samples: Floats, figures: dict[str, Any]) -> Iterator[Picture]:
    times, values, fit = samples[:, samples[0] > 0]
    shown = {"kernel": (times, values), f"{len(figures['weights'])} exponentials": (times, fit)}
    errors = {"fit": (times, fit / np.where(values, values, np.nan) - 1)}
    panels = [
        Panel("", "kernel", shown, log_x=True, log_y=True),
        Panel("", "relative error", errors, log_x=True),
    ]
    caption = f"The largest relative error is {figures['misfit']:.2g}."
    yield Picture("kernel", "The kernel and its fit", caption, lambda: curves(panels))


def _spectra(firsts: list[Floats], seconds: list[Floats]) -> Iterator[Picture]:
    def ranked(title: str, label: str, lists: list[Floats], start: int) -> Panel:
        modes = range(min(max(map(len, lists)), _MOST_MODES))
        values = [np.sort([own[mode] for own in lists if len(own) > mode]) for mode in modes]
        lines = {
            f"mode {i}": (np.arange(1, len(own) + 1, dtype=float), own)
            for i, own in enumerate(values, start)
        }
        return Panel(title, label, lines, x_label="blocks, in rising order", log_y=True)

    panels = [ranked("first eigenproblem", "λ", firsts, 2), ranked("second", "μ", seconds, 1)]
    if panels := [panel for panel in panels if panel.curves]:
        caption = (
            "A small λ marks a block with separate channels. The constant, λ = 0, is left out."
        )
        yield Picture("spectra", "Block spectra", caption, lambda: curves(panels))


def _functions(functions: dict[str, Floats], slices: list[Slice]) -> Iterator[Picture]:
    images = {f"of {name}": [s.of_nodes(own) for s in slices] for name, own in functions.items()}
    caption = "The first of each space in the middle block, scaled to a largest value of 1."
    yield Picture(
        "basis", "Basis functions", caption, lambda: maps(slices, images, "value", "signed")
    )
