"""The breakthrough curves of simpler models, to set beside those with memory.

Each is solved on the fine mesh, for the case's own data and without its scenarios.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize

from app.case import schema
from app.discrete.measures import ProbeCurves
from app.discrete.schedule import OutputTimes, Schedule
from app.fine.problem import discretise
from app.model.layered_solution import layered_solution
from app.model.medium import Medium, as_matrices, cell_means
from app.model.model import Model
from app.runtime.arrays import Floats
from app.runtime.display import Progress
from app.stepping.loop import Integrator
from app.stepping.stepper import TimeStepper
from app.studies.integrators import to_tolerance
from app.studies.methods import Methods
from app.studies.trials import solutions_at
from meshes.domain import Domain

_LOOSEST = 0.003  # tolerance of these curves, which cost little
_FIT_TOLERANCE = 0.01  # of the logarithm of the dispersion


def compare(
    model: Model, schedule: Schedule, own: ProbeCurves, progress: Progress
) -> tuple[ProbeCurves, dict[str, Any]]:
    """The methods' curves with those that `output.compare` names, and their part of the summary."""
    case, medium, domain = replace(model.case, scenario=()), model.medium, model.geometry.domain
    size, times = domain.dimension, own.times.tolist()

    def without_memory(name: str, dispersion: Floats) -> Floats:
        def simpler(own: Medium) -> Medium:
            aquifer, diffusion = own.aquifer, as_matrices(own.diffusion, size) + dispersion
            if aquifer and name == schema.NO_MEMORY:
                aquifer = replace(aquifer, immobile=())
            return replace(own, terms=(), diffusion=diffusion, aquifer=aquifer)

        methods = Methods(discretise(replace(model, case=case).with_media(simpler)), None, case)

        def report(_stage: str, done: int, total: int) -> None:
            progress(name, done, total)

        stepper: Integrator
        if case.solve.tolerance:
            rows, stops = OutputTimes.of(times[-1], times), list(range(len(times)))
            tolerance = min(case.solve.tolerance, _LOOSEST)
            stepper = to_tolerance(methods, schema.FINE, rows, tolerance, report)
        else:
            stops = [round(time / case.time.end * schedule.last) for time in times]
            rule = methods.rule(schedule.last)
            stepper = TimeStepper(methods.system(schema.FINE, rule), rule, {})
        found = zip(solutions_at(methods, stepper, stops, report, name), times, strict=True)
        return np.array([(at.readings()[:, 3:] + at.known_parts(time))[0] for at, time in found])

    if schema.EXACT in case.output.compare:
        assert model.upscaled and isinstance(model.upscaled.source, schema.Layers)
        exact = layered_solution(case, model.upscaled.source, own.times)
        own = ProbeCurves(own.times, {schema.EXACT: exact} | own.of)
    curves, best = dict(own.of), None
    for name in case.output.compare:
        if name == schema.NO_MEMORY:
            curves[name] = without_memory(name, np.zeros((size, size)))
        elif name == schema.FICKIAN:
            limits = [as_matrices(term.kappa, size) / term.decay for term in medium.terms]
            curves[name] = without_memory(name, sum(limits, start=np.zeros((size, size))))
        elif name == schema.BEST_DISPERSION:
            along = _along_flow(domain, medium.velocity)
            # No dispersion can exceed what the terms gather in the whole run.
            kappa = np.abs(medium.total_kappa()).max(initial=1e-300)
            most = domain.comm.allreduce(kappa, max) * case.time.end
            fit = optimize.minimize_scalar(
                lambda log, along=along: own.distance(
                    without_memory("fitting", np.exp(log) * along)
                ),
                bounds=(np.log(most) - 14, np.log(most) + 1),
                options={"xatol": _FIT_TOLERANCE},
            )
            curves[name] = without_memory(name, np.exp(fit.x) * along)
            best = float(np.exp(fit.x)) * medium.retardation
    distances = {name: own.distance(values) for name, values in curves.items()}
    summary = {"reference": next(iter(curves)), "distances": distances, "best_dispersion": best}
    return ProbeCurves(own.times, curves), {"comparison": summary} if case.output.compare else {}


def _along_flow(domain: Domain, velocity: Floats) -> Floats:
    """ââᵀ for the mean flow, or the identity without one."""
    mean = domain.comm.allreduce(domain.cell_volumes @ cell_means(velocity))
    return np.outer(mean, mean) / (mean @ mean) if mean.any() else np.eye(len(mean))
