"""What every method starts from: the equation and its inputs on the fine mesh."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from app.discrete.equation import Equation
from app.discrete.system import Inputs, System
from app.fine.assembly import assembler, fine_matrix
from app.fine.boundary import Boundary
from app.fine.conditions import SideConditions
from app.fine.equation import equation_of
from app.fine.loads import fine_inputs
from app.fine.operators import Combination
from app.fine.stabilisation import front_damping
from app.linalg.matrix import Matrix
from app.model.medium import Medium
from app.model.validation import Model
from meshes.domain import Domain


@dataclass(frozen=True, eq=False)
class FineProblem:
    """The equation as forms, which the fine and the coarse systems each assemble."""

    domain: Domain
    medium: Medium
    boundary: Boundary
    equation: Equation[Combination]
    assemble: Callable[[Combination], Matrix]  # on the fine space
    inputs: Inputs
    functionals: sparse.csr_array


def discretise(model: Model) -> FineProblem:
    """Put a model on the fine space."""
    domain, medium = model.geometry.domain, model.medium
    boundary = Boundary(domain, model.sides)
    conditions = SideConditions(medium, boundary)
    equation = equation_of(medium, boundary, conditions)
    assemble = assembler(functools.partial(fine_matrix, domain))
    mass, storage = assemble(equation.mass), assemble(equation.storage)
    inputs = fine_inputs(
        model.case.runs, model.sampler, boundary, mass, equation.entries, conditions.absorption
    )
    rows = [sparse.csr_array((storage @ np.ones((domain.owned_count, 1))).T)]
    for nodes, weights in model.probes:
        summed = domain.sum_at_nodes(domain.node_numbers[nodes], weights)
        rows.append(sparse.csr_array(summed[None, : domain.owned_count]))
    functionals = sparse.vstack(rows, format="csr")
    return FineProblem(domain, medium, boundary, equation, assemble, inputs, functionals)


def fine_system(problem: FineProblem) -> System:
    """The system whose unknowns are the values at the nodes."""
    domain, boundary = problem.domain, problem.boundary
    dampings = [front_damping(problem.medium, boundary, flow) for flow in problem.medium.flows]
    return System(
        comm=domain.comm,
        equation=problem.equation.mapped(problem.assemble).with_front_damping(dampings),
        inputs=problem.inputs,
        implicit=np.ones(domain.owned_count, bool),
        given=boundary.given,
        tests=boundary.tests,
        functionals=problem.functionals,
        to_fine=lambda values: values,
        volume=domain.volume,
        dimension=domain.dimension,
    )
