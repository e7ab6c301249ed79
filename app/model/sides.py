"""The boundary, divided into sides with one condition each."""

from dataclasses import dataclass, replace

import numpy as np

from app.case import schema
from app.model.geometry import Geometry
from app.model.mesh_repair import START_AFRESH
from app.model.sampling import FieldSampler
from app.runtime.arrays import Integers, Mask
from app.runtime.display import Notice
from app.runtime.errors import InputError, suggest
from meshes.sides import InnerFacets

_UNNAMED = "other"  # the side made of the rim of inactive cells, or of facets in no Gmsh group


@dataclass(frozen=True, eq=False)
class Side:
    """A part of the boundary, a line or surface inside, or a held zone, on this rank."""

    name: str
    covered: bool  # by the name "all"
    conditions: dict[str, schema.Condition]  # by scenario; all are of one kind
    facets: Integers  # one face of each
    nodes: Integers
    data_nodes: Integers  # those that take its data: at a corner, the first given value holds
    inner_faces: Integers | None = None  # those not in `facets`, if any rank has inner facets
    cells: Mask | None = None  # of a held zone, which has no facets

    @property
    def is_zone(self) -> bool:
        return self.cells is not None

    @property
    def kind(self) -> str:
        return self.conditions[""].kind


def divide_boundary(geometry: Geometry, case: schema.Case, notice: Notice) -> tuple[Side, ...]:
    """The sides that have facets. One that the case names stays whole."""
    partition, groups = geometry.partition, geometry.sides
    asked = _named_sides(case, [*groups, *[_UNNAMED] * (not geometry.is_regular)])
    inner = {
        name: geometry.inner[name]
        for name, key in asked.items()
        if name in geometry.inner and _acts_inside(geometry, case, name, key, notice)
    }
    parts = _side_facets(geometry, asked, inner)
    # Only the order of the given values means anything; the rest must not depend on the case's.
    first = [name for name, own in case.boundary.items() if own.kind == schema.VALUE]
    sides, given = [], np.empty(0, np.int64)
    for name in dict.fromkeys([*first, *groups, _UNNAMED]):
        if name not in parts or not partition.comm.allreduce(len(parts[name])):
            continue
        covered = (name != _UNNAMED or geometry.grid is None) and schema.ALL_SIDES not in groups
        if name in inner:  # "all" stands for the boundary only
            covered &= partition.comm.allreduce(len(groups[name])) > 0
        usual = case.usual_condition
        conditions = {
            run.name: _condition(run.boundary, name, covered) or usual for run in case.runs
        }
        nodes = data_nodes = partition.nodes_on(parts[name])
        if conditions[""].kind == schema.VALUE:
            data_nodes, given = np.setdiff1d(nodes, given), np.union1d(nodes, given)
        facets, faces = parts[name], inner[name].second if name in inner else None
        if faces is not None and conditions[""].kind == schema.OPEN:  # no wave leaves inside
            facets, faces = groups[name], np.union1d(inner[name].first, faces)
        sides.append(Side(name, covered, conditions, facets, nodes, data_nodes, faces))
    return tuple(sides)


def with_held_zones(
    sides: tuple[Side, ...], case: schema.Case, sampler: FieldSampler
) -> tuple[Side, ...]:
    """These sides, then a side with given values for each zone. Where they meet, a zone holds."""
    partition, zones, none = sampler.geometry.partition, [], np.empty(0, np.int64)
    faces, given = len(partition.cells.facet_corners), none
    for place, held in enumerate(case.held):
        cells = sampler.at_cells(held.over) != 0
        if not partition.comm.allreduce(int(cells.any())):
            raise InputError(
                f"{held.over.key}: it is 0 at the centre of every active cell; check its place, "
                "widen it to a cell, or use a finer mesh"
            )
        nodes = partition.nodes_on(np.flatnonzero(cells.repeat(faces)))
        conditions = {run.name: schema.Condition(schema.VALUE, held.value) for run in case.runs}
        own, given = np.setdiff1d(nodes, given), np.union1d(nodes, given)
        zones.append(Side(f"held.{place}", False, conditions, none, nodes, own, cells=cells))
    kept = (
        replace(side, data_nodes=np.setdiff1d(side.data_nodes, given))
        if zones and side.kind == schema.VALUE
        else side
        for side in sides
    )
    return (*kept, *zones)


def given_nodes(sides: tuple[Side, ...]) -> Integers:
    """The nodes of the partition at which u is given."""
    given = [side.data_nodes for side in sides if side.kind == schema.VALUE]
    return np.concatenate([np.empty(0, np.int64), *given])


def _acts_inside(
    geometry: Geometry, case: schema.Case, name: str, key: str, notice: Notice
) -> bool:
    """Whether a Gmsh group has inner facets that take data. What is left out of it gets a word."""
    comm = geometry.partition.comm
    outer, inner = (
        comm.allreduce(len(part)) for part in (geometry.sides[name], geometry.inner[name].first)
    )
    if strays := geometry.strays[name]:
        fault = f"{key}: {strays} of this group's elements are not on the edge or face of any cell"
        cure = 'embed an inner curve or surface in Gmsh, with "In Surface" or "In Volume"'
        if not outer + inner:
            raise InputError(f"{fault}; {cure}")
        notice(f"{fault}, and are left out; {cure}")
    if not inner:
        return False
    heads = case.darcy.sides if case.darcy else {}
    has_data = any(run.boundary[name].data for run in case.runs if name in run.boundary)
    fact = f"{key}: {inner} of this group's facets are inside the mesh"
    if not has_data and name not in heads:
        fault = (
            f'{fact}, where "{case.boundary[name].kind}" has no effect; give them a value, a flux '
            "or a head, or cut a slit there to make a wall or an outlet"
        )
        if not outer:
            raise InputError(fault)
        notice(fault)
        return False
    if geometry.first_rules and outer:
        notice(f"{fact}, and the checkpoint's run left them out; {START_AFRESH}")
        return False
    for_all = case.boundary.get(schema.ALL_SIDES)
    by_all = {
        "boundary": name not in case.boundary and for_all and for_all.data,
        "darcy.head": name not in heads and schema.ALL_SIDES in heads,
    }
    for table in filter(by_all.get, by_all) if outer else ():
        notice(f"{fact}, and take {table}.all too; if they must not, make them a group apart")
    return True


def _side_facets(
    geometry: Geometry, asked: dict[str, str], inner: dict[str, InnerFacets]
) -> dict[str, Integers]:
    """Groups that the case names come first, and the others keep what is left of them."""
    comm, groups = geometry.partition.comm, dict(geometry.sides)
    left, parts = geometry.partition.exterior, {}
    for name, own in inner.items():
        groups[name], left = np.union1d(groups[name], own.first), np.union1d(left, own.first)
    for name in dict.fromkeys([*(name for name in asked if name in groups), *groups]):
        parts[name] = np.intersect1d(left, groups[name])
        left = np.setdiff1d(left, parts[name])
    parts[_UNNAMED] = np.union1d(left, parts.get(_UNNAMED, left))
    for name, key in asked.items():
        whole = groups.get(name, parts.get(name))
        if whole is not None and not comm.allreduce(len(whole)):
            raise InputError(
                f"{key}: this side is not on the boundary of the active cells; remove the key"
            )
        if whole is not None and comm.allreduce(len(np.setdiff1d(whole, parts[name]))):
            raise InputError(
                f"{key}: it overlaps another side that the case names; keep one of them"
            )
    return parts


def _named_sides(case: schema.Case, sides: list[str]) -> dict[str, str]:
    """The sides that the case names, its own first, each with the key that does."""
    asked: dict[str, str] = {}
    for number, run in enumerate(case.runs):
        for name in run.boundary:
            asked.setdefault(name, f"scenario.{number - 1}." * bool(number) + f"boundary.{name}")
    for name, field in case.darcy.sides.items() if case.darcy else ():
        asked.setdefault(name, field.key)
    for name, key in asked.items():
        if name not in (known := [*sides, schema.ALL_SIDES]):
            cure = suggest(name, known)
            if sides == [_UNNAMED]:
                cure += ", or give it physical groups (format 2.2 loses them under Mesh.SaveAll)"
            raise InputError(f"{key}: the mesh has no such side; {cure}")
    return asked


def _condition(
    given: dict[str, schema.Condition], name: str, covered: bool
) -> schema.Condition | None:
    return given.get(name) or (given.get(schema.ALL_SIDES) if covered else None)
