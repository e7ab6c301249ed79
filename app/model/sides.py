"""The boundary, divided into sides with one condition each."""

from dataclasses import dataclass

import numpy as np

from app.case import schema
from app.model.geometry import Geometry
from app.runtime.arrays import Integers
from app.runtime.errors import InputError, suggest

_UNNAMED = "other"  # the side made of the rim of inactive cells, or of facets in no Gmsh group
_NO_FLUX = schema.Condition(schema.NO_FLUX, None)


@dataclass(frozen=True, eq=False)
class Side:
    """A part of the boundary. Facets and nodes are those of this rank's partition."""

    name: str
    covered: bool  # by the name "all"
    conditions: dict[str, schema.Condition]  # by scenario; all are of one kind
    facets: Integers
    nodes: Integers
    data_nodes: Integers  # those that take its data: at a corner, the first given value holds

    @property
    def kind(self) -> str:
        return self.conditions[""].kind


def divide_boundary(geometry: Geometry, case: schema.Case) -> tuple[Side, ...]:
    """The sides that have facets. One that the case names stays whole."""
    partition, groups, parts = geometry.partition, geometry.sides, _side_facets(geometry, case)
    # Only the order of the given values means anything; the rest must not depend on the case's.
    first = [name for name, own in case.boundary.items() if own.kind == schema.VALUE]
    sides, given = [], np.empty(0, np.int64)
    for name in dict.fromkeys([*first, *groups, _UNNAMED]):
        if name not in parts or not partition.comm.allreduce(len(parts[name])):
            continue
        covered = (name != _UNNAMED or geometry.grid is None) and schema.ALL_SIDES not in groups
        conditions = {run.name: _condition(run.boundary, name, covered) for run in case.runs}
        nodes = data_nodes = partition.nodes_on(parts[name])
        if conditions[""].kind == schema.VALUE:
            data_nodes, given = np.setdiff1d(nodes, given), np.union1d(nodes, given)
        sides.append(Side(name, covered, conditions, parts[name], nodes, data_nodes))
    return tuple(sides)


def given_nodes(sides: tuple[Side, ...]) -> Integers:
    """The nodes of the partition at which u is given."""
    given = [side.data_nodes for side in sides if side.kind == schema.VALUE]
    return np.concatenate([np.empty(0, np.int64), *given])


def _side_facets(geometry: Geometry, case: schema.Case) -> dict[str, Integers]:
    """Groups that the case names come first, and the others keep what is left of them."""
    comm, groups = geometry.partition.comm, geometry.sides
    asked = _named_sides(case, [*groups, *[_UNNAMED] * (not geometry.is_regular)])
    left, parts = geometry.partition.exterior, {}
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
    for name, field in case.darcy.head.items() if case.darcy else ():
        asked.setdefault(name, field.key)
    for name, key in asked.items():
        if name not in (known := [*sides, schema.ALL_SIDES]):
            raise InputError(f"{key}: the mesh has no such side; {suggest(name, known)}")
    return asked


def _condition(given: dict[str, schema.Condition], name: str, covered: bool) -> schema.Condition:
    return given.get(name) or (given.get(schema.ALL_SIDES, _NO_FLUX) if covered else _NO_FLUX)
