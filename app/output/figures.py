"""The figures of a finished run. All ranks gather what is to be drawn; rank 0 draws it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from app.case.model import FINE, HISTORY_COLUMNS
from app.fine.medium import largest_eigenvalues
from app.multiscale.space import FIRST, SECOND, CoarseSpace
from app.output.drawing import Images, Panel, curves, maps
from app.output.outcome import Outcome
from app.output.raster import Raster, rasters_of
from app.output.recorder import Recorder
from meshes.arrays import Floats

_MOST_PROBES = 12
_MOST_MODES = 7


@dataclass(frozen=True)
class Picture:
    name: str  # of its file
    title: str
    caption: str
    draw: Callable[[], Figure]


def pictures_of(outcome: Outcome) -> list[Picture]:
    recorder = outcome.recorder
    rasters = rasters_of(recorder.problem.geometry)
    return [
        *_field(recorder, rasters),
        *_solutions(recorder, rasters),
        *_histories(outcome),
        *_kernel(recorder),
        *(_spaces(outcome.offline.basis.space, rasters) if outcome.offline else ()),
    ]


def _field(recorder: Recorder, rasters: list[Raster]) -> Iterator[Picture]:
    problem = recorder.problem
    name = "κ" if problem.medium.terms else "D"
    values = largest_eigenvalues(problem.medium.total_kappa())
    field = [raster.of_cells(values) for raster in rasters]
    blocks = [raster.of_cells(problem.domain.cell_blocks) for raster in rasters]
    shown = blocks if problem.case.is_multiscale else None
    yield Picture(
        "field",
        "The field",
        f"{name}, summed over the terms (of a tensor, the largest eigenvalue)."
        + " White lines bound the coarse blocks." * bool(shown),
        lambda: maps(rasters, {name: field}, name, "log", shown),
    )


def _solutions(recorder: Recorder, rasters: list[Raster]) -> Iterator[Picture]:
    images: dict[str, Images] = {}
    for method, march in recorder.marches.items():
        nodal = march.system.to_fine(march.state.u[:, :1])[:, 0]
        images[method] = [raster.of_nodes(nodal) for raster in rasters]
    when = f"at t = {recorder.schedule.end:g}"
    yield Picture("solutions", "Solutions", f"u {when}.", lambda: maps(rasters, images, "u"))
    if FINE in images and len(images) > 1:
        differences = {
            method: [own - fine for own, fine in zip(slices, images[FINE], strict=True)]
            for method, slices in images.items()
            if method != FINE
        }
        yield Picture(
            "differences",
            "Differences",
            f"Each coarse solution less the fine one, {when}.",
            lambda: maps(rasters, differences, "u − fine u", "signed"),
        )


def _histories(outcome: Outcome) -> Iterator[Picture]:
    recorder, case, compared = outcome.recorder, outcome.case, outcome.curves
    methods = case.solve.methods
    outlines = {method: recorder.outlined(method) for method in methods}

    def rows(method: str, run: int = 0) -> Floats:
        return outlines[method][run]

    def at_probe(place: int) -> dict[str, tuple[Floats, Floats]]:
        return {name: (compared.times, values[:, place]) for name, values in compared.of.items()}

    def panel(title: str, label: str, column: str, shown: tuple[str, ...] = methods) -> Panel:
        place = recorder.columns.index(column)
        return Panel(title, label, {m: (rows(m)[:, 0], rows(m)[:, place]) for m in shown})

    if FINE in methods and len(methods) > 1:
        coarse = tuple(method for method in methods if method != FINE)
        yield Picture(
            "errors",
            "Errors",
            "Against the fine solution at the same step, so without the error of the time steps.",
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


def _kernel(recorder: Recorder) -> Iterator[Picture]:
    upscaled = recorder.problem.upscaled
    if upscaled and (fit := upscaled.fit):
        times, values = (part[fit.times > 0] for part in (fit.times, fit.values))
        shown = {"kernel": (times, values), f"{len(fit.weights)} exponentials": (times, fit(times))}
        errors = {"fit": (times, fit(times) / np.where(values, values, np.nan) - 1)}
        panels = [
            Panel("", "kernel", shown, log_x=True, log_y=True),
            Panel("", "relative error", errors, log_x=True),
        ]
        caption = f"The largest relative error is {fit.misfit:.2g}."
        yield Picture("kernel", "The kernel and its fit", caption, lambda: curves(panels))


def _spaces(space: CoarseSpace, rasters: list[Raster]) -> Iterator[Picture]:
    domain, counts = space.domain, space.counts
    spectra = domain.comm.allreduce([basis.spectrum for basis in space.bases])
    firsts = [values[1:count] for values, count in zip(spectra, counts[:, FIRST], strict=True)]
    seconds = [values[count:] for values, count in zip(spectra, counts[:, FIRST], strict=True)]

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

    # In 3D the slices meet at the centre, so take a block there.
    away = np.linalg.norm(domain.cell_centres - np.mean(domain.bounds, axis=0), axis=1)
    nearest = min(
        zip(away.round(12).tolist(), domain.cell_blocks.tolist(), strict=True), default=(np.inf, 0)
    )
    block, images = min(domain.comm.allgather(nearest))[1], {}
    for kind, title in ((FIRST, "of V¹"), (SECOND, "of V²")):
        if counts[block, kind]:
            unit = (np.arange(space.size) == space.starts[block, kind]).astype(float)
            nodal = space.to_fine(unit[space.rows, None])[:, 0]
            nodal /= max(domain.comm.allgather(np.abs(nodal).max(initial=1e-300)))
            images[title] = [raster.of_nodes(nodal) for raster in rasters]
    caption = "The first of each space in the middle block, scaled to a largest value of 1."
    yield Picture(
        "basis", "Basis functions", caption, lambda: maps(rasters, images, "value", "signed")
    )
