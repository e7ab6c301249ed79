"""One trial of a fit: the observed curves for some values of the parameters.

It is solved by `fine` to a tolerance, whatever method and steps the case names.
"""

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from app.case import schema
from app.case.choices import Choices
from app.case.fields import fields_in
from app.case.parse import with_values
from app.case.timing import shortest_time
from app.discrete.schedule import OutputTimes
from app.fine.problem import discretise
from app.krylov.integrator import KrylovIntegrator, Sizes, serves
from app.model.model import Model
from app.model.refined import refined
from app.model.validation import validate
from app.runtime.arrays import Floats
from app.runtime.display import Progress
from app.runtime.errors import InputError, RunError, agreed
from app.runtime.resources import release
from app.stepping.planned import PlannedStepper, StepPlan
from app.studies.fitting.misfit import check_times
from app.studies.integrators import planned, tried_steppers
from app.studies.methods import Methods
from app.studies.trials import solutions_at
from meshes.refinement import refine

_BY_STEPS = 30  # times the tolerance: steps converge slowly, and their estimate is generous
_MOST_STEPS = 5000
_BLOWN_UP = 1e100


@dataclass(frozen=True)
class Request:
    """All that a trial's curves depend on, beside the case."""

    values: tuple[float, ...]
    tolerance: float
    parts: int = 1  # with `mesh.refine = "auto"`
    is_halved: bool = False  # whether its cells are half as wide as that
    sizes: Sizes = ()  # of a like trial's Krylov spaces, or the counts of its steps
    is_held: bool = False  # whether it takes just those
    times: tuple[float, ...] = ()  # in place of each observation's own


@dataclass(frozen=True)
class Outcome:
    """A trial's values, one observation after another, or else why it has none."""

    model: tuple[float, ...] = ()
    sizes: Sizes = ()
    error: float = 0.0  # of the solver, over each curve's peak
    failure: str | None = None


class TrialSolver:
    """Solves trials on some ranks. Each takes over what it can from the one before."""

    def __init__(self, comm: MPI.Intracomm, case: schema.Case, progress: Progress) -> None:
        self.comm, self._case, self._progress = comm, case, progress
        self._latest: Model | None = None

    def model(self, values: tuple[float, ...], parts: int = 1) -> Model:
        """The trial's case on its cells."""
        with agreed(self.comm):
            case = with_values(self._case, dict(zip(self._case.fitted, values, strict=True)))
            # A fitted time_scale may take an observation past the end, but not past a file's.
            if case.modflow or any(isinstance(f.value, schema.Series) for f in fields_in(case)):
                check_times(case)
        own = _as_trial(case)
        self._latest = validate(self.comm, own, lambda _: None, parts=parts, like=self._latest)
        return self._latest

    def __call__(self, request: Request) -> Outcome:
        try:
            return self._solved(request)
        except (InputError, RunError, np.linalg.LinAlgError) as error:
            return Outcome(failure=str(error))
        finally:
            if self._latest and self.comm.size > 1:
                release(self._latest.geometry.domain.mesh.comm)
                release(self.comm)

    def _solved(self, request: Request) -> Outcome:
        model = self.model(request.values, request.parts)
        if request.is_halved:
            model = refined(model, refine(model.geometry.partition))
        case = model.case
        methods = Methods(discretise(model, Choices(self._case.time.end)), None, model.case)
        wanted = [request.times or own.rows.times for own in case.observation]
        times = [min(time, case.time.end) for own in wanted for time in own]
        schedule = OutputTimes.of(max(times) or case.time.end, times)
        integrator = _integrator(methods, schedule, request, self._progress)
        states = solutions_at(methods, integrator, range(schedule.last + 1), self._progress, "")
        pairs = zip(states, schedule.times, strict=True)
        rows = np.array([own.readings()[:, 3:] + own.known_parts(time) for own, time in pairs])
        found = self.comm.bcast(np.concatenate(_observed(case, schedule, rows, wanted)))
        if not np.abs(found).max() < _BLOWN_UP:
            raise RunError("the solution blew up")
        error = 0.0 if request.is_held else float(np.nan_to_num(integrator.error, posinf=1).max())
        if isinstance(integrator, KrylovIntegrator):
            return Outcome(tuple(found.tolist()), integrator.sizes, error)
        counts = tuple(integrator.plan.counts.tolist())
        return Outcome(tuple(found.tolist()), ((0.0, counts),), error / _BY_STEPS)


def _as_trial(case: schema.Case) -> schema.Case:
    """The case without the probes and the scenarios that are not observed."""
    probes, runs = ({getattr(o, key) for o in case.observation} for key in ("probe", "scenario"))
    first = min((t for own in case.observation for t in own.rows.times if t), default=np.inf)
    output = replace(
        case.output,
        probes={name: own for name, own in case.output.probes.items() if name in probes},
        compare=(),
        times=(min(first, shortest_time(case)),),  # kernels and blocks are followed down to it
    )
    end = max([case.time.end, *(time for own in case.observation for time in own.rows.times)])
    prefix = schema.options_prefix(schema.FINE)
    petsc = {name: own for name, own in case.solve.petsc.items() if name.startswith(prefix)}
    return replace(
        case,
        time=replace(case.time, end=end, step=schema.AUTO, order=2),
        solve=schema.Solve((schema.FINE,), petsc, case.solve.tolerance or 0.01),
        multiscale=replace(case.multiscale, corrections=0),
        output=output,
        scenario=tuple(run for run in case.scenario if run.name in runs),
    )


def _integrator(
    methods: Methods, schedule: OutputTimes, request: Request, progress: Progress
) -> KrylovIntegrator | PlannedStepper:
    system, tolerance = methods.unsplit(schema.FINE), request.tolerance
    by_steps = bool(request.sizes) and not request.sizes[0][0]
    if serves(system):
        known = methods.background, methods.solver_options(schema.FINE), progress
        integrator = KrylovIntegrator(methods.comm, system, schedule, tolerance, *known)
        integrator.follow(() if by_steps else request.sizes, request.is_held)
        return integrator
    plan = StepPlan.landing(system, schedule, schedule.end)
    counts = request.sizes[0][1] if by_steps else ()
    if request.is_held and len(counts) == len(plan.counts):
        return planned(methods, schema.FINE, replace(plan, counts=np.array(counts)))
    asked = schedule, _BY_STEPS * tolerance, progress, _MOST_STEPS
    (_, finer), errors, _ = tried_steppers(methods, schema.FINE, *asked)
    finer.error = errors
    return finer


def _observed(
    case: schema.Case, schedule: OutputTimes, rows: Floats, wanted: list[tuple[float, ...]]
) -> list[Floats]:
    """Each observation's curve at these times, from the rows by stop, scenario and curve."""
    runs, found = [run.name for run in case.runs], []
    for own, times in zip(case.observation, wanted, strict=True):
        stops = np.searchsorted(schedule.times, times).clip(max=schedule.last)
        found.append(rows[stops, runs.index(own.scenario or ""), case.curves.index(own.probe)])
    return found
