"""Fields as images of bounded size, so that no rank needs a whole field to draw it."""

import dolfinx
import numpy as np

from app.runtime.arrays import Floats
from app.runtime.messages import unbounded
from meshes.domain import Domain
from meshes.grid import Grid

_PIXELS = 240  # along each side, about
_OFF_CENTRE = 0.5001  # a slice must not lie in a plane of cell faces


class Slice:
    """The domain, or in 3D a slice across one axis. Images are complete on rank 0.

    Along one axis an image has one row.
    """

    def __init__(self, domain: Domain, grid: Grid | None, across: int, through: Floats) -> None:
        self.domain = domain
        low, high = domain.bounds
        self.axes = [axis for axis in range(domain.dimension) if axis != across]
        self.extent = tuple(end[axis] for axis in self.axes for end in (low, high))
        counts = [_PIXELS, _PIXELS]
        if grid and (grid.widths or domain.dimension == 1):
            counts = [2 * _PIXELS, 2 * _PIXELS] if domain.dimension > 1 else [8 * _PIXELS]
        elif grid:  # whole pixels per cell
            cells = np.round((high - low) / grid.spacing).astype(int)[self.axes]
            counts = np.minimum(cells * -(-_PIXELS // cells), 3 * _PIXELS).tolist()
        self.shape = [*counts, 1][1::-1]
        points = np.zeros((*self.shape, 3))
        for axis, index, count in zip(
            self.axes, np.indices(self.shape)[::-1], counts, strict=False
        ):
            points[..., axis] = low[axis] + (index + 0.5) / count * (high - low)[axis]
        self.title, self._weights = "", None
        if domain.dimension == 3:
            points[..., across] = level = through[across]
            digits = 2 - int(np.log10((high - low)[across]))
            self.title = f"{'xyz'[across]} = {round(level, digits):.10g}"
        if grid:  # DOLFINx's search takes seconds on hexahedra
            ids, weights = grid.locate(points.reshape(-1, 3)[:, : domain.dimension])
            self._pixels, order = (
                np.flatnonzero(np.isin(ids, domain.cell_ids)),
                domain.cell_ids.argsort(),
            )
            self._cells = order[domain.cell_ids.searchsorted(ids[self._pixels], sorter=order)]
            self._weights = weights[self._pixels]
        else:
            self._locate(points.reshape(-1, 3), across)

    def _locate(self, points: Floats, across: int) -> None:
        domain, mesh, candidates = self.domain, self.domain.mesh, self.domain.mesh_cells
        if domain.dimension == 3:
            heights = domain.node_points[domain.cell_nodes, across] - points[0, across]
            candidates = candidates[(heights.min(axis=1) <= 0) & (heights.max(axis=1) >= 0)]
        tree = dolfinx.geometry.bb_tree(mesh, domain.dimension, entities=np.sort(candidates))
        self._pixels, self._cells = np.empty((2, 0), np.int64)
        if len(candidates):
            near = dolfinx.geometry.compute_collisions_points(tree, points)
            found = dolfinx.geometry.compute_colliding_cells(mesh, near, points)
            self._pixels = np.flatnonzero(np.diff(found.offsets))
            self._cells = np.argsort(domain.mesh_cells)[found.array[found.offsets[self._pixels]]]
        self._points = points[self._pixels]

    def of_cells(self, values: np.ndarray) -> Floats:
        """The image of one value per cell."""
        return self._image(values[self._cells])

    def of_nodes(self, values: Floats) -> Floats:
        """The image of the fine function with these values at the owned nodes."""
        domain = self.domain
        if self._weights is None:
            function = domain.node_function(values)
            return self._image(function.eval(self._points, domain.mesh_cells[self._cells]).ravel())
        at_corners = domain.with_ghosts(values)[domain.cell_nodes[self._cells]]
        return self._image(np.einsum("pc,pc->p", at_corners, self._weights))

    def _image(self, values: np.ndarray) -> Floats:
        image = np.full(self.shape, np.nan)
        for pixels, part in unbounded(self.domain.comm).gather((self._pixels, values)) or ():
            image.flat[pixels] = part
        return image


def slices_of(domain: Domain, grid: Grid | None) -> list[Slice]:
    """The whole domain, or the three middle slices of a 3D one."""
    low, high = domain.bounds
    middle = low + _OFF_CENTRE * (high - low)
    return [Slice(domain, grid, own, middle) for own in ((2, 1, 0) if len(low) == 3 else (2,))]


def slices_through_peak(domain: Domain, grid: Grid | None, values: Floats) -> list[Slice]:
    """A map and a section in 3D, through the cell where these nodal values are greatest."""
    means = domain.with_ghosts(values)[domain.cell_nodes].mean(axis=1)
    best: tuple[float, list[float]] = -np.inf, []
    if len(means):
        best = float(means.max()), domain.partition.cells.centres[means.argmax()].tolist()
    centre = np.array(max(domain.comm.allgather(best))[1])
    return [Slice(domain, grid, across, centre) for across in (2, 1)]
