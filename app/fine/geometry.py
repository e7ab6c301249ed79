"""The mesh of a case, with the names of its sides and regions."""

import math
from dataclasses import dataclass, field

import numpy as np
from mpi4py import MPI

from app.case.fields import load_file
from app.case.formula import Formula
from app.case.mesh import load_gmsh
from app.case.model import Box, Case, MeshFile
from app.errors import InputError, agreed
from meshes.arrays import Integers, Mask
from meshes.box import create_box_domain, create_masked_domain
from meshes.domain import Domain
from meshes.fields import FieldFile, sample
from meshes.grid import Grid, lattice_index
from meshes.partition import connected_labels, divide, metis_labels, ranked_positions
from meshes.sides import box_sides, matching_facets


@dataclass(frozen=True, eq=False)
class Geometry:
    domain: Domain
    grid: Grid | None  # of a box, whose cell ids are places in it
    sides: dict[str, Integers]  # local facets
    regions: dict[str, Mask] = field(default_factory=dict)  # of local cells
    inactive: int = 0

    @property
    def is_regular(self) -> bool:
        return self.grid is not None and not self.inactive


def create_geometry(comm: MPI.Intracomm, case: Case) -> Geometry:
    mesh, blocks = case.mesh, case.multiscale.blocks
    if isinstance(mesh, MeshFile):
        assert isinstance(blocks, int)
        return _from_gmsh(comm, mesh, blocks)
    assert isinstance(blocks, tuple)
    with agreed(comm):
        active = _active_cells(mesh)
    if active is None or active.all():
        domain = create_box_domain(comm, mesh, blocks)
        return Geometry(domain, mesh, box_sides(domain, mesh))
    domain = create_masked_domain(comm, mesh, blocks, active)
    return Geometry(domain, mesh, box_sides(domain, mesh), inactive=int(np.sum(~active)))


def _from_gmsh(comm: MPI.Intracomm, source: MeshFile, blocks: int) -> Geometry:
    with agreed(comm):
        mesh = load_gmsh(source.file)
    cells, labels = mesh.cells, None
    if comm.rank == 0:
        labels = connected_labels(cells, metis_labels(cells, blocks), len(cells.corners) / blocks)
    labels = comm.bcast(labels)
    domain = divide(comm, cells, np.arange(len(labels)), labels, ranked_positions(cells, labels))
    regions = {name: np.isin(domain.cell_ids, members) for name, members in mesh.regions.items()}
    return Geometry(domain, None, matching_facets(domain, mesh.sides), regions)


def _active_cells(box: Box) -> Mask | None:
    if box.active is None:
        return None
    ids, value = np.arange(math.prod(box.cells)), box.active.value
    if isinstance(value, FieldFile):
        values = sample(load_file(value, box.active.key, box.cells), box.cells, ids)
    elif isinstance(value, Formula):
        values = value(box.origin + (lattice_index(ids, box.cells) + 0.5) * box.spacing)
    else:
        values = np.full(len(ids), value)
    if not np.isfinite(values).all() or not values.any():
        raise InputError(
            "mesh.active: it must be finite, and not 0 in at least one cell; correct it"
        )
    return values != 0
