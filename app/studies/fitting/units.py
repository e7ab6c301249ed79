"""The scale of a parameter that neither its start nor its bounds tell, as a rate from 0."""

from dataclasses import replace

import numpy as np

from app.case.schema import Parameter
from app.studies.fitting.coordinates import Coordinates
from app.studies.fitting.misfit import Misfit
from app.studies.fitting.pool import TrialPool
from app.studies.fitting.trial import Request

_FAIR = 0.003, 0.2  # of the data: the effect of a change that is still about linear
_AIM = 0.5  # the effect of one unit
_FACTOR = 100
_MOST_TRIES = 14


def scaled_coordinates(
    parameters: dict[str, Parameter], pool: TrialPool, misfit: Misfit, usual: Request
) -> Coordinates:
    """Coordinates in which a unit of each such parameter changes the curves by about half."""
    space, start = Coordinates(parameters), np.zeros(len(parameters))
    if not space.unscaled.any():
        return space
    if (first := pool([replace(usual, values=space.values(start))])[0]).failure:
        return space
    units, base = space.slopes(start), misfit.weighted(np.array(first.model))
    size = max(misfit.scale, 0 if misfit.is_log else float(np.linalg.norm(base)))
    for place in np.flatnonzero(space.unscaled):
        up, down = space.high[place], -space.low[place]
        small, large, change = 0.0, np.inf, 0.1
        for _ in range(_MOST_TRIES):
            values = list(space.values(start))
            values[place] += (1 if up >= down else -1) * change * units[place]
            (own,) = pool([replace(usual, values=tuple(values))])
            effect = np.inf
            if not own.failure:
                effect = float(np.linalg.norm(misfit.weighted(np.array(own.model)) - base)) / size
            if _FAIR[0] <= effect <= _FAIR[1]:
                units[place] *= change * _AIM / effect
                break
            small, large = (change, large) if effect < _FAIR[0] else (small, change)
            if not small:
                change /= _FACTOR
            else:
                change = min(small * _FACTOR, np.sqrt(small * large))
            if change > max(up, down):
                break
    return Coordinates(parameters, units)
