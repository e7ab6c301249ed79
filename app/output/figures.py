"""The figures of a finished run. All ranks gather what is to be drawn; rank 0 draws it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from app.case.schema import FINE, HISTORY_COLUMNS, Case
from app.output.drawing import Images, Panel, curves, maps
from app.output.observed import MOST_OBSERVATIONS, band_at, fit_panels, marks_at
from app.output.plume import marks_of, plume
from app.output.results import FigureData, Results
from app.output.slices import Slice, slices_of, slices_through_peak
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


def pictures_of(results: Results, data: FigureData) -> tuple[list[Picture], list[Picture]]:
    """Every figure that this run has, in the report's order: the modeller's, and the analyst's."""
    slices = slices_of(results.domain, data.grid)
    return [*_fit(results), *_breakthrough(results), *_plume(results, data, slices)], [
        *_field(results, data.coefficient, slices),
        *_solutions(results, slices),
        *_histories(results),
        *(() if data.kernel is None else _kernel(data.kernel, results.summary["upscale"])),
        *(_spectra(*data.spectra) if data.spectra else ()),
        *(_functions(data.functions, slices) if data.functions else ()),
    ]


def _time_label(case: Case) -> str:
    since = f" since {case.time.start:%Y-%m-%d %H:%M}" if case.time.start else ""
    return f"time ({case.time.unit}{since})" if case.time.unit else "time"


def _fit(results: Results) -> Iterator[Picture]:
    if results.fitted:
        case = results.case
        panels = fit_panels(results.case, results.fitted, _time_label(results.case))
        caption = "The band has the 95 % confidence limits of the curve, not those of a new sample."
        if len(case.observation) > MOST_OBSERVATIONS:
            caption += f" These are the first {MOST_OBSERVATIONS} observations."
        yield Picture("fit", "The fit", caption, lambda: curves(panels))


def _breakthrough(results: Results) -> Iterator[Picture]:
    case, compared, label = results.case, results.curves, _time_label(results.case)
    observed = {own.probe for own in case.observation}
    names = sorted(case.curves, key=lambda name: name not in observed)[:_MOST_PROBES]
    times, places = compared.times, {name: case.curves.index(name) for name in names}
    spans_decades = bool(len(times) > 10 and 0 < np.median(times) < 0.02 * times[-1])
    panels = [
        Panel(
            name,
            "u",
            {m: (times, own[:, place]) for m, own in compared.of.items()},
            label,
            points=marks_at(case, name),
            band=band_at(case, results.fitted, name),
        )
        for name, place in places.items()
    ]
    if spans_decades:
        panels = [replace(panel, log_x=True, log_y=True, decades=9) for panel in panels]
    elif len(panels) == 1 and case.immobile:
        panels.append(
            replace(panels[0], title=f"{names[0]}, to show the tail", log_y=True, decades=4)
        )
    if panels:
        caption = "The concentration u at each probe" + " and in each well" * bool(case.well)
        caption += f", for the first {len(names)}" * (len(case.curves) > len(names))
        caption += ". A band ends where the data do not determine the curve" * bool(results.fitted)
        yield Picture("breakthrough", "Breakthrough curves", f"{caption}.", lambda: curves(panels))
    if case.scenario:
        method = FINE if FINE in case.solve.methods else case.solve.methods[0]
        runs = dict(
            zip((run.name for run in case.scenario), results.history.table(method)[1:], strict=True)
        )
        columns = {name: len(HISTORY_COLUMNS) + i for name, i in places.items()} or {"L² norm": 2}
        by_scenario = [
            Panel(
                name,
                "u",
                {run: (own[:, 0], own[:, place]) for run, own in runs.items()},
                label,
                points=marks_at(case, name, of_scenarios=True),
            )
            for name, place in columns.items()
        ]
        yield Picture("scenarios", "Scenarios", f"By {method}.", lambda: curves(by_scenario))


def _plume(results: Results, data: FigureData, slices: list[Slice]) -> Iterator[Picture]:
    frames, unit = data.frames, f" {results.case.time.unit or ''}".rstrip()
    if len(slices) > 1:
        peaks = np.array([frame.u for frame in frames]).max(axis=0)
        slices = slices_through_peak(results.domain, data.grid, peaks)
    images = {f"t = {own.time:.6g}{unit}": [s.of_nodes(own.u) for s in slices] for own in frames}
    heads = [[] if own.head is None else [s.of_nodes(own.head) for s in slices] for own in frames]
    caption = "The concentration u of the mobile water."
    caption += " The slices pass through its peak." * (len(slices) > 1)
    marks = list(marks_of(results.case))
    yield Picture("plume", "The plume", caption, lambda: plume(slices, images, heads, marks))


def _field(results: Results, values: Floats, slices: list[Slice]) -> Iterator[Picture]:
    name = "κ" if results.case.memory else "D"
    field = [view.of_cells(values) for view in slices]
    blocks = [view.of_cells(results.domain.cell_blocks) for view in slices]
    shown = blocks if results.case.is_multiscale else None
    yield Picture(
        "field",
        "The field",
        f"{name}{', summed over the terms' * (name == 'κ')} (of a tensor, the largest eigenvalue)."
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
    history, methods = results.history, results.case.solve.methods
    rows = {method: history.table(method)[0] for method in methods}

    def panel(title: str, label: str, column: str, shown: tuple[str, ...] = methods) -> Panel:
        place = history.columns.index(column)
        return Panel(title, label, {m: (rows[m][:, 0], rows[m][:, place]) for m in shown})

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
        "The energy is ‖u‖² + Σ(κ∇v, ∇v); the mass is the integral of u."
        + " Both count the pores, the sorption and any immobile water." * results.case.is_site,
        lambda: curves([panel("", "energy", "energy"), panel("", "mass", "mass")]),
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
