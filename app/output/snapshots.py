"""solution.xdmf and the HDF5 files beside it. They are the same from any number of ranks."""

import itertools
import math
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from app.case.schema import FINE, Case
from app.discrete.schedule import Schedule
from app.discrete.solution import Solution, Solutions
from app.output.datasets import write_runs
from app.output.folder import method_folders
from app.runtime import hdf5
from app.runtime.arrays import Floats
from app.runtime.errors import agreed
from meshes.domain import Domain
from meshes.ordering import Ordering

_DATA = "solution"  # the folder of HDF5 files
_SHOWN = 0.1, 0.29, 0.59  # of the snapshots: those that the report shows before the last
_SHAPES = {  # by dimension and corners: XDMF's name, and its order of the corners
    (1, 2): ("Polyline", [0, 1]),
    (2, 3): ("Triangle", [0, 1, 2]),
    (2, 4): ("Quadrilateral", [0, 1, 3, 2]),
    (3, 4): ("Tetrahedron", [0, 1, 2, 3]),
    (3, 8): ("Hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
}

_FRAMES = {  # the corners next to the first, and the order of the mirror image
    "Tetrahedron": ([1, 2, 3], [0, 2, 1, 3]),
    "Hexahedron": ([1, 3, 4], [4, 5, 6, 7, 0, 1, 2, 3]),
}


@dataclass(frozen=True, eq=False)
class Frame:
    """The case's own u at one time, with any head. Both are at the owned nodes."""

    time: float
    u: Floats
    head: Floats | None


class Snapshots:
    """The observer that writes the fields at the nodes to a folder per method and scenario."""

    def __init__(
        self,
        domain: Domain,
        schedule: Schedule,
        case: Case,
        fields: dict[str, Floats],
        head: Callable[[int], Floats] | None,
        root: Path,
    ) -> None:
        """`fields` has the coefficients on each cell, and `head` gives that of each flow."""
        self._head, self._listed = head, dict[int, list[str]]()
        self.domain, self.schedule, self.root = domain, schedule, root
        self.folders = method_folders(case, root)
        self._fields = {**fields, "block": domain.cell_blocks}
        self._shape, self._corners = _SHAPES[domain.dimension, domain.cell_nodes.shape[1]]
        self._names = ["u", *(f"v{i}" for i in range(1, len(case.memory) + 1))]
        self.times: list[float] = []

    def next_stop(self, index: int) -> int:
        return self.schedule.next_snapshot(index)

    def observe(self, index: int, solutions: Solutions) -> None:
        time = self.schedule.time(index)
        taken = self.times and self.times[-1] >= time * (1 - 1e-12)  # before a checkpoint
        if taken or not self.schedule.has_snapshot(index):
            return
        if not self.times:
            self._write_mesh()
        columns = range(len(self.folders) // len(solutions))
        runs = itertools.product(solutions.values(), columns)
        for folder, (solution, column) in zip(self.folders, runs, strict=True):
            fields = self._nodal(solution, column).items()
            named = ((name, self.domain.node_ordering.to_run(own)) for name, own in fields)
            write_runs(self.domain.comm, folder / _DATA / f"{len(self.times):04d}.h5", named)
        self.times.append(time)

    def _nodal(self, solution: Solution, column: int) -> dict[str, Floats]:
        found = dict(zip([*self._names, "w"], solution.fine_fields(column), strict=False))
        return found | ({"head": self._head(solution.flow)} if self._head else {})

    def frames(self, solutions: Solutions) -> list[Frame]:
        """A few of the snapshots, by `fine` if it ran. The last is at the end."""
        method = FINE if FINE in solutions else next(iter(solutions))
        place = list(solutions).index(method) * len(self.folders) // len(solutions)
        last, ordering, found = len(self.times) - 1, self.domain.node_ordering, []
        for number in sorted({math.ceil(last * share) for share in _SHOWN} & set(range(1, last))):
            with agreed(self.domain.comm), hdf5.reading(self._file(place, number)) as file:
                runs = {name: file[name][ordering.run] for name in ("u", "head") if name in file}
            own = {name: ordering.from_run(run) for name, run in runs.items()}
            found.append(Frame(self.times[number], own["u"], own.get("head")))
        own = self._nodal(solutions[method], 0)
        return [*found, Frame(self.schedule.end, own["u"], own.get("head"))]

    def stored(self, folder: int) -> Iterator[tuple[float, Floats]]:
        """Each snapshot in one of the folders: its time, and u at the owned nodes."""
        ordering = self.domain.node_ordering
        for number, time in enumerate(self.times):
            with agreed(self.domain.comm), hdf5.reading(self._file(folder, number)) as file:
                run = file["u"][ordering.run]
            yield time, ordering.from_run(run)

    def _file(self, folder: int, number: int) -> Path:
        return self.folders[folder] / _DATA / f"{number:04d}.h5"

    def _names_in(self, number: int) -> list[str]:
        """An earlier release may have written this snapshot, with fewer fields."""
        if number not in self._listed:
            with hdf5.reading(self._file(0, number)) as file:
                self._listed[number] = [*self._names, *(n for n in ("w", "head") if n in file)]
        return self._listed[number]

    def _write_mesh(self) -> None:
        """Once, with a link to it in every folder."""
        comm, first = self.domain.comm, self.folders[0] / _DATA / "mesh.h5"
        write_runs(comm, first, self._mesh_runs())
        with agreed(comm):
            for folder in self.folders[1:] if comm.rank == 0 else ():
                link_or_copy(first, folder / _DATA / first.name)

    def _mesh_runs(self) -> Iterator[tuple[str, np.ndarray]]:
        domain, nodes = self.domain, self.domain.node_ordering
        cells = Ordering(domain.comm, domain.cell_ids)
        places = domain.with_ghosts(nodes.from_run(np.arange(nodes.run.start, nodes.run.stop)))
        points = nodes.to_run(domain.node_points[: domain.owned_count])
        yield "points", np.pad(points, ((0, 0), (0, int(domain.dimension == 1))))  # XDMF needs a y
        yield "cells", cells.to_run(places[self._oriented_cells()].astype(np.int64))
        for name, values in self._fields.items():
            if values.ndim > 1:  # ParaView expects three axes
                padding = [(0, 0), *[(0, 3 - domain.dimension)] * (values.ndim - 1)]
                values = np.pad(values, padding).reshape(-1, 3 ** (values.ndim - 1))
            yield f"fields/{name}", cells.to_run(values)

    def _oriented_cells(self) -> np.ndarray:
        """VTK gives a mirrored solid a negative volume."""
        corners = self.domain.cell_nodes[:, self._corners]
        if self.domain.dimension == 3:
            edges, mirror = _FRAMES[self._shape]
            frames = (
                self.domain.node_points[corners[:, edges]] - self.domain.node_points[corners[:, :1]]
            )
            corners = np.where(np.linalg.det(frames)[:, None] < 0, corners[:, mirror], corners)
        return corners

    def write_index(self) -> None:
        """Write solution.xdmf, which lists the snapshots so far."""
        with agreed(self.domain.comm):
            if self.times and self.domain.comm.rank == 0:
                text = self._index()
                for folder in self.folders:
                    (folder / "solution.part").write_bytes(text)
                    (folder / "solution.part").replace(folder / "solution.xdmf")

    def _index(self) -> bytes:
        with hdf5.reading(self.folders[0] / _DATA / "mesh.h5") as file:
            cells, points = file["cells"].shape, file["points"].shape
            fields = {name: (data.shape, data.dtype.kind) for name, data in file["fields"].items()}
        add = ElementTree.SubElement

        def item(parent: ElementTree.Element, path: str, shape: tuple, kind: str = "f") -> None:
            element = add(parent, "DataItem", Dimensions=" ".join(map(str, shape)), Format="HDF")
            element.attrib |= {"DataType": "Int" if kind == "i" else "Float", "Precision": "8"}
            element.text = f"{_DATA}/{path}"

        root = ElementTree.Element("Xdmf", Version="3.0")
        series = add(add(root, "Domain"), "Grid", Name="solution", GridType="Collection")
        series.set("CollectionType", "Temporal")
        for number, time in enumerate(self.times):
            grid = add(series, "Grid", Name="solution", GridType="Uniform")
            add(grid, "Time", Value=repr(time))
            shape = add(grid, "Topology", TopologyType=self._shape, NumberOfElements=str(cells[0]))
            shape.attrib |= {"NodesPerElement": "2"} if self.domain.dimension == 1 else {}
            item(shape, "mesh.h5:/cells", cells, "i")
            item(add(grid, "Geometry", GeometryType="XYZ"[: points[1]]), "mesh.h5:/points", points)
            for name in self._names_in(number):
                nodal = add(grid, "Attribute", Name=name, AttributeType="Scalar", Center="Node")
                item(nodal, f"{number:04d}.h5:/{name}", points[:1])
            for name, (size, kind) in fields.items():
                rank = {(): "Scalar", (3,): "Vector", (9,): "Tensor"}[size[1:]]
                cellwise = add(grid, "Attribute", Name=name, AttributeType=rank, Center="Cell")
                item(cellwise, f"mesh.h5:/fields/{name}", size, kind)
        ElementTree.indent(root)
        return ElementTree.tostring(root, "utf-8", xml_declaration=True)


def saved_files(snapshots: int) -> list[str]:
    """The files of a method's folder that this many snapshots need."""
    names = ["mesh", *(f"{number:04d}" for number in range(snapshots))] if snapshots else []
    return [f"{_DATA}/{name}.h5" for name in names]


def link_or_copy(source: Path, target: Path) -> None:
    """Give a file a second name, by a copy where the file system has no links."""
    target.parent.mkdir(parents=True, exist_ok=True)
    target.unlink(missing_ok=True)
    try:
        target.hardlink_to(source)
    except OSError:
        shutil.copyfile(source, target)
