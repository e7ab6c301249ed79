"""Whether the water of a model's cells adds up, and whether its heads belong to its flows."""

from collections.abc import Iterator

import numpy as np

from app.readers.modflow6.files import RERUN, SAVING
from app.readers.modflow6.results import EXCHANGE, FlowGrid, Results, SavedStep, StepFlows
from app.readers.text import ReadError
from app.runtime.arrays import Floats, Integers

# Shares of all the water that enters and leaves the cells.
_SOLVED, _DOUBTFUL, _OPEN = 1e-4, 0.01, 0.2
_UPHILL = 1e-3  # of the face flows


def cell_gains(grid: FlowGrid, parts: dict[str, tuple[Integers, Floats]]) -> Floats:
    """The water that these records add to each cell."""
    sums = (np.bincount(cells, flows, len(grid.top)) for cells, flows in parts.values())
    return sum(sums, start=np.zeros(len(grid.top)))


def face_flows(grid: FlowGrid, links: Floats) -> Floats:
    """The flow along each axis, through the lower and the upper face of each cell."""
    found, strides = np.zeros((3, 2, len(grid.top))), np.cumprod((1, *grid.cells[:2]))
    _, cells, ends, axes = grid.links
    while len(cells):  # a link may pass several layers
        found[axes, 1, cells] = found[axes, 0, cells + strides[axes]] = links
        cells = cells + strides[axes]
        cells, ends, axes, links = (own[cells < ends] for own in (cells, ends, axes, links))
    return found


def imbalance(grid: FlowGrid, own: StepFlows) -> Floats:
    """The water that each cell would have to gain besides, to balance."""
    leaving, entering = (np.bincount(ends, own.links, len(grid.top)) for ends in grid.links[1:3])
    return leaving - entering - cell_gains(grid, own.packages | own.storage)


def totals(flows: Floats) -> dict[str, float]:
    """The water that enters the aquifer, and that leaves it."""
    return {"in": float(flows[flows > 0].sum()), "out": abs(float(flows[flows < 0].sum()))}


class Balance:
    """Follows a model's steps."""

    def __init__(self, results: Results) -> None:
        self._results, self._rows = results, list[tuple[float, float, float, float]]()
        self._labels: list[str] = []

    def add(self, step: SavedStep, own: StepFlows) -> None:
        grid = self._results.grid
        lacking = np.abs(imbalance(grid, own)).sum()
        moved = sum(np.abs(flows).sum() for _, flows in (own.packages | own.storage).values())
        falls = np.nan_to_num(own.head[grid.links[1]] - own.head[grid.links[2]]) * own.links
        self._rows.append(
            (lacking, moved + lacking, np.abs(own.links[falls < 0]).sum(), np.abs(own.links).sum())
        )
        self._labels.append(step.label)

    def _worst(self, column: int) -> tuple[float, str]:
        parts, wholes = np.array(self._rows).T[column : column + 2]
        shares = parts / max(wholes.max(), 1e-300)
        return float(shares.max()), self._labels[int(shares.argmax())]

    @property
    def worst(self) -> float:
        """The imbalance of a step's cells, over the most water that enters and leaves in any."""
        return self._worst(0)[0]

    def notices(self) -> Iterator[str]:
        """Refuse a budget that is far from whole, and tell of one that is doubtful."""
        files, types = self._results.files, self._results.types
        share, step = self._worst(0)
        fact = f"in {step} the water of the cells is out of balance by {100 * share:.3g} %"
        unsaved = [
            kind
            for kind in files.packages
            if not any(own.startswith(kind) for own in types.values())
        ]
        if unsaved and share > _SOLVED:
            raise ReadError(
                f"{files.budget.name} lacks the flows of {', '.join(unsaved)}; {SAVING}"
            )
        if share > _OPEN:
            raise ReadError(
                f"{fact}; have MODFLOW converge, or give SAVE_FLOWS to the model and to any "
                "exchange with another, and run it again"
            )
        if share > _DOUBTFUL:
            yield f"{fact}; check that MODFLOW has converged, and has saved all flows"
        share, step = self._worst(2)
        if share > _UPHILL and files.follows_heads is not False:
            fact = f"in {step}, {100 * share:.2g} % of the water flows towards higher heads"
            if files.follows_heads:
                raise ReadError(
                    f"{fact}, so {files.head.name} and {files.budget.name} are of different "
                    f"runs; {RERUN}"
                )
            yield f"{fact}; unless the model has XT3D or buoyancy, its files are of different runs"
        if files.has_failed:
            yield "mfsim.lst says that MODFLOW did not converge, or stopped early; check its flows"
        for name in (name for name, kind in types.items() if kind == EXCHANGE):
            yield (
                f"it exchanges water with another model, by {name}; solute that leaves there does "
                "not return, and water that enters has that entry of modflow.concentrations"
            )
