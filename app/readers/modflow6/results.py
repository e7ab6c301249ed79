"""The binary files of a model, through FloPy.

Cells are numbered as those of a box: x fastest, rows from the south, and layers from the base.
"""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from app.readers.modflow6.files import RERUN, SAVING, ModelFiles, unstructured
from app.readers.text import ReadError
from app.runtime.arrays import Floats, Integers, Mask

FACES, EXCHANGE = "FLOW-JA-FACE", "EXCHANGE"
_STORAGE = ("STO-", "CSUB")
_NO_HEAD = 1e29  # MODFLOW writes ±1e30 for cells that are inactive or dry
_SAME_TIME = 1e-9


@dataclass(frozen=True, eq=False)
class FlowGrid:
    """A DIS grid. Its arrays have a value per cell."""

    widths: tuple[Floats, Floats]  # of the columns and of the rows
    origin: tuple[float, float]  # of the south-west corner
    angle: float  # in degrees, anticlockwise about that corner
    top: Floats
    bottom: Floats
    domain: Integers  # IDOMAIN
    is_convertible: Mask
    cells: tuple[int, int, int]  # columns, rows and layers
    connections: int  # the length of FLOW-JA-FACE
    links: Integers  # rows: the place in it, the cell, the higher cell that it flows into, the axis

    @property
    def areas(self) -> Floats:
        return np.tile(np.outer(*self.widths[::-1]).ravel(), self.cells[2])

    def saturated(self, head: Floats) -> Floats:
        """Each cell's saturated thickness under these heads, which are NaN where it has none."""
        level = np.where(self.is_convertible, np.minimum(head, self.top), self.top)
        return np.where(np.isnan(head) | (self.domain <= 0), 0, np.maximum(level - self.bottom, 0))

    def number(self, cell: tuple[int, ...]) -> int:
        """That of the cell in this layer, row and column, which count from 1."""
        (layer, row, column), (columns, rows, layers) = cell, self.cells
        return column - 1 + columns * (rows - row + rows * (layers - layer))

    @property
    def axes(self) -> Floats:
        """The directions of its x and its y on the map, a row each."""
        cosine, sine = np.cos(np.radians(self.angle)), np.sin(np.radians(self.angle))
        return np.array([[cosine, sine], [-sine, cosine]])

    def turned(self, values: np.ndarray) -> np.ndarray:
        """A value per cell in MODFLOW's order, from one in a box's, or the other way round."""
        return np.reshape(values, self.cells[::-1])[::-1, ::-1].ravel()


@dataclass(frozen=True)
class SavedStep:
    """A time step of which the budget was saved."""

    label: str
    time: float
    length: float
    period: int
    period_start: float
    records: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class StepFlows:
    """What was saved of one step. Flows are volumes per time, and count as gains of the cells."""

    head: Floats  # NaN where there is none
    thickness: Floats  # saturated
    links: Floats  # along each of the grid's links
    packages: dict[str, tuple[Integers, Floats]]  # by name: cells, and their flows
    storage: dict[str, tuple[Integers, Floats]]


def _flopy() -> Any:
    try:
        import flopy
    except ImportError:
        raise ReadError(
            'reading it needs FloPy; install that with pip install "dememo[modflow]"'
        ) from None
    return flopy


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except ReadError:
        raise
    except PermissionError:
        raise ReadError(f"{path.name} may not be read; check its permissions") from None
    except Exception:  # FloPy's are of many kinds
        raise ReadError(
            f"{path.name} is cut short, or is not one of MODFLOW 6; run MODFLOW again, to its end"
        ) from None


def read_grid(path: Path) -> FlowGrid:
    """The grid in a .grb file."""
    flopy = _flopy()
    with _reading(path):
        file = flopy.mf6.utils.MfGrdFile(str(path))
        if file.grid_type != "DIS":
            raise unstructured(file.grid_type)
        cells = int(file.ncol), int(file.nrow), int(file.nlay)
        order = np.arange(np.prod(cells)).reshape(cells[::-1])[::-1, ::-1].ravel()
        bottom = np.ravel(file.bot)
        top = np.concatenate([np.ravel(file.top), bottom])[: len(bottom)]
        # An entry of FLOW-JA-FACE is the flow into the cell of its row, from that of its column.
        into, out_of = order.repeat(np.diff(file.ia)), order[file.ja]
        places = np.flatnonzero(into > out_of)
        lower, higher = (np.unravel_index(own[places], cells, "F") for own in (out_of, into))
        axes = np.argmax(np.not_equal(lower, higher), axis=0)
        return FlowGrid(
            (np.array(file.delr), np.array(file.delc)[::-1]),
            (float(file.xorigin), float(file.yorigin)),
            float(file.angrot),
            top[order],
            bottom[order],
            np.ravel(file.idomain)[order].astype(np.int64),
            np.ravel(file._datadict["ICELLTYPE"])[order] != 0,  # FloPy has no property for it
            cells,
            int(file.nja),
            np.array([places, out_of[places], into[places], axes], np.int64),
        )


class Results:
    """The head file and the budget file. It holds neither open, and other processes can take it."""

    def __init__(self, files: ModelFiles, grid: FlowGrid) -> None:
        self.files, self.grid = files, grid
        self._stamps = self._present_stamps()
        self.types: dict[str, str] = {}  # of the packages that have been read, by their names

    def __getstate__(self) -> dict[str, Any]:
        return {key: own for key, own in vars(self).items() if key not in ("_budget", "_heads")}

    def _present_stamps(self) -> list[tuple[int, int]]:
        found = [path.stat() for path in (self.files.head, self.files.budget)]
        return [(own.st_size, own.st_mtime_ns) for own in found]

    @cached_property
    def _budget(self) -> Any:
        return _indexed(self.files.budget, _flopy().utils.CellBudgetFile)

    @cached_property
    def _heads(self) -> Any:
        return _indexed(self.files.head, _flopy().utils.HeadFile)

    def steps(self) -> list[SavedStep]:
        """Those of the budget. Files that do not belong together are refused."""
        heads, rows, files = self._heads.recordarray, self._budget.recordarray, self.files
        columns, count, layers = self.grid.cells
        shape = int(heads["ilay"].max()), int(heads["nrow"][0]), int(heads["ncol"][0])
        if shape != (layers, count, columns):
            raise ReadError(
                f"{files.head.name} has {' × '.join(map(str, shape))} cells, but {files.grid.name} "
                f"has {layers} × {count} × {columns}, so they are of different runs; {RERUN}"
            )
        times = {(int(row["kper"]), int(row["kstp"])): float(row["totim"]) for row in heads}
        records: dict[tuple[int, int], list[int]] = {}
        for number, row in enumerate(rows):
            records.setdefault((int(row["kper"]), int(row["kstp"])), []).append(number)
        found = []
        for (period, step), own in records.items():
            time, since, length = (float(rows[own[0]][k]) for k in ("totim", "pertim", "delt"))
            label = f"step {step} of period {period}"
            if (period, step) not in times and (period, step) != max(records):
                continue  # the next step that has a head stands for it
            if abs(times.get((period, step), np.inf) - time) > _SAME_TIME * time:
                raise ReadError(
                    f"{files.budget.name} has {label} at t = {time:g}, but {files.head.name} has "
                    f"not, so they are of different runs or of different steps; {SAVING}"
                )
            time, start = float(f"{time:.12g}"), round(time - since, 12 - int(np.log10(time or 1)))
            found.append(SavedStep(label, time, length, period, start, tuple(own)))
        return found

    def flows(self, step: SavedStep) -> StepFlows:
        """The heads and the flows of a step."""
        grid, files = self.grid, self.files
        with _reading(files.budget):
            if self._present_stamps() != self._stamps:
                raise ReadError("its results have been written again meanwhile; start again")
        head = self._head(step)
        thickness = grid.saturated(head)
        links, packages, storage = None, dict[str, Any](), dict[str, Any]()
        for number in step.records:
            row = self._budget.recordarray[number]
            text, name = (
                row[key].decode("ascii", "replace").strip().upper() for key in ("text", "paknam2")
            )
            if text.startswith("DATA-") and text != "DATA-SAT":
                continue
            with _reading(files.budget), _opened(self._budget, files.budget):
                data = self._budget.get_record(number)
            if text == FACES and row["imeth"] == 1:
                links = np.ravel(data)[self._checked(np.size(data), grid.connections).links[0]]
            elif text == "DATA-SAT":  # it alone tells of a confined cell that is only partly full
                cells, _ = self._by_cell(data, row)
                thickness[cells] *= np.where(grid.is_convertible[cells], 1, data["sat"])
            elif text.startswith(_STORAGE):
                storage[text] = self._by_cell(data, row)
            else:
                name = f"{name}-GWET" if text.endswith("GWET") else name  # UZF's evaporation
                self.types.setdefault(
                    name or text, EXCHANGE if text == FACES else text.removesuffix("-TO-MVR")
                )
                pair, earlier = self._by_cell(data, row), packages.get(name or text)
                packages[name or text] = tuple(map(np.append, earlier, pair)) if earlier else pair
        if links is None:
            raise ReadError(
                f"{files.budget.name} has no face flows ({FACES}) in {step.label}; {SAVING}"
            )
        if not all(
            np.isfinite(own).all()
            for own in (links, *(q for _, q in (packages | storage).values()))
        ):
            raise ReadError(f"the flows of {step.label} are not finite; mend the flow model")
        return StepFlows(head, thickness, links, packages, storage)

    def starting_thickness(self) -> Floats | None:
        """That under the heads of the IC package, if the model's input can be read."""
        files, flopy = self.files, _flopy()
        with suppress(ReadError), _reading(files.grid), redirect_stdout(io.StringIO()):
            if files.folder:
                simulation = flopy.mf6.MFSimulation.load(
                    sim_ws=files.folder, verbosity_level=0, load_only=["dis", "ic"]
                )
                heads = simulation.get_model(files.name.lower()).ic.strt.array
                return self.grid.saturated(self.grid.turned(heads))
        return None

    def _head(self, step: SavedStep) -> Floats:
        heads, first = self._heads, self._budget.recordarray[step.records[0]]
        with _reading(self.files.head), _opened(heads, self.files.head):
            found = heads.get_data(kstpkper=(first["kstp"] - 1, first["kper"] - 1))
            if np.isnan(found).any():
                raise EOFError
        found, is_active = self.grid.turned(found), self.grid.domain > 0
        if np.any((found > _NO_HEAD) & is_active):
            raise ReadError(
                f"{self.files.head.name} has other inactive cells than {self.files.grid.name}, so "
                f"they are of different runs; {RERUN}"
            )
        return np.where((np.abs(found) < _NO_HEAD) & is_active, found, np.nan)

    def _by_cell(self, data: np.ndarray, row: Any) -> tuple[Integers, Floats]:
        """A list, or an array over the grid, as cells and their flows."""
        grid = self._checked(abs(row["ncol"] * row["nrow"] * row["nlay"]), len(self.grid.top), row)
        order = grid.turned(np.arange(len(grid.top)))
        if data.dtype.names:
            return order[data["node"] - 1], np.array(data["q"])
        places = np.flatnonzero(data)
        return order[places], np.ravel(data)[places]

    def _checked(self, size: int, expected: int, row: Any = None) -> FlowGrid:
        is_exchange = row is not None and row["text"].strip() == FACES.encode()
        if size != expected and not is_exchange:
            raise ReadError(
                f"{self.files.budget.name} does not fit the grid in {self.files.grid.name}, so "
                f"they are of different runs; {RERUN}"
            )
        return self.grid


def _indexed(path: Path, reader: Callable[..., Any]) -> Any:
    with _reading(path):
        found = reader(str(path), precision="double")
        found.close()
        return found


@contextmanager
def _opened(reader: Any, path: Path) -> Iterator[None]:
    with path.open("rb") as reader.file:
        yield
