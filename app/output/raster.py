"""Fields as images of bounded size, so that no rank needs a whole field to draw it."""

import dolfinx
import numpy as np

from app.fine.geometry import Geometry
from meshes.arrays import Floats

_PIXELS = 240  # along each side, about
_OFF_CENTRE = 0.5001  # a slice must not lie in a plane of cell faces


class Raster:
    """The domain, or in 3D its middle slice across one axis. Images are complete on rank 0."""

    def __init__(self, geometry: Geometry, across: int = 2) -> None:
        self.domain = domain = geometry.domain
        low, high = domain.bounds
        self.axes = [axis for axis in range(domain.dimension) if axis != across]
        across_image, up_image = self.axes
        self.extent = (low[across_image], high[across_image], low[up_image], high[up_image])
        counts = [_PIXELS, _PIXELS]
        if geometry.grid:  # whole pixels per cell
            cells = np.round((high - low) / geometry.grid.spacing).astype(int)[self.axes]
            counts = np.minimum(cells * -(-_PIXELS // cells), 3 * _PIXELS).tolist()
        self.shape = counts[::-1]
        points = np.zeros((*self.shape, 3))
        for axis, index, count in zip(self.axes, np.indices(self.shape)[::-1], counts, strict=True):
            points[..., axis] = low[axis] + (index + 0.5) / count * (high - low)[axis]
        self.title = ""
        candidates = np.arange(len(domain.cell_ids))
        if domain.dimension == 3:
            points[..., across] = level = low[across] + _OFF_CENTRE * (high - low)[across]
            self.title = f"{'xyz'[across]} = {level:.3g}"
            heights = domain.node_points[domain.cell_nodes, across]
            candidates = candidates[(heights.min(axis=1) <= level) & (heights.max(axis=1) >= level)]
        self._locate(points.reshape(-1, 3), candidates.astype(np.int32))

    def _locate(self, points: Floats, candidates: np.ndarray) -> None:
        mesh = self.domain.mesh
        tree = dolfinx.geometry.bb_tree(mesh, self.domain.dimension, entities=candidates)
        self._pixels, self._cells = np.empty((2, 0), np.int32)
        if len(candidates):
            near = dolfinx.geometry.compute_collisions_points(tree, points)
            found = dolfinx.geometry.compute_colliding_cells(mesh, near, points)
            self._pixels = np.flatnonzero(np.diff(found.offsets)).astype(np.int32)
            self._cells = found.array[found.offsets[self._pixels]]
        self._points = points[self._pixels]

    def of_cells(self, values: np.ndarray) -> Floats:
        return self._image(values[self._cells])

    def of_nodes(self, values: Floats) -> Floats:
        function = self.domain.node_function(values)
        return self._image(function.eval(self._points, self._cells).ravel())

    def _image(self, values: np.ndarray) -> Floats:
        image = np.full(self.shape, np.nan)
        for pixels, part in self.domain.comm.gather((self._pixels, values)) or ():
            image.flat[pixels] = part
        return image


def rasters_of(geometry: Geometry) -> list[Raster]:
    return [Raster(geometry, across) for across in (2, 1, 0)[: 2 * geometry.domain.dimension - 3]]
