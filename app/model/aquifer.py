"""What holds the solute in a site: thickness, porosity, sorption and immobile water."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.case import schema
from app.model.sampling import FieldSampler
from app.runtime.arrays import Floats

_ROUNDING = 1e-6  # of a sum of porosities, which files may hold in single precision


@dataclass(frozen=True, eq=False)
class ImmobileWater:
    """One table [[immobile]] on the cells."""

    porosity: Floats
    rate: Floats  # ζ/(φ_j R), or D*/(ℓ² R) in blocks
    shape: str | None


@dataclass(frozen=True, eq=False)
class Aquifer:
    """b, φ and R on this rank's cells."""

    thickness: Floats
    porosity: Floats
    retardation: Floats
    immobile: tuple[ImmobileWater, ...]
    is_stack: bool = False  # of a flow model's layers: b is then a cell's height over the mesh's

    @cached_property
    def capacity(self) -> Floats:
        """bφR, the mass that a unit of u stands for."""
        return self.thickness * self.porosity * self.retardation

    @property
    def immobile_porosity(self) -> Floats:
        return sum((water.porosity for water in self.immobile), start=0 * self.porosity)


def sample_aquifer(case: schema.Case, sampler: FieldSampler) -> Aquifer | None:
    """None unless the case is a site."""
    if (field := case.transport.porosity) is None:
        return None
    thickness, retardation = (
        sampler.positive(own) if own else np.ones(len(sampler.centres))
        for own in (case.mesh.thickness, case.transport.retardation)
    )
    total = porosity = sampler.positive(field)
    sampler.refuse_where(field.key, total > 1, total, "give a fraction of at most 1, such as 0.3")
    immobile = []
    for own in case.immobile:
        water = sampler.non_negative(own.porosity)
        total = total + water
        cure = "with the other porosities that is over 1, so lower one of them"
        sampler.refuse_where(own.porosity.key, total > 1 + _ROUNDING, water, cure)
        if own.exchange:
            rate = sampler.non_negative(own.exchange) / np.where(water > 0, water, np.inf)
        else:
            assert own.size and own.diffusion
            size = np.where(water > 0, sampler.non_negative(own.size), np.inf)
            sampler.refuse_where(own.size.key, size == 0, size, "give the blocks a size above 0")
            rate = sampler.non_negative(own.diffusion) / size**2
        immobile.append(ImmobileWater(water, rate / retardation, own.shape))
    return Aquifer(thickness, porosity, retardation, tuple(immobile))
