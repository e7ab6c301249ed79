"""The mesh of a case, with the names of its sides and regions."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from mpi4py import MPI

from app.case.mesh import load_gmsh
from app.case.schema import Case, MeshFile
from app.model.active_cells import active_cells
from app.model.capacity import check_capacity
from app.model.field_files import read_once, read_rasters
from app.model.mesh_repair import LEAKS, START_AFRESH, repaired
from app.runtime.arrays import Integers, Mask
from app.runtime.display import Notice
from app.runtime.errors import agreed
from app.runtime.messages import unbounded
from meshes.box import partition_box, partition_masked_box
from meshes.cells import Cells
from meshes.coarsening import connected_labels, metis_labels, ranked_positions
from meshes.domain import Domain
from meshes.grid import Grid
from meshes.partition import Partition, divide
from meshes.refinement import Refinement, refine
from meshes.sides import InnerFacets, box_sides, matching_facets, own_facets


@dataclass(frozen=True, eq=False)
class Geometry:
    """This rank's cells, with their named groups."""

    partition: Partition
    grid: Grid | None  # of a box, whose cell ids are places in it
    sides: dict[str, Integers]  # their facets on the boundary
    regions: dict[str, Mask] = field(default_factory=dict)
    inactive: int = 0
    inner: dict[str, InnerFacets] = field(default_factory=dict)  # of the groups in `sides`
    strays: dict[str, int] = field(default_factory=dict)  # how many of their elements fit no cell
    first_rules: bool = False  # whether it is made as in the first release, for a checkpoint of it
    parts: int = 1  # into which the case's own cells were cut, along each axis

    @property
    def is_regular(self) -> bool:
        return self.grid is not None and not self.inactive

    @cached_property
    def domain(self) -> Domain:
        """The DOLFINx mesh. It is dear, so all ranks make it together when it is first needed."""
        return Domain(self.partition)

    def refined(self, refinement: Refinement) -> "Geometry":
        """The finer mesh, with the same groups."""
        return replace(
            self,
            partition=refinement.partition,
            sides={name: refinement.facets(own) for name, own in self.sides.items()},
            regions={name: own[refinement.parents] for name, own in self.regions.items()},
            inner={
                name: InnerFacets(refinement.facets(own.first), refinement.facets(own.second))
                for name, own in self.inner.items()
            },
        )


def create_geometry(
    comm: MPI.Intracomm, case: Case, notice: Notice, first_rules: bool = False, parts: int = 1
) -> Geometry:
    """Divide the case's mesh among the ranks, unless the case cannot fit in memory."""
    mesh, blocks = case.mesh, case.multiscale.blocks
    if isinstance(mesh, MeshFile):
        assert isinstance(blocks, int)
        check_capacity(comm, case, mesh.cells * parts**mesh.dimension, parts)
        geometry = _from_gmsh(comm, mesh, blocks, notice, first_rules)
        if parts > 1:
            geometry = replace(geometry.refined(refine(geometry.partition, parts)), parts=parts)
        bounds = geometry.partition.bounds
        with agreed(comm):
            if first_rules:
                _tell_of_short_groups(mesh, case, notice)
        read_rasters(comm, case, None, bounds, notice)
        return geometry
    assert isinstance(blocks, tuple)
    grid = Grid(mesh.origin, mesh.size, mesh.cells, 1, mesh.widths, mesh.angle).cut(
        mesh.cuts(parts)
    )
    active = active_cells(comm, case, grid, notice)
    inactive = 0 if active is None else int(np.sum(~active))
    check_capacity(comm, case, math.prod(grid.cells) - inactive, parts)
    if active is None:
        partition = partition_box(comm, grid, blocks)
    else:
        partition = partition_masked_box(comm, grid, blocks, active, leaky=first_rules)
    if partition.leaks:
        notice(LEAKS)
    sides = box_sides(grid, partition.cells, partition.cell_ids)
    return Geometry(partition, grid, sides, {}, inactive, first_rules=first_rules, parts=parts)


def _from_gmsh(
    comm: MPI.Intracomm, source: MeshFile, blocks: int, notice: Notice, first_rules: bool
) -> Geometry:
    mesh = read_once(comm, lambda: load_gmsh(source.file, first_rules))
    with agreed(comm):
        drawn = Cells(mesh.points, mesh.corners)
        matches = dict(zip(mesh.sides, matching_facets(drawn, [*mesh.sides.values()]), strict=True))
        cells = repaired(drawn, [facets for facets, _ in matches.values()], notice, first_rules)
    labels = None
    if comm.rank == 0:
        labels = connected_labels(cells, metis_labels(cells, blocks), len(cells.corners) / blocks)
    labels = unbounded(comm).bcast(labels)
    own = divide(comm, cells, np.arange(len(labels)), labels, ranked_positions(cells, labels))
    shares = {name: own_facets(own, cells, facets) for name, (facets, _) in matches.items()}
    return Geometry(
        own,
        None,
        sides={name: outer for name, (outer, _) in shares.items()},
        regions={name: np.isin(own.cell_ids, members) for name, members in mesh.regions.items()},
        inner={name: inner for name, (_, inner) in shares.items()},
        strays={name: count for name, (_, count) in matches.items()},
        first_rules=first_rules,
    )


def _tell_of_short_groups(source: MeshFile, case: Case, notice: Notice) -> None:
    then, now = (load_gmsh(source.file, first_rules).sides for first_rules in (True, False))
    for name in [*case.boundary, *(case.darcy.head if case.darcy else ())]:
        if len(then.get(name, ())) < len(now.get(name, ())):
            notice(f'mesh.file: the checkpoint\'s run had only a part of "{name}"; {START_AFRESH}')
