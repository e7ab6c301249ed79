"""The error of the fine mesh itself, which every method shares."""

from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import replace

import numpy as np

from app.case.schema import FINE
from app.discrete.measures import ChangeDistance, at_probes, norms, relative
from app.discrete.schedule import OutputTimes, Schedule
from app.fine.problem import FineProblem, discretise
from app.krylov.integrator import KrylovIntegrator, serves
from app.model.model import Model
from app.model.point_sources import near_point_sources, probes_on_releases
from app.model.refined import has_cut_cells, refined
from app.runtime.arrays import Floats
from app.runtime.display import Progress
from app.stepping.loop import Integrator
from app.stepping.planned import StepPlan
from app.stepping.stepper import TimeStepper
from app.studies.integrators import planned, to_tolerance
from app.studies.methods import Methods
from app.studies.trials import trial_of
from meshes.refinement import is_cheap_to_refine, refine

_WORK = 1e7  # the finer mesh's cells times its solves
_STEPS = 50, 1000  # the least and the most
_USUAL_STEPS = 400  # of a run to a tolerance that Krylov spaces do not serve
_TOLERANCES = 1e-4, 3e-3  # in time, of one that they serve: the least and the most
_KRYLOV_ALLOWANCE = 4  # times the cells, for a run that needs so few solves
_TIMES = 10  # at which the fields are compared
_SHARE = 3 / 4  # of the error that halving the cells removes, at order 2


def mesh_error(
    model: Model,
    methods: Methods,
    stepper: Integrator,
    schedule: Schedule,
    progress: Progress,
    coarser: Callable[[], Model] | None = None,
) -> Floats:
    """By a solve on cells half as wide, or else on those twice as wide that `coarser` gives.

    Where neither can be had, it comes from this run's own curvature.
    """
    domain, scenarios = methods.problem.domain, len(model.case.runs)
    cells = domain.comm.allreduce(len(domain.cell_ids)) * 2**domain.dimension
    affordable = _WORK / cells / scenarios
    allowance = _KRYLOV_ALLOWANCE if isinstance(stepper, KrylovIntegrator) else 1
    if not is_cheap_to_refine(model.geometry.partition, allowance) or affordable < _STEPS[0]:
        if coarser and isinstance(schedule, OutputTimes):
            wide = coarser()
            pair = MeshPair(wide, discretise(wide, methods.problem.choices))
            found = _to_tolerance(pair, model, None, schedule, _STEPS[0], progress)
            return found * (1 - _SHARE) / _SHARE
        own = trial_of(methods, stepper, _even(schedule.last), progress)
        return _unresolved_share(methods.problem, map(own.system.to_fine, own.states))
    pair = MeshPair(model, methods.problem)
    if isinstance(schedule, OutputTimes):
        return _to_tolerance(pair, model, stepper, schedule, affordable, progress) / _SHARE
    blocks = 1 + sum(bool(term.drift) for term in methods.problem.equation.terms)  # in each solve
    steps = max(min(schedule.last, int(affordable / blocks), _STEPS[1]), _STEPS[0])
    rule, fields = methods.midpoint_rule(steps, damped=True), _even(steps)
    listed = sorted({*fields, *range(steps, 0, -max(1, steps // (len(schedule.rows()) - 1)))})
    steppers = [TimeStepper(own.unsplit(FINE), rule, {}) for own in pair.methods]
    return pair.distance(steppers, listed, fields, progress) / _SHARE


def _to_tolerance(
    pair: "MeshPair",
    model: Model,
    known: Integrator | None,
    schedule: OutputTimes,
    steps: float,
    progress: Progress,
) -> Floats:
    """The pair's distance in a run to a tolerance. `known` has solved on its wider cells."""
    system = pair.methods[0].unsplit(FINE)
    if serves(system):
        tolerance = float(np.clip(model.case.solve.tolerance or 1, *_TOLERANCES))
        both = [to_tolerance(own, FINE, schedule, tolerance, progress) for own in pair.methods]
        is_fine = known and known.solution.system.dimension
        if is_fine and isinstance(known, KrylovIntegrator) and known.error.max() <= tolerance:
            both[0] = known
    else:
        plan = StepPlan.landing(system, schedule, schedule.end / min(steps, _USUAL_STEPS))
        both = [planned(own, FINE, plan) for own in pair.methods]
    return pair.distance(both, range(1, schedule.last + 1), _even(schedule.last), progress)


def _even(steps: int) -> list[int]:
    return sorted({-(-steps * part // _TIMES) for part in range(1, _TIMES + 1)})


class MeshPair:
    """A model on its own cells, and on cells half as wide."""

    def __init__(self, model: Model, problem: FineProblem) -> None:
        refinement, domain = refine(model.geometry.partition), problem.domain
        case = replace(model.case, solve=replace(model.case.solve, petsc={}))
        halved = refined(model, refinement)
        finer, self.has_cut_cells = discretise(halved, problem.choices), has_cut_cells(halved)
        self.methods = Methods(problem, None, case), Methods(finer, None, case)
        self._regular, left_out = ~near_point_sources(model)[:, None], probes_on_releases(model)
        self._counted = np.array([name not in left_out for name in case.curves], bool)[:, None]
        self._same = np.empty(len(domain.node_numbers), np.int64)
        self._same[domain.node_numbers] = finer.domain.node_numbers[refinement.kept_nodes]

    def distance(
        self,
        integrators: Sequence[Integrator],
        stops: Sequence[int],
        fields: Container[int],
        progress: Progress,
    ) -> Floats:
        """At the probes at these stops, and at the nodes that both have at those in `fields`."""
        pairs = zip(self.methods, integrators, strict=True)
        own, finer = (trial_of(methods, one, stops, progress) for methods, one in pairs)
        domain = self.methods[1].problem.domain
        found = ChangeDistance(finer.system.volume, own.background)
        with np.errstate(all="ignore"):
            for stop, u, better in zip(stops, own.states, finer.states, strict=True):
                gap, probes = np.zeros(u.shape[1]), at_probes(finer.system, better)
                if stop in fields:
                    whole = np.array([domain.with_ghosts(column) for column in better.T]).T
                    gap = norms(own.system, (u - whole[self._same[: len(u)]]) * self._regular)
                gaps = np.vstack([gap, (at_probes(own.system, u) - probes) * self._counted])
                found.add(gaps, finer.system, better)
            return found.value


def _unresolved_share(problem: FineProblem, states: Iterable[Floats]) -> Floats:
    """max ‖u − its mean around each node‖ / max ‖u‖. That difference is about h² Δu / 6."""
    mass, domain = problem.assemble(problem.equation.mass), problem.domain
    volumes, squares = mass @ np.ones((domain.owned_count, 1)), []
    for u in states:
        rough = u - mass @ u / volumes
        rough[problem.boundary.nodes] = 0  # there it is a slope, not a curvature
        squares.append(domain.comm.allreduce(np.array([mass.quadratic(rough), mass.quadratic(u)])))
    return relative(*np.sqrt(np.abs(squares).max(axis=0)))
