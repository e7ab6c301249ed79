"""The DOLFINx mesh of a partition, and the fine space on it."""

import hashlib
from functools import cached_property

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx.fem import petsc
from petsc4py import PETSc

from app.runtime.arrays import Floats, Integers, Mask, even_split, narrowed
from app.runtime.errors import InputError
from app.runtime.form_cache import compile_form
from app.runtime.messages import unbounded
from meshes.ordering import Ordering
from meshes.partition import Partition


class Domain:
    """A partition with one unknown per node. All ranks make it and use it together.

    Cells keep the partition's order. Nodes take DOLFINx's: the owned ones, then the ghosts.
    """

    def __init__(self, partition: Partition) -> None:
        comm, cells = partition.comm, partition.cells
        self.partition, self.comm, self.dimension = partition, comm, cells.dimension
        self.cell_ids, self.cell_blocks = partition.cell_ids, partition.cell_blocks
        self.block_positions, self.bounds = partition.block_positions, partition.bounds
        self.block_offsets = even_split(len(self.block_positions), comm.size)  # by rank
        self.own_blocks = range(*self.block_offsets[comm.rank : comm.rank + 2])
        by_block = np.lexsort((self.cell_ids, self.cell_blocks))
        starts = np.searchsorted(self.cell_blocks[by_block], self.own_blocks)
        self.block_cells = np.split(by_block, starts)[1:]  # each in the order of their ids

        self.mesh = _create_mesh(partition)
        self.space = dolfinx.fem.functionspace(self.mesh, ("Lagrange", 1))
        self.owned_count = int(self.space.dofmap.index_map.size_local)
        # DOLFINx's number of each cell.
        self.mesh_cells = narrowed(np.argsort(self.mesh.topology.original_cell_index))
        self.cell_nodes = self.space.dofmap.list[self.mesh_cells]
        self.node_numbers = np.empty(len(cells.points), np.int64)  # of each node of the partition
        self.node_numbers[cells.corners] = self.cell_nodes
        nodes = np.argsort(self.node_numbers)
        self.node_ids, self.node_points = partition.node_ids[nodes], cells.points[nodes]

        self._cell_spaces: dict[tuple[int, tuple[int, ...]], dolfinx.fem.FunctionSpace] = {}
        constants = self._cell_space(0, ())
        form = compile_form(comm, ufl.TestFunction(constants) * ufl.dx)
        volumes = dolfinx.fem.assemble_vector(form).array
        self.cell_volumes = volumes[constants.dofmap.list[self.mesh_cells, 0]]
        self.volume = float(comm.allreduce(self.cell_volumes.sum()))

    @cached_property
    def node_ordering(self) -> Ordering:
        """Of the owned nodes by their ids, as files hold them."""
        return Ordering(self.comm, self.node_ids[: self.owned_count])

    def owned(self, nodes: Integers) -> Mask:
        """Which owned nodes are among these nodes of the partition."""
        return np.isin(np.arange(self.owned_count), self.node_numbers[nodes])

    def _cell_space(self, degree: int, shape: tuple[int, ...]) -> dolfinx.fem.FunctionSpace:
        """A discontinuous one. It is kept, since making it takes longer than a small assembly."""
        if (degree, shape) not in self._cell_spaces:
            element = "DG", degree, shape or None
            self._cell_spaces[degree, shape] = dolfinx.fem.functionspace(self.mesh, element)
        return self._cell_spaces[degree, shape]

    def drop_mesh(self) -> None:
        """Keep only the arrays, since a DOLFINx mesh holds communicators."""
        del self.mesh, self.space, self._cell_spaces

    def cell_function(self, values: Floats) -> dolfinx.fem.Function:
        """The function with one value, vector or tensor per cell."""
        space = self._cell_space(0, values.shape[1:])
        function = dolfinx.fem.Function(space)
        function.x.array.reshape(values.shape)[space.dofmap.list[self.mesh_cells, 0]] = values
        return function

    def flow_function(self, flow: Floats) -> dolfinx.fem.Function:
        """The discontinuous function with one vector per cell, or per corner of each cell."""
        if flow.ndim == 2:
            return self.cell_function(flow)
        space = self._cell_space(1, flow.shape[2:])
        function = dolfinx.fem.Function(space)
        function.x.array.reshape(-1, flow.shape[2])[space.dofmap.list[self.mesh_cells]] = flow
        return function

    def node_function(self, values: Floats, name: str = "f") -> dolfinx.fem.Function:
        """The fine function with these values at the owned nodes."""
        function = dolfinx.fem.Function(self.space, name=name)
        function.x.array[: self.owned_count] = values
        function.x.scatter_forward()
        return function

    def side_measure(self, facets: Integers) -> ufl.Measure:
        """ds over these facets. Every side has the same tag, so all share their compiled forms."""
        cells, places = np.divmod(facets, len(self.partition.cells.facet_corners))
        pairs = narrowed(np.stack([self.mesh_cells[cells], places], axis=1))
        return ufl.Measure("ds", self.mesh, subdomain_id=1, subdomain_data=[(1, pairs.ravel())])

    def matrix(self, form: ufl.Form) -> PETSc.Mat:
        """A bilinear form's matrix on the fine space."""
        mat = petsc.assemble_matrix(compile_form(self.comm, form))
        mat.assemble()
        return mat

    def integrate(self, form: ufl.Form) -> Floats:
        """A linear form's value for the hat function of each owned node."""
        vector = dolfinx.fem.assemble_vector(compile_form(self.comm, form))
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        return vector.array[: self.owned_count].copy()

    def with_ghosts(self, values: np.ndarray) -> Floats:
        """Values at the owned nodes, followed by those at the ghosts."""
        return self.sum_at_nodes(np.arange(self.owned_count), values)

    def sum_at_nodes(self, nodes: Integers, values: Floats) -> Floats:
        """Add values up at their nodes, over all ranks; the sums at owned and ghost nodes."""
        total = dolfinx.la.vector(self.space.dofmap.index_map)
        total.array[:] = np.bincount(nodes, values, minlength=len(total.array))
        total.scatter_reverse(dolfinx.la.InsertMode.add)
        total.scatter_forward()
        return total.array.copy()

    def nodal(self, nodes: Integers, weights: Floats) -> Floats:
        """Weights on nodes of the partition, summed over all ranks at the owned nodes."""
        return self.sum_at_nodes(self.node_numbers[nodes], weights)[: self.owned_count]

    def sum_around_nodes(self, values: Floats) -> Floats:
        """At each owned node, the sum of one value per cell over the cells that touch it."""
        nodes = self.cell_nodes
        return self.sum_at_nodes(nodes.ravel(), values.repeat(nodes.shape[1]))[: self.owned_count]

    def digest(self, values: np.ndarray) -> str:
        """A hash of one row of values per cell, the same on any number of ranks."""
        parts = [hashlib.sha256(values[cells].tobytes()).digest() for cells in self.block_cells]
        whole = b"".join(unbounded(self.comm).allgather(b"".join(parts)))
        return hashlib.sha256(whole).hexdigest()[:32]


def _create_mesh(partition: Partition) -> dolfinx.mesh.Mesh:
    """Each rank keeps the cells that it brings."""
    comm, cells, count = partition.comm, partition.cells, len(partition.cell_ids)
    if max(comm.allgather(cells.corners.size)) > np.iinfo(np.int32).max:
        raise InputError("mesh: a rank has more cells than DOLFINx can number; use more ranks")

    def stay(_comm: object, _parts: int, _types: object, _cells: object) -> object:
        return dolfinx.graph.adjacencylist(
            np.full(count, comm.rank, np.int32), narrowed(np.arange(count + 1))
        )._cpp_object

    element = ufl.Mesh(basix.ufl.element("Lagrange", cells.shape, 1, shape=(cells.dimension,)))
    corners, partitioner = partition.node_ids[cells.corners], stay if comm.size > 1 else None
    return dolfinx.mesh.create_mesh(comm, corners, element, partition.node_run, partitioner)
