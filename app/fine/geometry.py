"""The mesh of a case, with the names of its sides and regions."""

from dataclasses import dataclass

from mpi4py import MPI

from app.case.model import Case
from meshes.arrays import Integers
from meshes.box import create_box_domain
from meshes.domain import Domain
from meshes.grid import Grid
from meshes.sides import box_sides


@dataclass(frozen=True, eq=False)
class Geometry:
    domain: Domain
    grid: Grid
    sides: dict[str, Integers]  # local facets


def create_geometry(comm: MPI.Intracomm, case: Case) -> Geometry:
    domain = create_box_domain(comm, case.mesh, case.multiscale.blocks)
    return Geometry(domain, case.mesh, box_sides(domain, case.mesh))
