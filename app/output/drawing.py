"""The two kinds of picture in a report: maps and curves. Colours are safe for colour-blind eyes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colors
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from app.case.schema import METHODS
from app.output.slices import Slice
from app.runtime.arrays import Floats

COLOURS = ("#000000", "#E69F00", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9")
_DASHES = ("-", "--", "-.", ":")
_LONGEST_SHAPE = 4  # a longer domain is drawn stretched
_MOST_IN_LEGEND = 12

type Images = list[Floats]  # one per slice


@dataclass(frozen=True)
class Points:
    """Values that are drawn as marks."""

    name: str
    x: Floats
    y: Floats
    is_limit: bool = False


@dataclass(frozen=True)
class Panel:
    """One pair of axes with its named curves."""

    title: str
    y_label: str
    curves: dict[str, tuple[Floats, Floats]]
    x_label: str = "time"
    log_x: bool = False
    log_y: bool = False
    decades: int | None = None  # the most that it then shows
    points: tuple[Points, ...] = ()
    band: tuple[Floats, Floats, Floats] | None = None  # times, then its lower and upper limits


def maps(
    slices: Sequence[Slice],
    images: dict[str, Images],
    label: str,
    scale: str = "linear",
    blocks: Images | None = None,
) -> Figure:
    """Maps on one colour scale (linear, log or signed): a column per image, a row per slice."""
    if len(slices[0].axes) == 1:
        return curves([profiles(slices[0], images, label, scale == "log")])
    shapes = [height_to_width(view) for view in slices]
    width = 3.1 / max(1, max(shapes) / 1.3) * (1.5 if len(images) == 1 else 1)
    size = (len(images) * (width + 0.4) + 1.4, sum(width * shape + 0.9 for shape in shapes))
    figure = Figure(size, layout="compressed")
    grid = figure.subplots(len(slices), len(images), squeeze=False, height_ratios=shapes)
    norm = _norm(np.concatenate([i.ravel() for own in images.values() for i in own]), scale)
    palette = {"linear": "viridis", "log": "cividis", "signed": "RdBu_r"}[scale]
    for row, (view, shape) in enumerate(zip(slices, shapes, strict=True)):
        for axes, (title, own) in zip(grid[row], images.items(), strict=True):
            shown = axes.imshow(own[row], palette, norm, origin="lower", extent=view.extent)
            axes.set(aspect="auto", box_aspect=shape, facecolor="0.85", xlabel="xyz"[view.axes[0]])
            axes.set_title(", ".join(filter(None, [title, view.title])), size=10, parse_math=False)
            if blocks:
                _outline(axes, view, blocks[row])
        grid[row, 0].set_ylabel("xyz"[view.axes[1]])
    figure.colorbar(shown, ax=grid, label=label, shrink=0.9)
    return figure


def curves(panels: Sequence[Panel]) -> Figure:
    """These panels, three to a row."""
    columns = min(len(panels), 3)
    rows = -(-len(panels) // columns)
    figure = Figure((4.2 * columns + 1.3 * (columns == 1), 3.4 * rows), layout="constrained")
    first: list[str] = []  # the names in the first legend
    for place, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, place)
        # A method keeps its style, and a fitted curve has that of `fine`.
        order = list(dict.fromkeys([*METHODS, *panel.curves]))
        lines = _measured(axes, panel)
        for name, (x, y) in panel.curves.items():
            style = 0 if panel.band and len(panel.curves) == 1 else order.index(name)
            colour, dash = COLOURS[style % len(COLOURS)], _DASHES[style % len(_DASHES)]
            (lines[name],) = axes.plot(x, y, color=colour, linestyle=dash)
        axes.set(xlabel=panel.x_label, ylabel=panel.y_label)
        axes.set_title(panel.title, size=10, parse_math=False)
        axes.set_xscale("log" if panel.log_x else "linear")
        if panel.log_y and any((y > 0).any() for y in _heights(panel)):
            axes.set_yscale("log", nonpositive="clip" if panel.band else "mask")
            _limit_decades(axes, panel)
        low, high = axes.get_ylim()
        if high - low < 1e-8 * abs(high):  # a constant, whose rounding is not worth a picture
            axes.set_ylim(*sorted([0.99 * high, 1.01 * high]))
        axes.grid(alpha=0.3)
        first = first or list(lines)
        names = [name for name in lines if name][:_MOST_IN_LEGEND]
        if names and (place == 1 or list(lines) != first):
            for text in axes.legend([lines[n] for n in names], names, fontsize=8).get_texts():
                text.set_parse_math(False)
    return figure


def _measured(axes: Axes, panel: Panel) -> dict[str, Artist]:
    """Draw a panel's marks and its band, and give them by their names."""
    found: dict[str, Artist] = {}
    for own in panel.points:
        marker, fill = ("v", "none") if own.is_limit else ("o", COLOURS[3])
        style = {"color": COLOURS[3], "markerfacecolor": fill, "markersize": 3.5, "zorder": 3}
        (found[own.name],) = axes.plot(own.x, own.y, marker, **style)  # type: ignore[arg-type]
    if panel.band:
        found["95 % band"] = axes.fill_between(*panel.band, color=COLOURS[6], alpha=0.5, lw=0)
    if not panel.curves:
        axes.axhline(0, color=COLOURS[0], linewidth=0.8)
    return found


def _heights(panel: Panel) -> list[Floats]:
    return [y for _, y in panel.curves.values()] + [own.y for own in panel.points]


def profiles(view: Slice, images: dict[str, Images], label: str, log: bool = False) -> Panel:
    """Images along one axis, as curves."""
    x = np.interp(np.arange(view.shape[1]) + 0.5, (0, view.shape[1]), view.extent)
    return Panel("", label, {name: (x, own[0][0]) for name, own in images.items()}, "x", log_y=log)


def height_to_width(view: Slice) -> float:
    """Of a slice as it is drawn."""
    left, right, bottom, top = view.extent
    return float(np.clip((top - bottom) / (right - left), 1 / _LONGEST_SHAPE, _LONGEST_SHAPE))


def _limit_decades(axes: Axes, panel: Panel) -> None:
    """Under these, a curve shows little but the error before it arrives."""
    if not panel.decades:
        return
    peak = max(np.nanmax(y) for y in _heights(panel))
    if axes.get_ylim()[0] < peak / 10**panel.decades:
        axes.set_ylim(peak / 10**panel.decades, 2 * peak)


def _norm(values: Floats, scale: str) -> colors.Normalize:
    values = values[np.isfinite(values)]
    if scale == "log" and (positive := values[values > 0]).size:
        margin = 3 if positive.max() < 1.01 * positive.min() else 1
        return colors.LogNorm(positive.min() / margin, positive.max() * margin)
    if scale == "signed":
        return colors.CenteredNorm(halfrange=np.abs(values).max(initial=0) or 1)
    return colors.Normalize(*((values.min(), values.max()) if values.size else (0, 1)))


def _outline(axes: Axes, view: Slice, blocks: Floats) -> None:
    edges = np.zeros((*blocks.shape, 4))
    edges[:, 1:][np.abs(np.diff(blocks, axis=1)) > 0] = (1, 1, 1, 0.55)
    edges[1:][np.abs(np.diff(blocks, axis=0)) > 0] = (1, 1, 1, 0.55)
    axes.imshow(edges, origin="lower", extent=view.extent, aspect="auto")
