"""The values between which a bounded step must end."""

from collections.abc import Callable

import numpy as np

from app.discrete.system import StepInputs, System
from app.linalg.edges import Edges
from app.runtime.arrays import Floats

_SLACK = 2  # times the least lead around a smooth peak


class DataRange:
    """The range of the data up to a step. It never looks ahead, so `time.end` has no part in it.

    With the load F, the sink s and the mass m of a node, a bound b moves no further than to
    b + Δt (F − s b)/m, and never past F/s.
    """

    def __init__(
        self,
        system: System,
        inputs: Callable[[int], StepInputs],
        span: Callable[[int], tuple[float, float]],
        masses: Floats,
        sinks: Floats,
    ) -> None:
        self._system, self._inputs, self._free = system, inputs, ~system.given
        self._span, self._masses, self._sinks = (
            span,
            *(p[self._free, None] for p in (masses, sinks)),
        )
        initial = system.inputs.initial
        if system.inputs.immobile is not None:
            initial = np.vstack([initial, system.inputs.immobile])
        self._first = self.most([-initial, initial])
        self._steps, self._tops = 0, self._first  # of −u and of u

    def after(self, index: int, inputs: StepInputs) -> Floats:
        """The greatest −u and u at the end of the step that has these inputs, per scenario."""
        if index < self._steps:
            self._steps, self._tops = 0, self._first
        while self._steps <= index:  # more than once only on a resume
            self._widen(inputs if self._steps == index else self._inputs(self._steps))
            self._steps += 1
        return self._tops

    def _widen(self, inputs: StepInputs) -> None:
        start, stop = self._span(self._steps)
        found, reach = [], 1 / np.maximum(self._masses / (stop - start), self._sinks)
        for sign, top in zip((-1, 1), self._tops, strict=True):
            drawn = top + reach * (sign * inputs.load[self._free] - self._sinks * top)
            drawn = np.fmax(drawn, top)  # where s < 0 the bound grows until it is infinite
            found.append(np.vstack([top, drawn, sign * inputs.values, sign * inputs.end_values]))
        self._tops = self.most(found)

    def most(self, parts: list[Floats]) -> Floats:
        """The greatest value in each column of each part, on any rank."""
        own = [part.max(axis=0, initial=-np.inf) for part in parts]
        return np.max(self._system.comm.allgather(own), axis=0)


def ceiling(cells: Edges, old: Floats, safe: Floats, lead: Floats, top: float) -> Floats:
    """The most that each node may hold: what it or a neighbour held, or holds by the safe step.

    `lead` is the accurate step less the safe one, and infinite at given nodes. Where it is positive
    all round a node it is no wiggle but a smooth peak, and the bound yields, as far as `top`.
    """
    slack = _SLACK * np.maximum(-cells.most(-lead), 0)
    return np.maximum(np.minimum(cells.most(np.maximum(old, safe)) + slack, top), safe)
