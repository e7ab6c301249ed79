"""Integrals of fields against the hat functions, as weights on the nodes of a partition."""

import ast
import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.case.formula import ONE, Formula
from app.case.schema import Field
from app.model.quadrature import Quadrature
from app.model.sampling import FieldSampler
from app.runtime.arrays import Floats, Integers
from meshes.points import PointWeights

type Factor = Floats | Formula  # a value per cell, or a formula, which is integrated


def factor_of(field: Field, sampler: FieldSampler, time: float = 0.0) -> Factor:
    """A field as a factor. One that has no value at a node or a centre is refused."""
    values = sampler.cell_data(field, time)
    if not isinstance(field.value, Formula):
        return values
    sampler.at_points(field, sampler.geometry.partition.cells.points, time)
    return field.value


def signed_part(factor: Factor, sign: int) -> Factor:
    """max(sign · f, 0)."""
    if not isinstance(factor, Formula):
        return np.maximum(sign * factor, 0)
    signed = factor.tree if sign > 0 else ast.UnaryOp(ast.USub(), factor.tree)
    return replace(factor, tree=ast.Call(ast.Name("max"), [signed, ast.Constant(0.0)], []))


def moments(
    sampler: FieldSampler,
    factors: Sequence[Factor],
    time: float = 0.0,
    facets: Integers | None = None,
) -> PointWeights:
    """(Π f, ψ) over the cells, or over these facets. Collective."""
    cells = sampler.geometry.partition.cells
    corners, dimension = cells.corners, cells.dimension
    density = functools.reduce(
        np.multiply, (f for f in factors if not isinstance(f, Formula)), np.ones(len(corners))
    )
    if facets is not None:
        corners, dimension = cells.facet_nodes(facets), dimension - 1
        density = density[facets // len(cells.facet_corners)]
    formula = functools.reduce(_product, (f for f in factors if isinstance(f, Formula)), ONE)
    if not dimension:
        return corners.ravel(), density * formula(cells.points[corners.ravel()], time)
    over = Quadrature(sampler.comm, cells.points, corners, dimension, density=density)
    return corners.ravel(), over.moments(formula, time, density != 0).values.ravel()


def _product(first: Formula, second: Formula) -> Formula:
    tree = ast.BinOp(first.tree, ast.Mult(), second.tree)
    return Formula(f"({first.text}) * ({second.text})", first.variables | second.variables, tree)
