"""A model on cells half as wide. Formulas are sampled again, and a file keeps its own cells.

Where a coefficient jumps within a cell, both meshes could misplace the jump alike. So such a cell
gets the coefficient of a laminate: the harmonic mean across the jump, and the mean along it.
"""

from dataclasses import replace

import numpy as np

from app.case.schema import Field, Tensor, Vector
from app.model.cut_cells import CutCells, cut_cells, formula_parts
from app.model.geometry import Geometry
from app.model.model import Model, lay_out
from app.model.sampling import FieldSampler
from app.readers.fields import FieldFile
from app.readers.file_cache import sampling_fields
from app.runtime.arrays import Floats, Integers
from meshes.refinement import Refinement


@sampling_fields()
def refined(model: Model, refinement: Refinement) -> Model:
    """The same case on the finer mesh."""
    sampler = _ChildSampler(model.geometry.refined(refinement), model.sampler, refinement.parents)
    finer = lay_out(model.case, sampler, lambda _: None)  # the coarser model has said it
    return replace(finer, upscaled=model.upscaled)


def has_cut_cells(model: Model) -> bool:
    """Whether a model that `refined` gave has a coefficient that jumps within a cell."""
    own = isinstance(model.sampler, _ChildSampler) and model.sampler.has_cuts
    return bool(model.sampler.comm.allreduce(int(own)))


class _ChildSampler(FieldSampler):
    def __init__(self, geometry: Geometry, parent: FieldSampler, parents: Integers) -> None:
        super().__init__(geometry)
        self._parent, self._parents = parent, parents
        self._known: dict[str, list[CutCells]] = {}

    @property
    def has_cuts(self) -> bool:
        return any(self._known.values())

    def at_cells(self, field: Field, time: float = 0.0) -> Floats:
        if isinstance(field.value, FieldFile):
            return self._parent.cell_data(field)[self._parents]
        return super().at_cells(field, time)

    def non_negative(self, field: Field) -> Floats:
        values = super().non_negative(field)
        for cut in self._cuts(field):
            values[cut.cells] = np.maximum(cut.means, 0)
        return values

    def vector(self, fields: Vector) -> Floats:
        values = super().vector(fields)
        for axis, field in enumerate(fields):
            for cut in self._cuts(field):
                values[cut.cells, axis] = cut.means
        return values

    def tensor(self, tensor: Tensor) -> Floats:
        values, size = super().tensor(tensor), self.centres.shape[1]
        if isinstance(tensor, Field):
            for cut in self._cuts(tensor):
                values = values if values.ndim == 3 else values[:, None, None] * np.eye(size)
                values[cut.cells] -= _lost_across(cut)
            return values
        for axis, row in enumerate(tensor):
            for cut in self._cuts(row) if isinstance(row, Field) else ():
                values[cut.cells, axis, axis] -= _lost_across(cut)[:, axis, axis]
        return values

    def _cuts(self, field: Field) -> list[CutCells]:
        if field.key not in self._known:
            parts = formula_parts(field, self.geometry)
            found = (cut_cells(formula, self.geometry, cells) for _, formula, cells in parts)
            self._known[field.key] = [cut for cut in found if cut]
        return self._known[field.key]


def _lost_across(cut: CutCells) -> Floats:
    """The mean less the harmonic mean, but for a trace that keeps the tensor definite."""
    lost = np.clip(cut.means - cut.harmonic_means, 0, np.maximum(cut.means, 0) * (1 - 1e-12))
    return lost[:, None, None] * cut.across
