"""Where wells, releases and probes are, as weights on the nodes that sum to 1."""

from dataclasses import dataclass

import numpy as np

from app.case import schema
from app.model.aquifer import Aquifer
from app.model.flow_places import check_releases, on_mesh
from app.model.medium import as_matrices
from app.model.modflow import flow_cells
from app.model.moments import factor_of, moments
from app.model.sampling import FieldSampler
from app.runtime.arrays import Floats
from app.runtime.errors import InputError
from meshes.points import PointWeights, levels_above, point_weights, summed_weights

_PER_INTERVAL = 4  # points along a screen between two levels of a Gmsh mesh
_ROUNDING = 1e-7  # of the mesh's height

type ReleasePlace = tuple[float, ...] | str  # its point, the key of its field, or its cell


@dataclass(frozen=True, eq=False)
class Places:
    """Those of a case."""

    probes: dict[str, PointWeights]  # but for those on a side
    wells: list[PointWeights]
    releases: dict[ReleasePlace, PointWeights]  # of all scenarios


def place_of(release: schema.Release) -> ReleasePlace:
    """What tells a release's place from others."""
    return release.over.key if release.over else release.at or f"cell {release.cell}"


def locate(case: schema.Case, sampler: FieldSampler, aquifer: Aquifer | None) -> Places:
    """Refuse whatever lies outside the active cells."""
    thickness = aquifer.thickness if aquifer else np.ones(len(sampler.centres))
    probes = {
        name: _probe(case, sampler, probe, f"output.probes.{name}", aquifer)
        for name, probe in case.output.probes.items()
        if not probe.side and not probe.package
    }
    releases = {}
    if case.modflow:
        check_releases(case, sampler, thickness)
    for number, run in enumerate(case.runs):
        for place, own in enumerate(run.release):
            if (known := place_of(own)) in releases:
                continue
            if own.over:
                releases[known] = _region(sampler, own.over, thickness)
            elif own.cell:
                releases[known] = _cell(case, sampler, own.cell, thickness, "")
            elif own.at:
                key = f"scenario.{number - 1}." * bool(number) + f"release.{place}.at"
                releases[known] = _point(sampler, on_mesh(case, own.at, key), key, "release")
    return Places(probes, _wells(case, sampler), releases)


def _cell(
    case: schema.Case, sampler: FieldSampler, cell: tuple[int, ...], density: Floats, key: str
) -> PointWeights:
    assert case.modflow
    inside = flow_cells(sampler.geometry) == case.modflow.flow.grid.number(cell)
    corners = sampler.geometry.partition.cells.corners[inside]  # of parts that are all alike
    found = corners.ravel(), density[inside].repeat(corners.shape[1])
    return _normalised(sampler, found, f"{key}: there is no immobile water in {list(cell)}")


def _probe(
    case: schema.Case, sampler: FieldSampler, probe: schema.Probe, key: str, aquifer: Aquifer | None
) -> PointWeights:
    water = np.ones(len(sampler.centres))
    if aquifer:
        water = aquifer.immobile_porosity if probe.immobile else aquifer.porosity
        water = aquifer.thickness * water
    if probe.over:
        return _region(sampler, probe.over, water, "immobile water" if probe.immobile else "")
    if probe.cell:
        return _cell(case, sampler, probe.cell, water, key)
    assert probe.at
    found = _point(sampler, point := on_mesh(case, probe.at, key), key, "probe")
    if not probe.immobile:
        return found
    found = summed_weights(sampler.geometry.partition, np.array([point]), np.ones(1), water)
    return _normalised(sampler, found, f"{key}: there is no immobile water at {list(probe.at)}")


def _wells(case: schema.Case, sampler: FieldSampler) -> list[PointWeights]:
    found, horizontal = [], None
    for place, well in enumerate(case.well):
        if len(well.at) == case.mesh.dimension:
            found.append(_point(sampler, well.at, f"well.{place}.at", "well"))
            continue
        if horizontal is None:
            assert case.darcy
            tensor = as_matrices(sampler.tensor(case.darcy.conductivity), 3)
            horizontal = np.sqrt(np.abs(np.linalg.det(tensor[:, :2, :2])))
        found.append(_screen(sampler, well, f"well.{place}", horizontal))
    return found


def _screen(
    sampler: FieldSampler, well: schema.Well, key: str, conductivity: Floats
) -> PointWeights:
    partition = sampler.geometry.partition
    bottom, top = (corner[2] for corner in partition.bounds)
    low, high = well.screen or (bottom, top)
    if max(bottom - low, high - top) > _ROUNDING * (top - bottom):
        raise InputError(
            f"{key}.screen: it reaches outside the domain, whose z runs from {bottom:.9g} to "
            f"{top:.9g}; give levels between those, not depths"
        )
    levels = np.unique(np.clip([low, high, *levels_above(partition, np.array(well.at))], low, high))
    parts = 1 if sampler.geometry.grid else _PER_INTERVAL
    edges = np.interp(np.arange(parts * (len(levels) - 1) + 1) / parts, range(len(levels)), levels)
    points = np.column_stack([np.tile(well.at, (len(edges) - 1, 1)), (edges[1:] + edges[:-1]) / 2])
    found = summed_weights(partition, points, np.diff(edges), conductivity)
    fault = f"{key}.at: at {list(well.at)} its screen meets no active cell"
    return _normalised(sampler, found, fault)


def _point(sampler: FieldSampler, point: tuple[float, ...], key: str, what: str) -> PointWeights:
    partition = sampler.geometry.partition
    if found := point_weights(partition, np.array([point]))[0]:
        return found
    low, high = (corner.round(9).tolist() for corner in partition.bounds)
    grid = sampler.geometry.grid
    if grid and np.array_equal(np.clip(point, *grid.bounds), point):
        raise InputError(
            f"{key}: {list(point)} is in an inactive cell, outside the domain; move the {what} "
            "into an active one"
        )
    raise InputError(
        f"{key}: {list(point)} is outside the domain, whose active cells "
        f"lie between {low} and {high}; move the {what} inside"
    )


def _region(
    sampler: FieldSampler, field: schema.Field, density: Floats, what: str = ""
) -> PointWeights:
    weights = sampler.cell_data(field)
    sampler.refuse_where(field.key, weights < 0, weights, "it is a weight, so give 0 or more")
    found = moments(sampler, [factor_of(field, sampler), density])
    fault = f"{field.key}: it is 0 in all {what or 'active cells'}"
    return _normalised(sampler, (found[0][found[1] != 0], found[1][found[1] != 0]), fault)


def _normalised(sampler: FieldSampler, found: PointWeights, fault: str) -> PointWeights:
    if not (total := sampler.comm.allreduce(found[1].sum())) > 0:
        raise InputError(f"{fault}; check its place")
    return found[0], found[1] / total
