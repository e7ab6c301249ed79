"""The defaults that need the cells: the method, and the size of its coarse space."""

import statistics
from dataclasses import dataclass, replace

from app.case import schema
from app.case.multiscale import usual_modes
from app.model.geometry import Geometry
from app.model.medium import Medium
from app.model.sides import Side, given_nodes

_FUNCTIONS = 1200  # a coarse space of this size is still cheap
_MOST_MODES = 100  # per block


@dataclass(frozen=True)
class EarlierDefaults:
    """What a stopped run took. It resumes with these, whatever the defaults are now."""

    first_mesh_rules: bool
    methods: tuple[str, ...]
    implicit_modes: int | str


def with_defaults(
    case: schema.Case,
    medium: Medium,
    geometry: Geometry,
    sides: tuple[Side, ...],
    earlier: EarlierDefaults | None = None,
) -> schema.Case:
    """The case with its methods and its modes.

    A few modes per block are made for a mesh of many blocks. So where the case leaves both the
    method and the space open, a small mesh gets as many as are cheap.
    """
    settings, methods = case.multiscale, case.solve.methods
    first = settings.implicit_modes
    if earlier:
        first = first or earlier.implicit_modes
        methods = methods or (earlier.methods if len(earlier.methods) == 1 else ())
    is_open, first = not methods and not first, first or usual_modes(case.mesh)
    if not methods:
        methods = (schema.FINE if medium.is_degenerate() else schema.PARTIALLY_EXPLICIT,)
    if is_open and schema.FINE not in methods:
        assert isinstance(first, int) and isinstance(settings.explicit_modes, int)
        blocks, room = blocks_and_modes(geometry, sides)
        affordable = min(_FUNCTIONS // blocks, _MOST_MODES, room)
        first = max(first, affordable - settings.explicit_modes)
        if room < first + settings.explicit_modes:
            methods = (schema.FINE,)
    settings = replace(settings, implicit_modes=first)
    return replace(case, multiscale=settings, solve=replace(case.solve, methods=methods))


def blocks_and_modes(geometry: Geometry, sides: tuple[Side, ...]) -> tuple[int, int]:
    """The number of blocks, and of the modes that each can give.

    Each mode is a constraint, which the inner nodes of its block must be free to meet. Among
    blocks of uneven shape a small one keeps what it can give, if most can give all.
    """
    inner = geometry.partition.inner_node_counts(given_nodes(sides))
    alike = geometry.is_regular or not min(inner)
    return len(inner), min(inner) if alike else statistics.median_low(inner)
