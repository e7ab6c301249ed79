"""How large the inputs can make a solution:  ‖u‖ ≲ ‖u₀‖ + ∫‖f‖ dt + 2 max|g| √|Ω|."""

import numpy as np

from app.discrete.measures import norms
from app.discrete.system import StepInputs, System
from app.runtime.arrays import Floats


class NormBound:
    """The bound on ‖u‖ per scenario, summed step by step. A solution far above it has blown up."""

    def __init__(self, system: System) -> None:
        self.system, equation = system, system.equation
        storage, ones = equation.storage.diagonal(), np.ones((len(system.inputs.initial), 1))
        # A lumped storage has the mass matrix's sum, but a larger diagonal.
        sums = [system.comm.allreduce((m @ ones).sum()) for m in (equation.mass, equation.storage)]
        self._weights = np.maximum(equation.mass.diagonal() / storage, sums[0] / sums[1]) / storage
        self.integral = norms(system, system.inputs.initial)
        self.largest_value, self._rate = np.zeros((2, len(self.integral)))
        self._inputs: StepInputs | None = None

    def add(self, inputs: StepInputs, duration: float) -> None:
        """Count these inputs for this long."""
        if inputs is not self._inputs:
            squares = self._weights @ inputs.largest_load**2
            largest = np.abs(inputs.values).max(axis=0, initial=0)
            both = np.empty((self.system.comm.size, 2, len(squares)))
            self.system.comm.Allgather(np.array([squares, largest]), both)
            self._inputs, self._rate = inputs, np.sqrt(both[:, 0].sum(axis=0))
            self.largest_value = np.maximum(self.largest_value, both[:, 1].max(axis=0))
        self.integral = self.integral + duration * self._rate

    @property
    def value(self) -> Floats:
        bound = self.integral + 2 * self.largest_value * np.sqrt(self.system.volume)
        return bound * np.sqrt(self.system.capacity.contrast)  # solute may gather where it is low
