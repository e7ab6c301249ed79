"""A model on cells half as wide. Formulas are sampled again, and a file keeps its own cells."""

from dataclasses import replace

import numpy as np

from app.case.schema import Field
from app.model.darcy import darcy_flow
from app.model.geometry import Geometry
from app.model.medium import sample_medium
from app.model.sampling import FieldSampler
from app.model.sides import divide_boundary
from app.model.validation import Model
from app.readers.fields import FieldFile
from app.readers.file_cache import sampling_fields
from app.runtime.arrays import Floats, Integers
from meshes.points import point_weights
from meshes.refinement import Refinement
from meshes.sides import InnerFacets


@sampling_fields()
def refined(model: Model, refinement: Refinement) -> Model:
    """The same case on the finer mesh."""
    case, coarser, parents = model.case, model.geometry, refinement.parents
    geometry = replace(
        coarser,
        partition=refinement.partition,
        sides={name: refinement.facets(own) for name, own in coarser.sides.items()},
        regions={name: own[parents] for name, own in coarser.regions.items()},
        inner={
            name: InnerFacets(refinement.facets(own.first), refinement.facets(own.second))
            for name, own in coarser.inner.items()
        },
    )
    sampler = _ChildSampler(geometry, model.sampler, parents)
    sides = divide_boundary(geometry, case, lambda _: None)  # the coarser model has said it
    darcy = darcy_flow(case.darcy, sampler, sides) if case.darcy else None
    found = point_weights(geometry.partition, np.array(list(case.output.probes.values())))
    medium, probes = sample_medium(case, sampler, darcy), [own for own in found if own]
    return Model(case, geometry, sides, medium, sampler, probes, model.upscaled)


class _ChildSampler(FieldSampler):
    def __init__(self, geometry: Geometry, parent: FieldSampler, parents: Integers) -> None:
        super().__init__(geometry)
        self._parent, self._parents = parent, parents

    def at_cells(self, field: Field, time: float = 0.0) -> Floats:
        if isinstance(field.value, FieldFile):
            return self._parent.cell_data(field)[self._parents]
        return super().at_cells(field, time)
