"""The midpoint rule, with a damped step at the start and wherever the data change abruptly.

The midpoint rule turns a stiff mode's sign at every step, so a jump rings for ever. With x_j the
state after j backward Euler steps of Δt/2, a damped step ends at 2 x₃ − x₄. That has order 2, needs
no other matrix, and multiplies a mode of rate λ by about 16/(λΔt)³.
"""

import functools
from dataclasses import dataclass

import numpy as np

from app.discrete.system import State, StepInputs, System
from app.linalg.matrix import total
from app.linalg.separable import Separable
from app.linalg.solvers import SolverOptions
from app.runtime.arrays import Floats, Mask
from app.stepping.implicit_flow import ImplicitFlow
from app.stepping.rule import StepRule
from app.stepping.scheme import JUST_BEFORE, Scheme, UnequalSteps

_STIFF = 0.5  # Δt times a diagonal quotient; λΔt reaches about 4 times that, and rings from 2 on
_ABRUPT = 0.01  # of the data: the gap between their mean and the mean of their ends
_FAINT = 1e-7  # of their peak: the tail of a bell falls steeply, but counts for nothing


@dataclass(frozen=True)
class _Damped(StepInputs):
    """The inputs of a step that is damped in some scenarios."""

    chosen: Mask  # those scenarios
    mean: Floats  # of the forcing
    slope: Floats  # its end less its mean
    impulses: tuple[Floats, Floats]  # means that those two leave out: at the start, and at the end

    @property
    def largest_load(self) -> Floats:
        return np.abs(self.load) + np.abs(self.slope[: len(self.load)]) * self.chosen


def may_ring(system: System, rule: StepRule) -> bool:
    """Whether the midpoint rule would keep modes that should be gone within a step."""
    equation = system.equation
    has_impulses = any(own.instant is not None for _, own in system.inputs.forcing.amplitudes)
    if equation.exchanges or system.periods or has_impulses:
        return rule.order == 2
    fast = (term for term in equation.terms if term.decay > rule.ringing_decay)
    stiff = equation.summed(convective=False)
    stiff += total(rule.lead_gain(term.decay) * term.stiffness for term in fast)
    if rule.order == 1 or not stiff:
        return False
    quotients = rule.step * stiff.diagonal() / equation.storage.diagonal()
    return system.count((quotients > _STIFF) & ~system.given) > 0


class DampedMidpoint(ImplicitFlow):
    """The midpoint rule for a stiff system. A scenario's damped steps follow its own data alone."""

    def __init__(self, system: System, rule: StepRule, options: SolverOptions) -> None:
        super().__init__(system, rule, options)
        self.starts_apart, self._abrupt_in = True, functools.lru_cache(3)(self._judged)

    def inputs(self, index: int) -> StepInputs:
        plain, data, (start, stop) = super().inputs(index), self.system.inputs, self.span(index)
        # The step after a jump is damped too, since the line of that step leaves a lag.
        chosen = self._abrupt_in(index) | self._abrupt_in(index - 1)
        if index and not chosen.any():
            return plain
        impulses = data.forcing.impulses(start, stop)
        if self.unequal:  # they have steps of their own
            impulses = 0 * impulses[0], 0 * impulses[1]
        mean = data.forcing.mean(start, stop) - sum(impulses)
        slope = data.forcing(stop * JUST_BEFORE) - mean
        return _Damped(
            **vars(plain), chosen=chosen | (index == 0), mean=mean, slope=slope, impulses=impulses
        )

    def join(self, steps: UnequalSteps, earlier: Scheme | None) -> None:
        super().join(steps, earlier)
        self._abrupt_in.cache_clear()

    def _judged(self, index: int) -> Mask:
        data = self.system.inputs
        if self.unequal and index in self.unequal.after_jumps:
            return np.ones(data.initial.shape[1], bool)
        if index < 0 or (data.steady and not self.system.periods):
            return np.zeros(data.initial.shape[1], bool)
        span = self.span(index)
        if (
            index
            and len({self.system.flow_at(sum(self.span(i)) / 2) for i in (index - 1, index)}) > 1
        ):
            return np.ones(data.initial.shape[1], bool)
        return _abrupt(data.forcing, *span, self.system) | _abrupt(data.values, *span, self.system)

    def step(self, index: int, state: State, inputs: StepInputs) -> State:
        if not isinstance(inputs, _Damped):
            return self.advance(state, inputs)
        damped, votes = self._damped(index, state, inputs), inputs.chosen
        if votes.all():
            return damped
        plain = self.advance(state, inputs)

        def chosen(own: Floats, other: Floats) -> Floats:
            return np.asfortranarray(np.where(votes, own, other))

        fields = list(map(chosen, damped.fields, plain.fields))
        return State.of(fields, chosen(damped.totals, plain.totals), self.system)

    def _damped(self, index: int, state: State, inputs: _Damped) -> State:
        """The data follow the line through their mean and their end, which keeps their mass."""
        system, rule = self.system, self.rule
        data, states = system.inputs, [state]
        for half in range(4):
            forcing = inputs.mean + half * inputs.slope
            if half % 2 == 0:
                forcing += 2 * inputs.impulses[half // 2]
            for number, fading in data.fading.items():
                decay = self._terms[number].decay
                forcing += self._faded(decay, index) * self._kept(decay) ** half * fading
            if index == half == 0 and data.impulse is not None:
                forcing += data.impulse / rule.lead
            values = inputs.values + half * (inputs.end_values - inputs.values)
            own = system.step_inputs(forcing, values, values)
            states.append(self._at_lead(states[-1], own, 1.0)[0])
        third, fourth = states[3:]
        fields = [2 * a - b for a, b in zip(third.fields, fourth.fields, strict=True)]
        return State.of(fields, 2 * third.totals - fourth.totals, system)

    def _kept(self, decay: float) -> float:
        """The share of v that half a step keeps."""
        return 1 - decay * self.rule.lead_gain(decay)

    def _faded(self, decay: float, index: int) -> float:
        if self.unequal:
            return super()._faded(decay, index)
        if index == 0:
            return self._kept(decay)
        first = self._kept(decay) ** 3 * (2 - self._kept(decay))
        return first * super()._faded(decay, index - 1)


def _abrupt(data: Separable, start: float, stop: float, system: System) -> Mask:
    """Per scenario, whether the data jump or peak between these times."""
    spans = [(start * JUST_BEFORE,) * 2, (start, stop), (stop * JUST_BEFORE,) * 2]

    def gap_and_size(values: list[Floats]) -> Floats:
        before, mean, after = values
        sizes = np.abs(values).max(axis=(0, 1), initial=0)
        return np.array([np.abs(mean - (before + after) / 2).max(axis=0, initial=0), sizes])

    found, judged = np.zeros(data.base.shape[1], bool), {}
    for column, course in data.amplitudes:
        if course not in judged:
            gap, size = gap_and_size([np.full((1, 1), course(*span)) for span in spans])[:, 0]
            judged[course] = gap > max(_ABRUPT * size, _FAINT * max(map(abs, course.extremes)))
        found[column] |= judged[course]
    for rest in data.rests:
        own = gap_and_size([rest(*span) for span in spans])
        gaps, sizes = np.max(system.comm.allgather(own), axis=0)
        found |= gaps > _ABRUPT * sizes
    return found
