"""The systems on the coarse space: Galerkin projections of the fine one."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from app.discrete.system import Inputs, System
from app.fine.assembly import assembler
from app.fine.problem import FineProblem
from app.linalg.choice import coarse_solver
from app.linalg.matrix import Matrix, pinned
from app.multiscale.corrected import CorrectedSubspace
from app.multiscale.offline import Offline, under_flow
from app.multiscale.subspace import Subspace
from app.runtime.arrays import Floats


def coarse_system(
    problem: FineProblem, offline: Offline, enriched: bool, corrections: Floats | None = None
) -> System:
    """The system on V¹ ⊕ V², or on V¹ alone, with any fine corrections. All of it is implicit."""
    if corrections is None:
        part = Subspace(offline, enriched)
    else:
        part = CorrectedSubspace(offline, enriched, problem, corrections)

    def later(own: FineProblem) -> System:
        matrices = under_flow(offline, own)
        return _system(own, matrices, part.under_flow(matrices, own))

    return replace(_system(problem, offline, part), periods=problem.periods(later))


def _system(problem: FineProblem, offline: Offline, part: Subspace) -> System:
    space, given = offline.space, problem.boundary.given

    def lifted(indicator: sparse.csr_array) -> sparse.csr_array:
        row = np.zeros((1, len(part.given)))
        row[:, part.given] = part.lifted(indicator.toarray().T[given]).T
        return sparse.csr_array(row)

    equation = problem.coarse_equation.mapped(
        assembler(part.matrix),
        part.rows,
        lambda nodes: part.held(nodes[given]),
    )
    keys = sorted(set(offline.dampings) - {""})
    dampings = {key: part.damping(key, problem.domain.dimension) for key in keys}
    by_flow = [
        dampings.get(key, Matrix()) + part.fine_damping(n) for n, key in enumerate(offline.dampings)
    ]
    return System(
        comm=space.comm,
        equation=equation.with_front_damping(by_flow),
        inputs=_inputs(problem, part, equation.storage),
        implicit=np.ones(len(part.given), bool),
        given=part.given,
        tests={entry: lifted(row) for entry, row in problem.boundary.tests.items()},
        functionals=part.rows(problem.functionals),
        gauges=tuple(map(part.rows, problem.gauges)),
        to_fine=part.to_fine,
        volume=problem.domain.volume,
        capacity=problem.capacity,
        retardation=problem.medium.retardation,
    )


def _inputs(problem: FineProblem, part: Subspace, storage: Matrix) -> Inputs:
    """The run starts from the projection, in the storage's product, that has the given values."""
    fine, size = problem.inputs, problem.domain.owned_count

    def restricted(stacked: Floats) -> Floats:
        first = size + len(problem.equation.entries)
        places = range(len(problem.equation.inlets))
        inlets = (part.restrict(stacked[first + place * size :][:size]) for place in places)
        return np.vstack([part.restrict(stacked[:size]), stacked[size:first], *inlets])

    def projected(nodal: Floats, values: Floats) -> Floats:
        found = np.zeros((len(part.given), nodal.shape[1]), order="F")
        found[part.given] = values
        if problem.domain.comm.allreduce(int(nodal.any())):
            right = part.restrict(problem.assemble(problem.equation.storage) @ nodal)
            right -= storage @ found
            right[part.given] = 0
            found += coarse_solver(pinned(storage, part.given)).solve(right)
        return found

    values, immobile = fine.values.mapped(part.lifted), fine.immobile
    initial, forcing = projected(fine.initial, values(0.0)), fine.forcing.mapped(restricted)
    if immobile is not None:
        immobile = projected(immobile, part.lifted(immobile[problem.boundary.given]))
    fading = {number: restricted(stacked) for number, stacked in fine.fading.items()}
    impulse = None if fine.impulse is None else restricted(fine.impulse)
    return Inputs(initial, forcing, values, fading, impulse, None, immobile, fine.known)
