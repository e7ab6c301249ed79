"""Barriers, fractures and reactive zones in a formula that lie between the centres of the cells.

A coefficient is taken at those centres, so the run and its finer copy can both miss such a feature.
"""

import ast
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from app.case.fields import fields_in
from app.case.formula import Formula
from app.case.schema import Case, Regions
from app.model.quadrature import Quadrature
from app.model.sampling import FieldSampler
from app.runtime.arrays import Floats, Mask

_BEYOND = 1.5  # a cell's mean over the greatest value at any centre, or the least over its mean
_ONE = ast.Constant(1.0)
_PIECES = 5000


def thin_features(case: Case, sampler: FieldSampler) -> Iterator[str]:
    """A warning for each coefficient that has one. Collective."""
    conducting = case.transport.diffusion, *(term.kappa for term in case.memory)
    conducting += (case.darcy.conductivity,) if case.darcy else ()
    for fields, conducts in ((conducting, True), (case.transport.reaction, False)):
        for field in fields_in(fields):
            parts = field.value.regions if isinstance(field.value, Regions) else {"": field}
            for region, part in parts.items():
                cells = sampler.geometry.regions.get(region, np.ones(len(sampler.centres), bool))
                formula = part.value
                if isinstance(formula, Formula) and _is_missed(formula, sampler, cells, conducts):
                    yield (
                        f"{part.key}: it has a feature thinner than a cell that no cell's centre "
                        "meets, and the run does not see it; use a finer mesh"
                    )


def _is_missed(formula: Formula, sampler: FieldSampler, within: Mask, conducts: bool) -> bool:
    """By each cell's mean, and across a jump in what conducts by its harmonic mean too."""
    comm, cells = sampler.comm, sampler.geometry.partition.cells
    over = Quadrature(comm, cells.points, cells.corners, cells.dimension)
    rough = over.rough(formula) & within
    if not comm.allreduce(bool(rough.any()), MPI.LOR):
        return False

    def integrals(own: Formula) -> Floats:
        return over.moments(own, 0.0, rough, _PIECES).values[rough].sum(axis=1)

    tried = [formula]
    if conducts and any(isinstance(node, ast.Compare) for node in ast.walk(formula.tree)):
        # Plus a little, so that a barrier of 0 has a reciprocal.
        floored = ast.BinOp(formula.tree, ast.Add(), ast.Constant(1e-100))
        tried.append(replace(formula, tree=ast.BinOp(_ONE, ast.Div(), floored)))
    volumes = integrals(replace(formula, tree=_ONE))
    for own in tried:
        means, seen = integrals(own) / volumes, own(sampler.centres[within])
        most, met = (comm.allreduce(float(v.max(initial=0)), MPI.MAX) for v in (means, seen))
        if most > _BEYOND * met:
            return True
    return False
