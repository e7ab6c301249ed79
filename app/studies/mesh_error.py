"""The error of the fine mesh itself, which every method shares."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from app.case.schema import FINE
from app.discrete.measures import ChangeDistance, at_probes, norms, relative
from app.discrete.schedule import Schedule
from app.fine.problem import FineProblem, discretise
from app.model.refined import refined
from app.model.validation import Model
from app.runtime.arrays import Floats
from app.runtime.display import Progress
from app.stepping.stepper import TimeStepper
from app.studies.methods import Methods
from app.studies.trials import trial, trial_of
from meshes.refinement import is_cheap_to_refine, refine

_WORK = 1e7  # the finer mesh's cells times its solves
_STEPS = 50, 1000  # the least and the most
_TIMES = 10  # at which the fields are compared
_SHARE = 3 / 4  # of the error that halving the cells removes, at order 2


def mesh_error(
    model: Model, methods: Methods, stepper: TimeStepper, schedule: Schedule, progress: Progress
) -> Floats:
    """By a solve on cells half as wide, or where that is too dear from this run's own curvature."""
    domain, scenarios = methods.problem.domain, len(model.case.runs)
    cells = domain.comm.allreduce(len(domain.cell_ids)) * 2**domain.dimension
    affordable = _WORK / cells / scenarios
    if not is_cheap_to_refine(model.geometry.partition) or affordable < _STEPS[0]:
        own = trial_of(methods, stepper, _even(schedule.steps), progress)
        return _unresolved_share(methods.problem, map(own.system.to_fine, own.states))
    fields = 1 + sum(bool(term.drift) for term in methods.problem.equation.terms)  # in each solve
    steps = max(min(schedule.steps, int(affordable / fields), _STEPS[1]), _STEPS[0])
    return _by_refinement(model, methods, steps, len(schedule.rows()) - 1, progress)


def _even(steps: int) -> list[int]:
    return sorted({-(-steps * part // _TIMES) for part in range(1, _TIMES + 1)})


def _by_refinement(
    model: Model, methods: Methods, steps: int, rows: int, progress: Progress
) -> Floats:
    """The midpoint rule on both meshes, compared at the probes and at the nodes that they share."""
    domain, refinement = methods.problem.domain, refine(model.geometry.partition)
    case = replace(model.case, solve=replace(model.case.solve, petsc={}))
    problem = discretise(refined(model, refinement), methods.problem.choices)
    rule, fields = methods.midpoint_rule(steps, damped=True), _even(steps)
    stops = sorted({*fields, *range(steps, 0, -max(1, steps // rows))})
    own, finer = (
        trial(Methods(one, None, case), FINE, rule, stops, progress)
        for one in (methods.problem, problem)
    )
    same = np.empty(len(domain.node_numbers), np.int64)
    same[domain.node_numbers] = problem.domain.node_numbers[refinement.kept_nodes]
    found = ChangeDistance(finer.system, methods.background)
    with np.errstate(all="ignore"):
        for stop, u, better in zip(stops, own.states, finer.states, strict=True):
            gap, probes = np.zeros(u.shape[1]), at_probes(finer.system, better)
            if stop in fields:
                whole = np.array([problem.domain.with_ghosts(column) for column in better.T]).T
                gap = norms(own.system, u - whole[same[: len(u)]])
            gaps = np.vstack([gap, at_probes(own.system, u) - probes])
            found.add(gaps, better)
        return found.value / _SHARE


def _unresolved_share(problem: FineProblem, states: Iterable[Floats]) -> Floats:
    """max ‖u − its mean around each node‖ / max ‖u‖. That difference is about h² Δu / 6."""
    mass, domain = problem.assemble(problem.equation.mass), problem.domain
    volumes, squares = mass @ np.ones((domain.owned_count, 1)), []
    for u in states:
        rough = u - mass @ u / volumes
        rough[problem.boundary.nodes] = 0  # there it is a slope, not a curvature
        squares.append(domain.comm.allreduce(np.array([mass.quadratic(rough), mass.quadratic(u)])))
    return relative(*np.sqrt(np.abs(squares).max(axis=0)))
