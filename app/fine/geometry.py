"""The mesh of a case, with the names of its sides and regions."""

from dataclasses import dataclass, field, replace

import numpy as np
from mpi4py import MPI

from app.case.fields import file_fields, load_raster
from app.case.mesh import load_gmsh
from app.case.model import Case, MeshFile
from app.errors import agreed
from app.fine.survey import placement_notices, survey
from meshes.arrays import Floats, Integers, Mask
from meshes.box import create_box_domain, create_masked_domain
from meshes.domain import Domain
from meshes.fields import FieldFile
from meshes.grid import Grid
from meshes.partition import connected_labels, divide, metis_labels, ranked_positions
from meshes.sides import box_sides, matching_facets


@dataclass(frozen=True, eq=False)
class Geometry:
    domain: Domain
    grid: Grid | None  # of a box, whose cell ids are places in it
    sides: dict[str, Integers]  # local facets
    regions: dict[str, Mask] = field(default_factory=dict)  # of local cells
    inactive: int = 0
    notices: list[str] = field(default_factory=list)  # the same on all ranks
    # Initial values and sources are sampled again for a comparison, when the files are let go.
    nodal_files: dict[FieldFile, Floats] = field(default_factory=dict)

    @property
    def is_regular(self) -> bool:
        return self.grid is not None and not self.inactive


def create_geometry(comm: MPI.Intracomm, case: Case, checking: bool = False) -> Geometry:
    """`checking` says that no run follows."""
    mesh, blocks, found = case.mesh, case.multiscale.blocks, survey(comm, case, checking)
    if isinstance(mesh, MeshFile):
        assert isinstance(blocks, int)
        geometry = _from_gmsh(comm, mesh, blocks)
        return replace(geometry, notices=found.notices + _misplaced(case, geometry.domain))
    assert isinstance(blocks, tuple)
    if found.active is None:
        domain, inactive = create_box_domain(comm, mesh, blocks), 0
    else:
        domain = create_masked_domain(comm, mesh, blocks, found.active)
        inactive = int(np.sum(~found.active))
    return Geometry(domain, mesh, box_sides(domain, mesh), {}, inactive, found.notices)


def _misplaced(case: Case, domain: Domain) -> list[str]:
    notices = []
    with agreed(domain.comm):
        for key, source in file_fields(case):
            if source.resample:
                raster = load_raster(source, key, None, domain.dimension)
                notices += placement_notices(source, raster, *domain.bounds)
    return list(dict.fromkeys(notices))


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
