"""The system on the fine mesh."""

import numpy as np
from scipy import sparse

from app.fine.assembly import fine_matrix, matrices_of
from app.fine.problem import Problem
from app.fine.stabilisation import front_damping, with_front_damping
from app.system import FIRST_SIDE, System


def fine_system(problem: Problem) -> System:
    domain, boundary, mass = problem.domain, problem.boundary, problem.equation.mass[0][1]
    matrices = matrices_of(
        problem.equation,
        lambda op: problem.mass.shared() if op is mass else fine_matrix(domain, op),
    )
    matrices = with_front_damping(
        matrices, [front_damping(problem, f) for f in problem.medium.flows]
    )
    held = boundary.holders >= 0
    places = (FIRST_SIDE + boundary.holders[held], boundary.nodes[held])
    tests = sparse.csr_array((np.ones(held.sum()), places), problem.conditions.ledger.tests.shape)
    return System(
        comm=domain.comm,
        matrices=matrices,
        data=problem.inputs.data(),
        ledger=problem.conditions.ledger.tested(tests, matrices, domain.comm),
        implicit=np.ones(domain.owned_count, bool),
        given=boundary.given,
        terms_given=problem.conditions.terms_given,
        functionals=problem.functionals,
        to_fine=lambda values: values,
        volume=domain.volume,
        dimension=domain.dimension,
    )
