"""A mesh divided among the ranks in whole coarse blocks."""

from dataclasses import dataclass
from functools import cached_property

import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from meshes.arrays import Floats, Integers
from meshes.compiling import compile_form


@dataclass(frozen=True, eq=False)
class Domain:
    """Cells, nodes and blocks carry numbers that do not depend on the number of ranks."""

    comm: MPI.Intracomm
    mesh: dolfinx.mesh.Mesh
    cell_ids: Integers  # of each local cell
    cell_blocks: Integers  # of each local cell
    block_positions: Floats  # of all blocks: roughly where they lie, in block widths
    block_offsets: Integers  # rank r owns the blocks from offsets[r] to offsets[r + 1]

    def __post_init__(self) -> None:
        # These need all ranks, so none may wait for a rank that happens to ask for it.
        _ = self.space, self.cell_volumes, self.volume, self.bounds

    @property
    def dimension(self) -> int:
        return int(self.mesh.geometry.dim)

    @property
    def own_blocks(self) -> range:
        return range(*self.block_offsets[self.comm.rank : self.comm.rank + 2])

    @cached_property
    def block_cells(self) -> list[Integers]:
        """The local cells of each own block, in the order of their ids."""
        by_block = np.lexsort((self.cell_ids, self.cell_blocks))
        return np.split(by_block, np.searchsorted(self.cell_blocks[by_block], self.own_blocks))[1:]

    @cached_property
    def space(self) -> dolfinx.fem.FunctionSpace:
        """The fine space: one unknown per node. Owned nodes come first, then ghosts."""
        return dolfinx.fem.functionspace(self.mesh, ("Lagrange", 1))

    @property
    def owned_count(self) -> int:
        return int(self.space.dofmap.index_map.size_local)

    @cached_property
    def cell_nodes(self) -> Integers:
        return self.space.dofmap.list

    @cached_property
    def _node_geometry(self) -> Integers:
        index = np.empty(self.owned_count + self.space.dofmap.index_map.num_ghosts, np.int64)
        index[self.cell_nodes] = self.mesh.geometry.dofmaps[0]
        return index

    @cached_property
    def node_ids(self) -> Integers:
        return np.asarray(self.mesh.geometry.input_global_indices)[self._node_geometry]

    @cached_property
    def node_points(self) -> Floats:
        return self.mesh.geometry.x[self._node_geometry, : self.dimension]

    @cached_property
    def cell_centres(self) -> Floats:
        corners = self.cell_nodes.T
        return np.sum([self.node_points[corner] for corner in corners], axis=0) / len(corners)

    @cached_property
    def cell_volumes(self) -> Floats:
        cells = dolfinx.fem.functionspace(self.mesh, ("DG", 0))
        volumes = dolfinx.fem.assemble_vector(
            compile_form(self.comm, ufl.TestFunction(cells) * ufl.dx)
        )
        return volumes.array[cells.dofmap.list.ravel()]

    @cached_property
    def volume(self) -> float:
        return float(self.comm.allreduce(self.cell_volumes.sum()))

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """The lowest and the highest corner of the box around the whole mesh."""
        low = self.comm.allgather(self.node_points.min(axis=0, initial=np.inf))
        high = self.comm.allgather(self.node_points.max(axis=0, initial=-np.inf))
        return np.min(low, axis=0), np.max(high, axis=0)

    def cell_function(self, values: Floats) -> dolfinx.fem.Function:
        """The function with one value, vector or tensor per local cell."""
        space = dolfinx.fem.functionspace(self.mesh, ("DG", 0, values.shape[1:] or None))
        function = dolfinx.fem.Function(space)
        function.x.array.reshape(values.shape)[space.dofmap.list.ravel()] = values
        return function

    def corner_function(self, values: Floats) -> dolfinx.fem.Function:
        """The discontinuous function with one vector per corner of each local cell."""
        space = dolfinx.fem.functionspace(self.mesh, ("DG", 1, values.shape[2:]))
        function = dolfinx.fem.Function(space)
        function.x.array.reshape(-1, values.shape[2])[space.dofmap.list] = values
        return function

    def node_function(self, values: Floats, name: str = "f") -> dolfinx.fem.Function:
        """The fine function with these values at the owned nodes."""
        function = dolfinx.fem.Function(self.space, name=name)
        function.x.array[: self.owned_count] = values
        function.x.scatter_forward()
        return function

    def with_ghosts(self, values: np.ndarray) -> Floats:
        """Values at the owned nodes, followed by those at the ghosts."""
        return self.sum_at_nodes(np.arange(self.owned_count), values)

    def integrate(self, form: ufl.Form) -> Floats:
        """A linear form's value for the hat function of each owned node."""
        vector = dolfinx.fem.assemble_vector(compile_form(self.comm, form))
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        return vector.array[: self.owned_count].copy()

    def sum_at_nodes(self, nodes: Integers, values: Floats) -> Floats:
        """Add values up at their nodes, over all ranks; the sums at owned and ghost nodes."""
        total = dolfinx.la.vector(self.space.dofmap.index_map)
        total.array[:] = np.bincount(nodes, values, minlength=len(total.array))
        total.scatter_reverse(dolfinx.la.InsertMode.add)
        total.scatter_forward()
        return total.array.copy()


def create_mesh_in_place(
    comm: MPI.Intracomm, shape: str, cells: Integers, points: Floats
) -> dolfinx.mesh.Mesh:
    """A mesh in which each rank keeps the cells it brings. `points` is its run of all nodes."""

    def stay(_comm: object, _parts: int, _types: object, _cells: object) -> object:
        return dolfinx.graph.adjacencylist(
            np.full(len(cells), comm.rank, np.int32), np.arange(len(cells) + 1, dtype=np.int32)
        )._cpp_object

    element = basix.ufl.element("Lagrange", shape, 1, shape=(points.shape[1],))
    partitioner = stay if comm.size > 1 else None
    return dolfinx.mesh.create_mesh(comm, cells, ufl.Mesh(element), points, partitioner)


def input_order(comm: MPI.Intracomm, mesh: dolfinx.mesh.Mesh) -> Integers:
    """Where each local cell stood among those that this rank gave `create_mesh_in_place`."""
    original = np.asarray(mesh.topology.original_cell_index)
    return original - (comm.exscan(len(original)) or 0)


def bisection_order(positions: Floats) -> Integers:
    """An order of the points in which every run is compact, so ranks can take runs of blocks."""
    pending = [np.arange(len(positions))]
    order: list[int] = []
    while pending:
        part = pending.pop()
        extent = np.ptp(positions[part], axis=0)
        if not extent.any():
            order.extend(part)
            continue
        along = positions[part, np.argmax(extent)]
        planes = np.unique(along)
        lower = along < planes[len(planes) // 2]
        pending += [part[~lower], part[lower]]
    return np.array(order, np.int64)
