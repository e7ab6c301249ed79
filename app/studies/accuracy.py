"""The errors of a run to a tolerance, and whether they are within it."""

from typing import Any

import numpy as np

from app.case.schema import AUTO
from app.krylov.integrator import KrylovIntegrator
from app.krylov.modal import ModalIntegrator
from app.runtime.display import Notice, Progress
from app.stepping.planned import PlannedStepper
from app.studies.estimates import Estimates, tried
from app.studies.mesh_error import mesh_error
from app.studies.setup import Setup, tell_of_unused_options


def accuracy_of(
    setup: Setup, progress: Progress, notice: Notice
) -> tuple[Estimates, dict[str, Any]]:
    """Each method's estimates, and the part "accuracy" of the summary."""
    case, trials, methods = setup.model.case, setup.trials, setup.methods
    assert trials and case.solve.tolerance
    fine, mesh = trials.fine, trials.mesh
    solves, reference = trials.solves + (fine.solves if fine else 0), fine.error if fine else 0.0
    judge = fine or next(iter(setup.steppers.values()))
    if mesh is None and (case.output.estimates or case.mesh.refine == AUTO):
        run = setup.model, methods, judge, setup.schedule, progress, trials.coarser
        mesh = tried("mesh", lambda: mesh_error(*run), notice)
    estimates: Estimates = {}
    totals = []
    for name, own in setup.steppers.items():
        assert isinstance(own, KrylovIntegrator | ModalIntegrator | PlannedStepper)
        tell_of_unused_options(methods, name, own, notice)
        space, error = trials.multiscale.get(name), own.error
        estimates[name] = {"multiscale": space, "time": error, "mesh": mesh}
        totals.append(error if space is None else error + space + reference)
    total = np.max(totals, axis=0)
    if case.mesh.refine == AUTO:
        total = total + (np.inf if mesh is None else mesh)
    accuracy: dict[str, Any] = {
        "tolerance": case.solve.tolerance,
        "reached": bool(total.max() <= case.solve.tolerance),
    }
    for kind in ("time", "multiscale", "mesh"):
        errors = [one for own in estimates.values() if (one := own[kind]) is not None]
        accuracy[kind] = float(np.max(errors)) if errors else None
    return estimates, accuracy | {"solves": solves} | ({} if fine else {"sampled": True})
