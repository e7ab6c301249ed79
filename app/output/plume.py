"""The plume at several times, over the heads, the wells and the probes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib import colormaps, colors, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from app.case.schema import Case, Probe, Release
from app.output.drawing import Images, curves, height_to_width, profiles
from app.output.slices import Slice
from app.runtime.arrays import Floats

_DECADES = 3
_MOST_NAMED = 16
_HEAD_COLOUR = "#3d7ab8"
_SYMBOLS = {"well": "v", "probe": "o", "release": "*"}


@dataclass(frozen=True)
class Mark:
    """A point that is shown on the maps."""

    kind: str
    name: str
    at: tuple[float, ...]


def marks_of(case: Case) -> Iterator[Mark]:
    """The wells, and the probes and releases that lie at a point or in a cell."""
    yield from (Mark("well", well.name, well.at) for well in case.well)
    named: list[tuple[str, str, Probe | Release]] = [
        ("probe", *pair) for pair in case.output.probes.items()
    ]
    for kind, name, own in [*named, *(("release", own.name or "", own) for own in case.release)]:
        at, model = own.at, case.modflow.flow if case.modflow else None
        if model and own.cell:
            at = tuple(model.centres[model.grid.number(own.cell), : model.dimension])
        if at:
            yield Mark(kind, name, model.stacked(at) if model else at)


def plume(
    slices: Sequence[Slice], images: dict[str, Images], heads: Sequence[Images], marks: list[Mark]
) -> Figure:
    """A map per time and slice, on one colour scale. `heads` has each time's images, or none."""
    if len(slices[0].axes) == 1:
        peaks = [np.nanmax(own[0], initial=0) for own in images.values()]
        panel = profiles(slices[0], images, "u", log=bool(0 < peaks[-1] < 0.05 * max(peaks)))
        figure = curves([replace(panel, decades=_DECADES + 1)])
        figure.set_figwidth(9)
        for mark in marks[:_MOST_NAMED]:
            figure.axes[0].axvline(mark.at[0], color="0.5", linewidth=0.7, linestyle=":")
        return figure
    shapes = [height_to_width(view) for view in slices]
    columns = min(len(images), 2 if max(shapes) < 1.2 else 4)
    rows, width = -(-len(images) // columns), 7 if columns == 1 else 10 / columns
    width = min(width, 6 / max(shapes))
    size = columns * width + 1.8, rows * sum(width * shape + 0.5 for shape in shapes) + 0.9
    figure = Figure(size, layout="compressed")
    grid = figure.subplots(rows * len(slices), columns, squeeze=False, height_ratios=shapes * rows)
    norm, palette = _scale(list(images.values())), colormaps["YlOrRd"].with_extremes(under="white")
    is_log = isinstance(norm, colors.LogNorm)
    levels = [_levels([own[row] for own in heads if own]) for row in range(len(slices))]
    for place, ((title, own), head) in enumerate(zip(images.items(), heads, strict=True)):
        for row, (view, shape) in enumerate(zip(slices, shapes, strict=True)):
            axes = grid[place // columns * len(slices) + row, place % columns]
            floored = np.maximum(own[row], (norm.vmin or 0) / 2) if is_log else own[row]
            shown = axes.imshow(floored, palette, norm, origin="lower", extent=view.extent)
            if head and len(levels[row]):
                _contours(axes, view, head[row], levels[row], is_labelled=place == 0)
            _mark(axes, view, marks, is_named=place == 0)
            axes.set(aspect="auto", box_aspect=shape, facecolor="0.85")
            axes.set(xlabel="xyz"[view.axes[0]], ylabel="xyz"[view.axes[1]])
            axes.ticklabel_format(useOffset=False, scilimits=(-3, 8))
            if abs(view.extent[1]) >= 1e5:  # the long labels of a map's coordinates
                axes.locator_params(axis="x", nbins=3)
            axes.set_title(", ".join(filter(None, [title, view.title])), size=10)
    for axes in grid[-len(slices) :, len(images) % columns or columns :].ravel():
        axes.set_axis_off()
    figure.colorbar(shown, ax=grid, label="u", shrink=0.8)
    named = dict(zip(*grid[0, 0].get_legend_handles_labels()[::-1], strict=True))
    if named:
        figure.legend(named.values(), named, loc="outside lower center", ncols=4, frameon=False)
    return figure


def _scale(images: list[Images]) -> colors.Normalize:
    """Logarithmic for a plume that fades, or that is faint beside its source."""
    values = [own[0][np.isfinite(own[0])] for own in images]
    low = min(np.nanmin(image, initial=np.inf) for own in images for image in own)
    high = max(np.nanmax(image, initial=-np.inf) for own in images for image in own)
    if not high - low > 1e-6 * abs(high):
        level = high if np.isfinite(high) else 0
        return colors.Normalize(level - 0.01 * (abs(level) or 1), level + 0.01 * (abs(level) or 1))
    is_faint = max(own.mean() if own.size else 0 for own in values) < 0.05 * high
    if is_faint and low > -0.2 * high:
        return colors.LogNorm(high / 10**_DECADES, high)
    return colors.Normalize(low, high)


def _levels(heads: list[Floats]) -> Floats:
    """Round ones, for all but the tips of the wells' cones."""
    values = np.concatenate([[], *(own[np.isfinite(own)] for own in heads)])
    low, high = np.percentile(values, (0.2, 99.8)) if values.size else (0, 0)
    if not high - low > 1e-10 * abs(high):
        return np.empty(0)
    return np.asarray(ticker.MaxNLocator(14).tick_values(low, high))


def _contours(axes: Axes, view: Slice, head: Floats, levels: Floats, is_labelled: bool) -> None:
    style: dict[str, Any] = {"colors": _HEAD_COLOUR, "linewidths": 0.6, "linestyles": "solid"}
    lines = axes.contour(head, levels, origin="lower", extent=view.extent, **style)
    axes.plot([], [], color=_HEAD_COLOUR, linewidth=0.8, label="head")
    if is_labelled:
        axes.clabel(lines, levels[::2], fontsize=7, fmt="%.8g")


def _mark(axes: Axes, view: Slice, marks: list[Mark], is_named: bool) -> None:
    names: dict[tuple[float, float], list[str]] = {}
    for mark in marks:
        if max(view.axes) >= len(mark.at):  # a screen, in a section
            axes.axvline(mark.at[0], color="black", linewidth=0.8)
            continue
        x, y = (mark.at[axis] for axis in view.axes)
        size = 11 if mark.kind == "release" else 6
        style: dict[str, Any] = {
            "markerfacecolor": "white",
            "markersize": size,
            "scalex": False,
            "scaley": False,
        }
        axes.plot(x, y, _SYMBOLS[mark.kind], color="black", label=mark.kind, **style)
        names.setdefault((x, y), []).append(mark.name)
    for point, own in names.items() if is_named and len(names) <= _MOST_NAMED else ():
        place: dict[str, Any] = {"xytext": (5, 5), "textcoords": "offset points"}
        axes.annotate(", ".join(filter(None, own)), point, size=8, parse_math=False, **place)
