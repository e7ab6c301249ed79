"""The boundary, divided into sides with one condition each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import ufl

from app.case import model
from app.errors import InputError
from app.fine.geometry import Geometry
from app.fine.medium import flow_function
from app.fine.refusals import UNNAMED, named_sides, side_absent
from forms import boundary as forms
from meshes.arrays import Floats, Integers, Mask
from meshes.domain import Domain
from meshes.sides import exterior_facets, side_measure

_NO_FLUX = model.Condition(model.NO_FLUX, None)


@dataclass(frozen=True, eq=False)
class Side:
    name: str
    measure: ufl.Measure
    conditions: tuple[model.Condition, ...]  # per scenario; all are of one kind
    covered: bool  # by the name "all"

    @property
    def kind(self) -> str:
        return self.conditions[0].kind


@dataclass(frozen=True, eq=False)
class Boundary:
    """Its arrays have one row per side and one column per owned boundary node."""

    domain: Domain
    sides: tuple[Side, ...]
    nodes: Integers
    areas: Floats

    def of_kind(self, *kinds: str) -> list[int]:
        return [number for number, side in enumerate(self.sides) if side.kind in kinds]

    @cached_property
    def holders(self) -> Integers:
        """The side whose value each node takes, or −1. At a corner the first one holds."""
        holders = np.full(len(self.nodes), -1)
        for number in reversed(self.of_kind(model.VALUE)):
            holders[self.areas[number] > 0] = number
        return holders

    @cached_property
    def given(self) -> Mask:
        return self.spread(self.holders >= 0)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """From the boundary nodes to all owned nodes."""
        result = np.zeros((self.domain.owned_count, *values.shape[1:]), values.dtype)
        result[self.nodes] = values
        return result

    def outflows(self, velocity: Floats, walls: frozenset[str]) -> tuple[Floats, Floats]:
        """The flow out at each node of each side, and at each owned node what divergence adds.

        They sum to the column sums of the convection matrix, so the mass budget closes.
        """
        domain, test = self.domain, ufl.TestFunction(self.domain.space)
        if not domain.comm.allreduce(int(velocity.any())):
            return np.zeros_like(self.areas), np.zeros(domain.owned_count)
        flow = flow_function(domain, velocity)
        rest = domain.integrate(forms.weak_outflow(flow, test))
        crossed = np.array([side.name not in walls for side in self.sides])[:, None]
        found = [domain.integrate(forms.outflow(flow, test, side.measure)) for side in self.sides]
        through = np.array([flux[self.nodes] for flux in found]) * crossed
        # A flow along a side has no share in the difference, which is of the order of the cells.
        weights = np.abs(through)
        shares = weights / np.maximum(weights.sum(axis=0), 1e-300)
        through += shares * (rest[self.nodes] - through.sum(axis=0))
        rest[self.nodes] -= through.sum(axis=0)
        return through, rest


def divide_boundary(geometry: Geometry, case: model.Case) -> Boundary:
    """A side that the case names stays whole; other groups keep what is left of them."""
    domain, groups = geometry.domain, geometry.sides
    asked = named_sides(case, [*groups, *[UNNAMED] * (not geometry.is_regular)])
    left, parts = exterior_facets(domain), {}
    for name in dict.fromkeys([*(name for name in asked if name in groups), *groups]):
        parts[name] = np.intersect1d(left, groups[name])
        left = np.setdiff1d(left, parts[name])
        if name in asked:
            _check_whole(domain, asked[name], len(parts[name]), len(groups[name]))
    parts[UNNAMED] = np.union1d(left, parts.get(UNNAMED, left))
    if UNNAMED in asked:
        _check_whole(domain, asked[UNNAMED], len(parts[UNNAMED]), len(parts[UNNAMED]))

    sides = []
    # Only the order of the given values means anything; the rest must not depend on the case's.
    held = [
        name for name, own in case.boundary.items() if name in parts and own.kind == model.VALUE
    ]
    for name in dict.fromkeys([*held, *groups, UNNAMED]):
        if domain.comm.allreduce(len(facets := parts[name])):
            outer = name != UNNAMED or geometry.grid is None
            covered = outer and model.ALL_SIDES not in groups
            conditions = tuple(_condition(run.boundary, name, covered) for run in case.runs)
            sides.append(Side(name, side_measure(domain, facets), conditions, covered))
    test = ufl.TestFunction(domain.space)
    areas = np.array([domain.integrate(forms.area(test, side.measure)) for side in sides])
    # A facet's quadrature leaves rounding errors on the other nodes of its cell.
    areas[areas < 1e-12 * areas.max(axis=1, initial=0)[:, None]] = 0
    nodes = np.flatnonzero(areas.any(axis=0))
    return Boundary(domain, tuple(sides), nodes, areas[:, nodes])


def _condition(given: dict[str, model.Condition], name: str, covered: bool) -> model.Condition:
    return given.get(name) or (given.get(model.ALL_SIDES, _NO_FLUX) if covered else _NO_FLUX)


def _check_whole(domain: Domain, key: str, kept: int, named: int) -> None:
    if not domain.comm.allreduce(named):
        raise side_absent(key)
    if domain.comm.allreduce(named - kept):
        raise InputError(f"{key}: it overlaps another side that the case names; keep one of them")
