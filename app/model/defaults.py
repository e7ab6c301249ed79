"""The defaults that need the cells: the method, the size of its coarse space, and its order."""

import statistics
from dataclasses import dataclass, replace

from app.case import schema
from app.case.multiscale import usual_modes
from app.model.geometry import Geometry
from app.model.medium import Medium
from app.model.sides import Side, given_nodes

_FUNCTIONS = 1200  # a coarse space of this size is still cheap
MOST_MODES = 100  # per block


@dataclass(frozen=True)
class EarlierDefaults:
    """What a stopped run took. It resumes with these, whatever the defaults are now."""

    first_mesh_rules: bool
    methods: tuple[str, ...]
    implicit_modes: int | str
    order: int
    parts: int  # of `mesh.refine`


def with_defaults(
    case: schema.Case,
    medium: Medium,
    geometry: Geometry,
    sides: tuple[Side, ...],
    earlier: EarlierDefaults | None = None,
) -> schema.Case:
    """The case with its methods, its modes and its order.

    The paper's few modes and its order 1 are made for a large mesh. So where the case leaves both
    the method and the space open, a small mesh gets as many modes as are cheap. If the step is
    open too, it gets order 2, which needs far fewer steps.

    A tolerance gets `fine`: a coarse space is known to meet it only by a fine solve beside it.
    """
    settings, methods, order = case.multiscale, case.solve.methods, case.time.order
    first = settings.implicit_modes
    if earlier:
        first, order = first or earlier.implicit_modes, order or earlier.order
        methods = methods or (earlier.methods if len(earlier.methods) == 1 else ())
    if case.solve.tolerance:
        methods, order = methods or (schema.FINE,), 2
    is_open, first = not methods and not first, first or usual_modes(case.mesh)
    if not methods:
        methods = (schema.FINE if medium.is_degenerate() else schema.PARTIALLY_EXPLICIT,)
    if is_open:
        assert isinstance(first, int) and isinstance(settings.explicit_modes, int)
        blocks, room = blocks_and_modes(geometry, sides)
        is_small = _FUNCTIONS // blocks > first + settings.explicit_modes
        if is_small and case.time.step == schema.AUTO and not case.solve.petsc:
            order = order or 2
        if schema.FINE not in methods:
            first = max(
                first, min(_FUNCTIONS // blocks, MOST_MODES, room) - settings.explicit_modes
            )
            methods = methods if room >= first + settings.explicit_modes else (schema.FINE,)
    # Order 1 would damp the waves of a term without decay.
    order = order or (1 if all(term.decay for term in case.memory) else 2)
    return replace(
        case,
        time=replace(case.time, order=order),
        multiscale=replace(settings, implicit_modes=first),
        solve=replace(case.solve, methods=methods),
    )


def blocks_and_modes(geometry: Geometry, sides: tuple[Side, ...]) -> tuple[int, int]:
    """The number of blocks, and of the modes that each can give.

    Each mode is a constraint, which the inner nodes of its block must be free to meet. Among
    blocks of uneven shape a small one keeps what it can give, if most can give all.
    """
    inner = geometry.partition.inner_node_counts(given_nodes(sides))
    alike = geometry.is_regular or not min(inner)
    return len(inner), min(inner) if alike else statistics.median_low(inner)
