"""Groups of facets on the boundary of a domain."""

import dolfinx
import numpy as np
import ufl

from meshes.arrays import Integers
from meshes.cells import row_numbers
from meshes.domain import Domain
from meshes.grid import Grid

BOX_SIDES = ("left", "right", "bottom", "top", "front", "back")


def exterior_facets(domain: Domain) -> Integers:
    topology = domain.mesh.topology
    topology.create_connectivity(topology.dim - 1, topology.dim)
    topology.create_connectivity(topology.dim, topology.dim - 1)
    return dolfinx.mesh.exterior_facet_indices(topology)


def facet_geometry(domain: Domain, facets: Integers) -> Integers:
    """The corners of each facet, as rows of the mesh's geometry."""
    return dolfinx.mesh.entities_to_geometry(domain.mesh, domain.dimension - 1, facets)


def box_sides(domain: Domain, grid: Grid) -> dict[str, Integers]:
    facets = exterior_facets(domain)
    centres = domain.mesh.geometry.x[facet_geometry(domain, facets)].mean(axis=1)
    index = (centres[:, : grid.dimension] - grid.origin) / grid.spacing
    planes = [(axis, end) for axis, cells in enumerate(grid.cells) for end in (0, cells)]
    return {
        name: facets[np.abs(index[:, axis] - end) < 0.25]
        for name, (axis, end) in zip(BOX_SIDES, planes, strict=False)
    }


def matching_facets(domain: Domain, groups: dict[str, Integers]) -> dict[str, Integers]:
    """The exterior facets of each group, which is given by the node ids of its facets."""
    facets = exterior_facets(domain)
    ids = np.asarray(domain.mesh.geometry.input_global_indices)[facet_geometry(domain, facets)]
    found = {}
    for name, rows in groups.items():
        numbers = row_numbers(np.vstack([ids.reshape(-1, rows.shape[1]), rows]))
        found[name] = facets[np.isin(numbers[: len(facets)], numbers[len(facets) :])]
    return found


def side_measure(domain: Domain, facets: Integers) -> ufl.Measure:
    """Every side has the same tag, so that all share their compiled forms."""
    marks = np.ones(len(facets), np.int32)
    tags = dolfinx.mesh.meshtags(domain.mesh, domain.dimension - 1, facets.astype(np.int32), marks)
    return ufl.Measure("ds", domain.mesh, subdomain_id=1, subdomain_data=tags)
