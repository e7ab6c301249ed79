"""The blocks and layers of a large mesh, where the case leaves them open, from a model of the cost.

Costs are seconds on one nominal core, so the choice is the same on any machine and any ranks.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from app.case import schema
from app.case.multiscale import CELLS_PER_BLOCK_SIDE, usual_count, usual_modes

_CHEAP = 10.0  # up to this for 100 steps, a mesh keeps the published space
# The entries for 1D are estimates; the others come from the benchmarks.
_FUNCTIONS = {1: 1200, 2: 2400, 3: 3500}  # so many gave errors of a few per cent
_SIDES = {1: range(10, 1001, 10), 2: range(10, 65), 3: range(5, 13)}  # cells along a block
_LAYERS = {1: 4, 2: 3, 3: 2}  # more did not lower those errors
_DENSE_UP_TO = 4000  # functions
_USUAL_STEPS = 200  # where trials will choose them
_REUSED = 1000, 10  # the steps and scenarios that a saved basis is planned for


@dataclass(frozen=True)
class Job:
    """What the cost depends on, besides the space."""

    cells: tuple[float, ...]  # along each axis; a Gmsh mesh counts as a square or a cube
    modes: int  # per block
    steps: int
    scenarios: int

    @property
    def dimension(self) -> int:
        return len(self.cells)

    def blocks(self, side: int) -> tuple[int, ...]:
        """Those of about this many cells along each axis."""
        return tuple(max(1, round(count / side)) for count in self.cells)

    def fine_cost(self) -> float:
        """Of the whole job on the fine mesh."""
        per_step = 1.5e-7 if self.dimension < 3 else 1.5e-6
        return math.prod(self.cells) * (2e-5 + per_step * self.steps * self.scenarios)

    def offline_cost(self, blocks: tuple[float, ...], layers: int) -> float:
        """Per block: its eigenproblems, its patch's widest separator, and its coarse matrices."""
        side, widths = np.divide(self.cells, blocks), _widths(blocks, layers)
        nodes, functions = np.prod(side + 1), self.modes * widths.prod()
        skeleton = nodes - np.prod(np.maximum(side - 1, 0))
        separator = 2 * np.sort(side * widths + 1)[:-1].prod()
        own = 5e-3 + nodes * (4e-6 if self.dimension < 3 else 1.5e-5) + 1e-10 * separator**3
        own += 2.5e-10 * nodes * skeleton * min(skeleton, functions)
        own += functions**2 * (8e-9 + 1.5e-10 * skeleton)
        return float(math.prod(blocks) * own)

    def online_cost(self, blocks: tuple[float, ...], layers: int) -> float:
        """Of the factorisations and the steps. A row has the functions of twice the layers."""
        size, columns = self.modes * math.prod(blocks), 1 + self.scenarios / 10
        if size <= _DENSE_UP_TO:
            return 2e-10 * size**3 + 1.5e-9 * size**2 * self.steps * columns
        row = self.modes * _widths(blocks, 2 * layers).prod()
        band = min(size, 2 * layers * size / max(blocks))
        step = 3e-9 * size * (row + band) * columns
        return float(size * (1.5e-10 * band**2 + 1.5e-6 * row) + self.steps * step)

    def cost(self, blocks: tuple[float, ...], layers: int) -> float:
        """Of the whole job on a coarse space."""
        return self.offline_cost(blocks, layers) + self.online_cost(blocks, layers)


def _widths(blocks: tuple[float, ...], layers: int) -> np.ndarray:
    """The blocks that a patch has along each axis, on average."""
    reach = np.minimum(layers, np.subtract(blocks, 1))
    return 2 * reach + 1 - reach * (reach + 1) / blocks


def with_space_size(case: schema.Case) -> schema.Case:
    """The case with the cheapest space that has enough functions, unless the published is cheap.

    A case that names any part of its space, or is cheap, gets no fine corrections unasked.
    """
    settings, job, left = case.multiscale, _job(case), case.left_open
    methods = case.solve.methods or (schema.FINE,) * bool(case.solve.tolerance)
    layers = settings.layers
    published = Job(job.cells, usual_modes(case.mesh) + 3, 100, 1)
    is_large = (
        methods != (schema.FINE,)
        and math.prod(job.cells) < 1e15  # or it is refused for its size
        and published.cost(published.blocks(CELLS_PER_BLOCK_SIDE), 4) > _CHEAP
    )
    is_free = is_large and len(left) == 4
    if not is_free and not case.solve.tolerance:
        settings = replace(settings, corrections=settings.corrections or 0)
    if is_large and "layers" in left:
        layers = _LAYERS[job.dimension]
    if is_large and "blocks" in left:
        blocks = _cheapest(job, layers)
        if is_free and job.dimension == 3 and job.offline_cost(blocks, layers) > job.fine_cost():
            blocks, layers = _cheapest(job, 1), 1  # the corrections make up for it
        if isinstance(case.mesh, schema.Box):
            settings = replace(settings, blocks=blocks)
        else:
            settings = replace(
                settings, blocks=max(1, min(math.prod(blocks), case.mesh.cells // 2))
            )
    return replace(case, multiscale=replace(settings, layers=layers))


def _cheapest(job: Job, layers: int) -> tuple[int, ...]:
    lattices = [job.blocks(side) for side in _SIDES[job.dimension]]
    wanted = min(_FUNCTIONS[job.dimension] / job.modes, math.prod(lattices[0]))
    enough = (blocks for blocks in lattices if math.prod(blocks) >= wanted)
    return min(enough, key=lambda blocks: job.cost(blocks, layers))


def _job(case: schema.Case) -> Job:
    mesh, settings, parts = case.mesh, case.multiscale, schema.parts_of(case.mesh)
    if isinstance(mesh, schema.Box):
        cells = tuple(map(float, mesh.cut_cells()))
    else:
        cells = (parts * mesh.nodes ** (1 / mesh.dimension),) * mesh.dimension
    counts = settings.implicit_modes or usual_modes(mesh), settings.explicit_modes
    modes = sum(map(usual_count, counts))
    step = case.time.step
    steps = _USUAL_STEPS if isinstance(step, str) else math.ceil(case.time.end / step)
    return Job(cells, modes, *(_REUSED if settings.cache else (steps, len(case.runs))))
