"""The time loop, on  2u' + 3u = 4t  with u(0) = 1."""

import numpy as np
import pytest
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from app.discrete.equation import Equation, Operator
from app.discrete.system import Inputs, System
from app.linalg.matrix import Matrix
from app.linalg.separable import Separable
from app.stepping.loop import solve
from app.stepping.rule import StepRule
from app.stepping.stepper import TimeStepper


class Every:
    def __init__(self, period):
        self.period, self.seen = period, {}

    def next_stop(self, index):
        return (index // self.period + 1) * self.period

    def observe(self, index, solutions):
        self.seen[index] = {name: own.state.u.item() for name, own in solutions.items()}


class Ramp:
    instant = None

    def __call__(self, start, stop):
        return 2 * (start + stop)


def scalar_system():
    one = Matrix.of(PETSc.Mat().createDense(1, array=np.ones((1, 1)), comm=MPI.COMM_SELF))
    equation = Equation(2.0 * one, one, {"decay": Operator(3.0 * one)}, (), (("source",),))
    forcing = Separable(np.zeros((2, 1)), np.ones((2, 1)), ((0, Ramp()),))
    inputs = Inputs(np.ones((1, 1)), forcing, Separable(np.zeros((0, 1)), np.zeros((0, 0))), {})
    free, integral = np.ones(1, bool), sparse.csr_array([[2.0]])
    return System(
        MPI.COMM_SELF, equation, inputs, free, ~free, {}, integral, (integral,), lambda u: u, 1.0
    )


def test_observers_see_the_start_the_end_and_all_stops():
    rules = {"euler": StepRule(0.01, 1, False), "midpoint": StepRule(0.01, 2, True)}
    steppers = {name: TimeStepper(scalar_system(), rule, {}) for name, rule in rules.items()}
    observers = [Every(30), Every(45)]
    solve(steppers, 100, observers)
    assert [list(own.seen) for own in observers] == [[0, 30, 45, 60, 90, 100]] * 2
    for index, found in observers[0].seen.items():
        time = index / 100
        exact = 4 * time / 3 - 8 / 9 + 17 / 9 * np.exp(-1.5 * time)
        assert found["midpoint"] == pytest.approx(exact, abs=2e-5)
        assert found["euler"] == pytest.approx(exact, abs=6e-3)


def test_the_loop_goes_on_from_where_its_steppers_are():
    stepper, observer = TimeStepper(scalar_system(), StepRule(0.01, 1, False), {}), Every(30)
    stepper.advance_to(40)
    solve({"": stepper}, 70, [observer])
    assert list(observer.seen) == [40, 60, 70]
