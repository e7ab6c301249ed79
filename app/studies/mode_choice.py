"""The modes of a named multiscale method: doubled until its history is near enough to `fine`."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from app.case.schema import CEM, CEM_ENRICHED, FINE, Case
from app.discrete.schedule import OutputTimes
from app.fine.problem import FineProblem
from app.model.defaults import MOST_MODES, blocks_and_modes
from app.model.validation import Model
from app.multiscale.offline import Offline
from app.runtime.arrays import Floats
from app.runtime.display import Progress
from app.studies.integrators import ToTolerance, to_tolerance
from app.studies.methods import Methods
from app.studies.trials import distance_from_fine, trial_of

_MOST_FUNCTIONS = 4000  # beyond these a coarse system costs more than the fine one
_FEW_MODES = 16  # up to these a channel may still lack its own
_LEAST_GAIN = 1.15  # by which a doubling must divide the error, or the layers are what is short

type Spaces = Callable[[Case], Offline]


@dataclass(frozen=True, eq=False)
class ChosenSpace:
    """A case with its modes, its methods, and each coarse method's distance from `fine`."""

    case: Case
    methods: Methods
    errors: dict[str, Floats]
    integrators: dict[str, ToTolerance]  # those of the trials, which the run can use again


def choose_modes(
    model: Model,
    problem: FineProblem,
    spaces: Spaces,
    fine: ToTolerance,
    schedule: OutputTimes,
    shares: tuple[float, float],
    may_grow: bool,
    progress: Progress,
) -> ChosenSpace:
    """`shares` has the errors that are allowed in time, and in the space."""
    case, stops, earlier = model.case, range(schedule.last + 1), np.inf
    coarse = {m: CEM if m == CEM else CEM_ENRICHED for m in case.solve.methods if m != FINE}
    while True:
        methods = Methods(problem, spaces(case), case)
        integrators, found = {}, {}
        for name in sorted(set(coarse.values())):
            integrators[name] = to_tolerance(methods, name, schedule, shares[0], progress)
            pair = (trial_of(methods, one, stops, progress) for one in (integrators[name], fine))
            found[name] = distance_from_fine(next(pair), next(pair))
        found = methods.comm.bcast(found)
        worst, modes = np.nan_to_num([*found.values()]).max(), _doubled(model, case)
        if worst <= shares[1] or not may_grow or not modes or worst * _LEAST_GAIN > earlier:
            errors = {method: found[space] for method, space in coarse.items()}
            return ChosenSpace(case, methods, errors, integrators)
        case = replace(case, multiscale=replace(case.multiscale, implicit_modes=modes))
        earlier = worst if modes > _FEW_MODES else np.inf
        del methods, integrators, pair


def _doubled(model: Model, case: Case) -> int | None:
    """The next number of implicit modes, if the blocks can give more."""
    first, second = case.multiscale.implicit_modes, case.multiscale.explicit_modes
    blocks, room = blocks_and_modes(model.geometry, model.sides)
    if isinstance(first, str):
        return None
    others = 1 if isinstance(second, str) else second
    most = max(_MOST_FUNCTIONS // blocks, 4 * (model.case.mesh.dimension + 1) + others)
    modes = min(2 * first, min(most, MOST_MODES, room) - others)
    return modes if modes > first else None
