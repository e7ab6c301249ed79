"""The breakthrough curves of simpler models, to set beside those with memory.

Each is solved on the fine mesh, for the case's own data and without its scenarios.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from app.case import model
from app.fine.medium import as_matrices, cell_means
from app.fine.problem import Problem, with_medium
from app.methods import Methods
from app.multiscale.build import Progress
from app.stepping.march import March
from app.stepping.schedule import Schedule
from app.upscaling.exact import layered_solution
from meshes.arrays import Floats

_FIT_TOLERANCE = 0.01  # of the logarithm of the dispersion


@dataclass(frozen=True)
class Curves:
    """u at the probes. Each array has a row per time and a column per probe."""

    times: Floats
    of: dict[str, Floats]  # by method or comparison
    dispersion: float | None = None  # of the best fit

    @property
    def reference(self) -> str:
        return next(iter(self.of))

    def distance(self, values: Floats) -> float:
        """From the first curves, relative, over all times and probes."""
        reference = self.of[self.reference]
        return float(np.linalg.norm(values - reference) / max(np.linalg.norm(reference), 1e-300))


def compare(problem: Problem, schedule: Schedule, own: Curves, progress: Progress) -> Curves:
    """Add the models that `output.compare` names to the methods' own curves."""
    medium, size = problem.medium, problem.domain.dimension
    indices = np.round(own.times / schedule.end * schedule.steps).astype(int).tolist()
    alone = dataclasses.replace(problem.case, scenario=())

    def without_memory(name: str, dispersion: Floats) -> Floats:
        diffusion = as_matrices(medium.diffusion, size) + dispersion
        simpler = dataclasses.replace(medium, terms=(), diffusion=diffusion)
        methods = Methods(with_medium(problem, alone, simpler), None)
        march, found = March(methods.fine, methods.rule(schedule.steps), {}), []
        for index in indices:
            march.advance_to(index)
            found.append(march.system.functionals @ march.state.u[:, 0])
            progress(name, index, schedule.steps)
        return problem.domain.comm.allreduce(np.array(found))[:, 1:]

    names = problem.case.output.compare
    if model.EXACT in names:
        assert problem.upscaled and isinstance(problem.upscaled.source, model.Layers)
        exact = layered_solution(problem.case, problem.upscaled.source, own.times)
        own = Curves(own.times, {model.EXACT: exact} | own.of)
    curves, best = dict(own.of), None
    for name in names:
        if name == model.NO_MEMORY:
            curves[name] = without_memory(name, np.zeros((size, size)))
        elif name == model.FICKIAN:
            limits = [as_matrices(term.kappa, size) / term.decay for term in medium.terms]
            curves[name] = without_memory(name, sum(limits, start=np.zeros((size, size))))
        elif name == model.BEST_DISPERSION:
            along = _along_flow(problem)
            # No dispersion can exceed what the terms gather in the whole run.
            kappa = as_matrices(medium.total_kappa(), size)
            most = (
                problem.domain.comm.allreduce(np.abs(kappa).max(initial=1e-300), max) * schedule.end
            )
            fit = optimize.minimize_scalar(
                lambda log, along=along: own.distance(
                    without_memory("fitting", np.exp(log) * along)
                ),
                bounds=(np.log(most) - 14, np.log(most) + 1),
                options={"xatol": _FIT_TOLERANCE},
            )
            best = float(np.exp(fit.x))
            curves[name] = without_memory(name, best * along)
    return Curves(own.times, curves, best)


def _along_flow(problem: Problem) -> Floats:
    """ââᵀ for the mean flow, or the identity without one."""
    domain = problem.domain
    mean = domain.comm.allreduce(domain.cell_volumes @ cell_means(problem.medium.velocity))
    return np.outer(mean, mean) / (mean @ mean) if mean.any() else np.eye(len(mean))
