"""The exact solution of a dense system without flow, mode by mode.

If every operator is a sum of multiples of M and of one symmetric S, then S q = λ M q parts the
model into one small system per mode, which all scenarios share:

    u′ = −r(λ) u − Σ a_i(λ) v_i + g(t) b,      v_i′ = u − β_i v_i
"""

import copy
import functools
import math

import numpy as np
from petsc4py import PETSc
from scipy import linalg

from app.discrete.budget import MassBudget
from app.discrete.schedule import OutputTimes
from app.discrete.solution import Solution
from app.discrete.system import State, StepInputs, System
from app.krylov.integrator import serves
from app.linalg.matrix import Matrix, is_dense
from app.linalg.piecewise import Piecewise
from app.runtime.arrays import Floats
from app.stepping.scheme import JUST_BEFORE

_MOST_TERMS, _MOST_PIECES = 8, 1000
_SHORT, _TAYLOR_TERMS = 1 / 16, 9  # the norm up to which so many terms give an exponential
_ROUNDING = 1e-15  # of the largest eigenvalue: the error of each
_LEAST_ERROR = 1e-9  # that of the data's polynomials


def decouples(system: System) -> bool:
    """Whether the modes part this system, and its data are simple enough for that to be cheap."""
    equation, data, terms = system.equation, system.inputs, system.equation.terms
    if not serves(system) or not is_dense(equation.mass.shared()) or system.given.any():
        return False
    flows = equation.summed(convective=True) or any(term.drift or term.outlet for term in terms)
    if equation.exchanges or system.periods:
        return False
    if flows or data.fading or equation.storage != equation.mass or len(terms) > _MOST_TERMS:
        return False
    pieces = sum(len(own.piecewise.edges) for own in {own for _, own in data.forcing.amplitudes})
    return len(equation.mass.parts) == len(_others(system)) == 1 and pieces <= _MOST_PIECES


def _acting(system: System) -> list[Matrix]:
    equation = system.equation
    return [equation.summed(convective=False), *(term.stiffness for term in equation.terms)]


def _others(system: System) -> list[PETSc.Mat]:
    found = {mat.handle: mat for matrix in _acting(system) for _, mat in matrix.parts}
    return [mat for key, mat in found.items() if key != system.equation.mass.parts[0][1].handle]


class Modes:
    """The eigenvectors, and exp(G h) for each mode's G. Its unknowns are u, each v, ∫u and g."""

    def __init__(self, system: System) -> None:
        (other,), ((weight, mass),) = _others(system), system.equation.mass.parts
        pair = other.getDenseArray(readonly=True), weight * mass.getDenseArray(readonly=True)
        values, self.vectors = linalg.eigh(*pair, driver="gvd", check_finite=False)
        values = np.maximum(values, 0)
        self.rates = np.zeros((len(_acting(system)), len(values)))  # r, then each a_i
        for own, matrix in zip(self.rates, _acting(system), strict=True):
            for factor, mat in matrix.parts:
                own += factor * values if mat.handle == other.handle else factor / weight
        self.decays, self.fields = (
            [term.decay for term in system.equation.terms],
            len(self.rates) + 1,
        )
        self.propagator = functools.lru_cache(64)(self._propagator)

    def _propagator(self, width: float, powers: int) -> Floats:
        """Time runs in units of the width, and v is scaled so that its two couplings are alike."""
        count, fields = self.rates.shape[1], self.fields
        scales = np.ones((count, fields + powers))
        scales[:, 1 : fields - 1] = np.sqrt(self.rates[1:].T + width**-2)
        scales[:, fields - 1] = 1 / width
        scales[:, fields:] = width ** np.arange(1, powers + 1)
        generator = np.zeros((count, fields + powers, fields + powers))
        generator[:, 0, : fields - 1] = -self.rates.T
        generator[:, 1:fields, 0] = generator[:, 0, fields] = 1
        generator[:, range(1, fields - 1), range(1, fields - 1)] = np.negative(self.decays)
        generator[:, fields:, fields:] = np.eye(powers, k=1)
        generator *= width * scales[:, :, None] / scales[:, None, :]
        levels = math.ceil(math.log2(np.abs(generator).sum(axis=1).max() / _SHORT))
        generator *= 0.5**levels
        change = generator / _TAYLOR_TERMS
        for term in range(_TAYLOR_TERMS - 1, 0, -1):
            change = (generator + generator @ change) / term
        for _ in range(levels):  # without I, the slow modes keep their digits
            change = 2 * change + change @ change
        change *= scales[:, None, :] / scales[:, :, None]
        return (change + np.eye(fields + powers))[:, :fields]

    def advanced(self, state: Floats, amplitude: Piecewise, start: float, stop: float) -> Floats:
        """Each mode's unknowns at the later time, under the load of this amplitude."""
        part = amplitude.between(start, stop)
        powers = part.coefficients.shape[1] if part.coefficients[:, 1:].any() else 1
        factorials = [math.factorial(power) for power in range(powers)]
        for width, own in zip(np.diff(part.edges), part.coefficients[:, :powers], strict=True):
            both = np.hstack([state, np.broadcast_to(own * factorials, (len(state), powers))])
            state = np.einsum("mij,mj->mi", self.propagator(float(f"{width:.12g}"), powers), both)
        return state


class ModalIntegrator:
    """Advances such a system, as `KrylovIntegrator` does any."""

    stride, solves = 1, 0

    def __init__(self, system: System, schedule: OutputTimes) -> None:
        self.solution, self._times = Solution(system), schedule.times
        self.used_options: set[str] = set()
        data, size, end = system.inputs, len(system.given), schedule.end
        with self.solution.timed():
            self._modes = modes = Modes(system)
            self._budget, self._readers = MassBudget(system), system.gauges[0] @ modes.vectors
            # Each amplitude, with its load on the modes in each scenario. The first is the start.
            loads = [system.equation.mass @ data.initial, data.forcing.base[:size]]
            self._amplitudes = [Piecewise.constant(0, end, 0), Piecewise.constant(0, end)]
            for course in dict.fromkeys(own for _, own in data.forcing.amplitudes):
                loads.append(np.zeros_like(data.initial))
                self._amplitudes.append(course.piecewise)
                for shape, (column, own) in zip(
                    data.forcing.shapes.T, data.forcing.amplitudes, strict=True
                ):
                    loads[-1][:, column] += shape[:size] * (own is course)
            self._loads = [
                (used := own.any(axis=0), modes.vectors.T @ own[:, used]) for own in loads
            ]
        largest, none = data.forcing.largest(), data.values.base
        self._largest = StepInputs(largest[:size], largest[size:], none, none)
        gains = [1, *(end / (1 + end * decay) for decay in modes.decays)]
        rounding = _ROUNDING * end * float(gains @ modes.rates.max(axis=1))
        self.error = np.full(data.initial.shape[1], max(rounding, _LEAST_ERROR))
        self._rewind()

    def _rewind(self) -> None:
        self._time = 0.0
        self._responses = np.zeros((len(self._loads), len(self._modes.vectors), self._modes.fields))
        self._responses[0, :, 0] = 1
        self.solution.solver = {"solver": "eigenvectors", "solver_package": "lapack"}
        self.solution.work = {"integrator": "modes", "steps": 0, "solves": 0}

    def restarted(self) -> "ModalIntegrator":
        """An integrator at t = 0 that shares this one's modes."""
        again = copy.copy(self)
        again.solution = Solution(self.solution.system)
        again._rewind()
        return again

    def prepare(self, index: int) -> bool:
        """The modes are all that it needs."""
        return True

    def advance_to(self, index: int) -> None:
        """Put the solution at this output time. After a resume it comes there from t = 0."""
        solution, modes, stop = self.solution, self._modes, self._times[index] * JUST_BEFORE
        if stop <= self._time:
            return
        with solution.timed():
            fields = np.zeros((modes.fields, *solution.system.inputs.initial.shape))
            for own, amplitude, (used, load) in zip(
                self._responses, self._amplitudes, self._loads, strict=True
            ):
                if used.any():
                    own[:] = modes.advanced(own, amplitude, self._time, stop)
                    fields[:, :, used] += own.T[:, :, None] * load
            squares, linear = (fields[0] ** 2).sum(axis=0), self._readers @ fields[0]
            energy = squares + np.einsum("tm,tms->s", modes.rates[1:], fields[1:-1] ** 2)
            readings = np.vstack([linear[0], np.sqrt(squares), energy, linear[1:]]).T
            solution.bound.add(self._largest, self._times[index] - self._times[solution.index])
            solution.defer(index, readings, functools.partial(self._state, fields, stop))
            self._time = stop

    def _state(self, fields: Floats, time: float) -> State:
        """No side is open, so no v adds to the mass budget."""
        data, size = self.solution.system.inputs, len(self._modes.vectors)
        u, *v, summed = (np.matmul(self._modes.vectors, own, order="F") for own in fields)
        supplied, none = time * data.forcing.mean(0, time), data.values.base
        inputs = StepInputs(supplied[:size], supplied[size:], none, none)
        return State(u, tuple(v), self._budget.rates(inputs, summed, summed, [0 * u] * len(v)))
