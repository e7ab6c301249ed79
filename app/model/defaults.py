"""The defaults that need the cells: the method, the size of its coarse space, and its order."""

import statistics
from dataclasses import dataclass, replace

import numpy as np

from app.case import schema
from app.case.multiscale import usual_count, usual_modes
from app.model.geometry import Geometry
from app.model.medium import Medium, cell_means, eigenvalues
from app.model.sides import Side, given_nodes

_FUNCTIONS = 1200  # a coarse space of this size is still cheap
_MOST_MODES = 100  # per block
_CORRECTIONS, _ALL_CORRECTIONS = 8, 32  # per scenario, and for all together
MOST_CORRECTIONS = 2500  # for all scenarios together, however they are asked for
_STEPS_PER_CORRECTION = 10
_UNMIXED, _UNMIXED_SHARE = 1 / 4, 0.1  # of a block's width, and of the cells


@dataclass(frozen=True)
class EarlierDefaults:
    """What a stopped run took. It resumes with these, whatever the defaults are now."""

    first_mesh_rules: bool
    methods: tuple[str, ...]
    implicit_modes: int | str
    order: int
    parts: int  # of `mesh.refine`
    blocks: tuple[int, ...] | int | None  # None for those that suit a small mesh
    layers: int | None
    corrections: int
    graded: bool


def with_earlier_space(case: schema.Case, earlier: EarlierDefaults) -> schema.Case:
    """The case with a stopped run's cells, blocks, layers and corrections, if they are open."""
    if isinstance(case.mesh, schema.Box) and case.mesh.graded_by_file and not earlier.graded:
        case = replace(case, mesh=replace(case.mesh, widths=None))
    settings, left = case.multiscale, case.left_open
    # Blocks for another kind of mesh are left, and the resume is refused later.
    fits = np.shape(earlier.blocks or 0) == np.shape(settings.blocks)
    if "blocks" in left and earlier.blocks and fits:
        settings = replace(settings, blocks=earlier.blocks)
    if "layers" in left and earlier.layers:
        settings = replace(settings, layers=earlier.layers)
    if settings.corrections is None:
        settings = replace(settings, corrections=earlier.corrections)
    return replace(case, multiscale=settings)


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
    if _is_unlike_the_papers(case):
        methods, order = methods or (schema.FINE,), order or 2
    if case.solve.tolerance:
        methods, order = methods or (schema.FINE,), 2
    is_named = case.solve.tolerance and methods != (schema.FINE,)
    is_open, first = not first and (is_named or not methods), first or usual_modes(case.mesh)
    if not methods:
        methods = (schema.FINE if medium.is_degenerate() else schema.PARTIALLY_EXPLICIT,)
    if is_open:
        assert isinstance(first, int)
        second = usual_count(settings.explicit_modes)
        blocks, room = blocks_and_modes(geometry, sides)
        is_small = _FUNCTIONS // blocks > first + second
        if is_small and case.time.step == schema.AUTO and not case.solve.petsc:
            order = order or 2
        if is_named or schema.FINE not in methods:
            first = max(first, min(_FUNCTIONS // blocks, _MOST_MODES, room) - second)
        if not is_named and room < first + second:
            methods = (schema.FINE,)
    if settings.corrections is None and not case.solve.tolerance:
        settings = replace(settings, corrections=_corrections(case, medium, geometry))
    # Order 1 would damp the waves of a term without decay.
    order = order or (1 if all(term.decay for term in case.memory) else 2)
    return replace(
        case,
        time=replace(case.time, order=order),
        multiscale=replace(settings, implicit_modes=first),
        solve=replace(case.solve, methods=methods),
    )


def _is_unlike_the_papers(case: schema.Case) -> bool:
    """Whether it has what the paper's few modes and its order 1 do not serve."""
    releases = any(run.release for run in case.runs)
    spreading = case.immobile or case.transport.dispersivity
    return bool(case.modflow or case.well or releases or case.held or spreading)


def _corrections(case: schema.Case, medium: Medium, geometry: Geometry) -> int:
    """A few, if the patches are narrow, or if detail within the blocks outlasts the run."""
    end, step, partition = case.time.end, case.time.step, geometry.partition
    count = min(_CORRECTIONS, _ALL_CORRECTIONS // len(case.runs))
    if not isinstance(step, str):
        count = min(count, round(end / step) // _STEPS_PER_CORRECTION)
    if case.multiscale.layers > 1:
        parts = [term.kappa * (end / (1 + end * term.decay)) for term in medium.terms]
        spread = np.sqrt(end * np.abs(eigenvalues(medium.summed([medium.diffusion, *parts]))))
        carried = end * np.linalg.norm(cell_means(medium.velocity), axis=1)
        volume = np.ptp(partition.bounds, axis=0).prod() / len(partition.block_positions)
        unmixed = spread[:, 0] + carried < _UNMIXED * volume ** (1 / partition.cells.dimension)
        slow, cells = medium.comm.allreduce(np.array([unmixed.sum(), len(unmixed)]))
        if slow <= _UNMIXED_SHARE * cells:
            return 0
    return count if count > 1 else 0


def blocks_and_modes(geometry: Geometry, sides: tuple[Side, ...]) -> tuple[int, int]:
    """The number of blocks, and of the modes that each can give.

    Each mode is a constraint, which the inner nodes of its block must be free to meet. Among
    blocks of uneven shape a small one keeps what it can give, if most can give all.
    """
    inner = geometry.partition.inner_node_counts(given_nodes(sides))
    alike = (geometry.is_regular and not any(side.is_zone for side in sides)) or not min(inner)
    return len(inner), min(inner) if alike else statistics.median_low(inner)
