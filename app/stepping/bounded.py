"""The flux-corrected scheme for  B u' + K u = F,  which keeps u within the range of its data.

With m the row sums of B, and L the graph Laplacian of the weights d_ij = max(k_ij, k_ji, 0):

    m (u^L − u) + Δt (K + L) u^L = Δt F         an M-matrix, so it is bounded at any step
    B (u^H − u) + Δt K ū = Δt F                 the accurate step, in which K acts on ū

With δ = u^H − u, w = ū − u^L and c the column sums of K, m (u^H − u^L) is the sum of

    f_ij = b_ij (δ_i − δ_j) + Δt d_ij (u^L_i − u^L_j) − Δt (k_ij w_j − k_ji w_i)
    g_i  = −Δt c_i w_i

and the limiter keeps what it can of these.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from app.discrete.budget import stacked
from app.discrete.exchange import ExchangeStep
from app.discrete.system import State, StepInputs, System
from app.linalg.edges import Edges
from app.linalg.matrix import Matrix, pinned, total
from app.linalg.solvers import Solver, SolverOptions
from app.runtime.arrays import Floats
from app.runtime.errors import RunError
from app.stepping.bounded_exchange import ExchangeCorrection, Stage
from app.stepping.bounds import DataRange, ceiling
from app.stepping.limiter import Correction, Limiter
from app.stepping.rule import StepRule
from app.stepping.scheme import JUST_BEFORE, Scheme, UnequalSteps

_STAGE = 1 - 0.5**0.5  # of the step: γ of the L-stable rule of two stages
_ROUNDING = 1e-12  # of a row's entries: a smaller sum is 0
_STIFF = 1e3  # a diagonal entry over its mass, from which a solve loses digits that matter


@dataclass(frozen=True)
class _Inputs(StepInputs):
    """What a bounded step needs of its time, besides the means."""

    end_load: Floats
    rise: Floats | float  # its part of the jump of the given values at t = 0
    tops: Floats  # the greatest −u and u that the data allow


class _EulerStep:
    """Solves  B (x − u) + h K x = r  for x, from the entries and the row sums of B and hK.

    Any immobile water takes the same step.
    """

    def __init__(
        self,
        system: System,
        edges: Edges,
        storage: tuple[Floats, Floats],
        flow: tuple[Floats, Floats],
        step: float,
        options: SolverOptions,
    ) -> None:
        self._exchange, ones = (
            ExchangeStep(system.equation.exchanges, step),
            np.ones((len(system.given), 1)),
        )
        storage = storage[0], storage[1] + (self._exchange.storage @ ones)[:, 0]
        self._edges, self._given, self._parts = edges, system.given, (storage, flow)
        matrix = edges.matrix(storage[0] + flow[0], storage[1] + flow[1])
        self.solver = Solver(pinned(matrix, system.given), options, definite=False)
        stiff = system.count(matrix.diagonal() > _STIFF * storage[1])
        self._passes = 2 if stiff or options.given else 1

    def __call__(self, start: Stage, right: Floats, values: Floats) -> Stage:
        """x, which has these given values, with each w."""
        u, x = start.u, start.u.copy(order="F")
        right = right - self._exchange.uptake(u, start.w)
        x[self._given] = values
        for _ in range(self._passes):
            residual = right - self.stored(x - u) - self._times(*self._parts[1], x)
            residual[self._given] = 0
            x += self.solver.solve(residual)
        return Stage(x, self._exchange.after(x, start.w))

    def stored(self, change: Floats) -> Floats:
        """B times it."""
        return self._times(*self._parts[0], change)

    def _times(self, entries: Floats, sums: Floats, columns: Floats) -> Floats:
        """By differences, so that a level u gives no rounding however stiff the matrix is."""
        edges = self._edges
        return np.array([sums * x - edges.sums(entries * edges.drops(x)) for x in columns.T]).T


class Bounded(Scheme):
    """Backward Euler, or at order 2 an L-stable rule, corrected where it leaves its bounds."""

    def __init__(self, system: System, rule: StepRule, options: SolverOptions) -> None:
        # The impulse would take mass from nodes that hold none yet. `_rise` stands for it.
        super().__init__(replace(system, inputs=replace(system.inputs, impulse=None)), rule)
        equation, step = system.equation, rule.step
        operators = [own.matrix for own in equation.operators.values() if own.matrix]
        flow = total(operators)
        self._cells = Edges(equation.mass)
        self._edges = edges = Edges(equation.mass + flow)
        self._storage = edges.entries(equation.storage)
        self._masses = masses = (equation.storage @ np.ones((len(system.given), 1)))[:, 0]
        self._flow, self._reverse = (step * edges.entries(flow, way) for way in (False, True))
        self._added = np.maximum(np.maximum(self._flow, self._reverse), 0)
        sinks = sum((self._row_sums(own) for own in operators), start=0 * masses)
        lead = 1 if rule.order == 1 else _STAGE
        accurate = (self._storage, masses), (lead * self._flow, lead * step * sinks)
        safe = (0 * self._storage, masses), (self._flow - self._added, step * sinks)
        self._accurate = _EulerStep(system, edges, *accurate, lead * step, options)
        self._safe = _EulerStep(system, edges, *safe, step, options)
        self.solvers = [self._accurate.solver, self._safe.solver]
        if system.count(sinks < 0):
            self._check_growth()
        self._limiter = Limiter(system.comm, edges, masses, system.given)
        self._range = DataRange(system, super().inputs, self.span, masses, sinks)
        gains = stacked(system, [own.gains for own in equation.operators.values()])
        self._gain_rates = gains.sum(axis=0) * ~system.given  # −c
        parts = np.divide(1, self._gain_rates, out=0 * masses, where=self._gain_rates != 0)
        self._tests = stacked(system, [system.tests])
        self._entries = gains @ sparse.diags_array(parts) + self._tests  # each one's share of g
        inner = edges.far((~system.given).astype(float))
        held, carried = edges.sums(self._storage * inner), -edges.sums(self._reverse * inner)
        self._pace = np.divide(carried, held, out=0 * held + 1, where=(carried > 0) & (held > 0))

    def join(self, steps: UnequalSteps, earlier: Scheme | None) -> None:
        super().join(steps, earlier)
        if isinstance(earlier, Bounded) and earlier.system.equation is self.system.equation:
            self._range = earlier._range

    def _check_growth(self) -> None:
        """The safe step has an M-matrix if it keeps u = 1 positive, which only growth can upset."""
        ones = np.ones((len(self.system.given), 1))
        start = Stage(ones, [ones] * len(self.system.equation.exchanges))
        if self.system.count(~(self._safe(start, 0 * ones, ones[self.system.given]).u > 0)):
            raise RunError(
                "the solution grows too fast to stay positive at this time.step, since the flow "
                "diverges and leaves by a side with a total_flux; shorten time.step, or make that "
                'side "open"'
            )

    def _row_sums(self, matrix: Matrix) -> Floats:
        entries, diagonal = self._edges.entries(matrix), matrix.diagonal()
        sums, sizes = diagonal + self._edges.sums(entries), self._edges.sums(np.abs(entries))
        return sums * (np.abs(sums) > _ROUNDING * sizes)

    def inputs(self, index: int) -> StepInputs:
        means, end = super().inputs(index), self.span(index)[1] * JUST_BEFORE
        load = self.system.inputs.forcing(end)[: len(self.system.given)]
        tops = self._range.after(index, means)
        return _Inputs(**vars(means), end_load=load, rise=self._rise(index), tops=tops)

    def advance(self, state: State, inputs: StepInputs) -> State:
        assert isinstance(inputs, _Inputs)
        edges, given, step = self._edges, self.system.given, self.rule.step
        careful = self._safe(Stage(state.u, list(state.w)), step * inputs.load, inputs.values)
        safe, start, tops = careful.u, state.u + inputs.rise, inputs.tops
        if self.system.periods:  # other flows have brought other data
            fields = np.vstack(state.fields)
            tops = np.maximum(tops, self._range.most([-fields, fields]))
        accurate, seen = self._target(Stage(start, list(state.w)), inputs)
        exchanges = self.system.equation.exchanges
        immobile = ExchangeCorrection(exchanges, step, careful.w, (accurate, seen), tops)
        u, kept = np.empty(safe.shape, order="F"), np.ones(safe.shape, order="F")
        totals = state.totals.copy()
        for column in range(u.shape[1]):
            old, low, high = state.u[:, column], safe[:, column], accurate.u[:, column]
            gap, smeared = seen.u[:, column] - low, self._added * edges.drops(low)
            fluxes = self._storage * edges.drops(high - start[:, column]) + smeared
            fluxes -= self._flow * edges.far(gap) - self._reverse * edges.near(gap)
            gains, taken = step * self._gain_rates * gap, immobile.taken[:, column]
            high = high + immobile.returned[:, column] * ~given / self._masses
            target = Correction(high, fluxes, gains - taken)
            bounds = []
            for sign, top in zip((-1, 1), tops[:, column], strict=True):
                lead = np.where(given, np.inf, sign * (high - low))
                bounds.append(sign * ceiling(self._cells, sign * old, sign * low, lead, top))
            limited = self._limiter(target, low, *bounds)
            u[:, column], is_shared = limited.u, (target.gains != 0) & ~given
            np.divide(limited.gains, target.gains, out=kept[:, column], where=is_shared)
            # The budget takes a given node's storage by B, and its other terms by K alone.
            beside = edges.sums(smeared + self._storage * edges.drops(limited.u - old))
            outside = limited.gains + kept[:, column] * taken * ~given
            totals[:, column] += self._entries @ outside + self._tests @ beside
        w, decaying = immobile.limited(kept)
        return State(
            u, (), totals + step * self.budget.rates(inputs, safe, safe, decaying), tuple(w)
        )

    def _rise(self, index: int) -> Floats | float:
        """This step's part of the jump of the given values at t = 0, for the accurate step.

        It lasts until the flow has brought the mass that the jump takes from the next nodes.
        """
        if (jumps := self.system.inputs.jumps) is None:
            return 0.0
        before, after = (np.minimum(t / self.rule.step * self._pace, 1) for t in self.span(index))
        return jumps * (after - before)[:, None]

    def _target(self, old: Stage, inputs: _Inputs) -> tuple[Stage, Stage]:
        """u^H and ū. The midpoint rule would let the limiter's changes ring in stiff modes."""
        solve, given, step = self._accurate, self.system.given, self.rule.step
        if self.rule.order == 1:
            start = old.u.copy(order="F")
            start[given] += inputs.values - inputs.end_values
            seen = solve(Stage(start, old.w), step * inputs.load, inputs.values)
            end = seen.u.copy(order="F")
            end[given] = inputs.end_values
            return Stage(end, seen.w), seen
        # The data follow the line through their mean and their end, which keeps their mass.
        last = inputs.end_load
        load = inputs.load + (2 * _STAGE - 1) * (last - inputs.load)
        values = inputs.values + (2 * _STAGE - 1) * (inputs.end_values - inputs.values)
        first = solve(old, _STAGE * step * load, values)
        final = solve(old.towards(first, 1 / _STAGE - 1), _STAGE * step * last, inputs.end_values)
        return final, first.towards(final, _STAGE)
