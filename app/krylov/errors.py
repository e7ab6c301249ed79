"""The estimated error of a history that is solved for one window of time after another."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.discrete.measures import ChangeDistance
from app.runtime.arrays import Floats, Mask

_AWAITED = 1e-3  # of the mean size of u: the peak that is assumed for a probe that is yet to rise


@dataclass(frozen=True, eq=False)
class ScenarioError:
    """One scenario's errors and sizes so far."""

    at_rows: ChangeDistance
    at_outputs: ChangeDistance  # the snapshots and the end too, which may be far larger
    carried: float = 0.0  # the sum of the errors of the states that windows began with

    @staticmethod
    def at_start(volume: float, level: float, readings: Floats) -> "ScenarioError":
        """Before any window. `readings` has ‖u‖, ∫u and each curve at t = 0."""
        nothing = ChangeDistance(volume, np.array([level]))
        found = ScenarioError(nothing, nothing)
        return found.with_window(readings[None], 0 * readings[None, 1:], np.ones(1, bool), 0)

    def with_window(
        self, readings: Floats, distances: Floats, is_row: Mask, last: float, inherits: bool = True
    ) -> "ScenarioError":
        """With these times too. The error of the last state goes on into all later ones."""
        distances = distances + inherits * self.carried * self._weights(distances.shape[1])
        parts = []
        for own, chosen in ((self.at_rows, is_row), (self.at_outputs, is_row | True)):
            parts.append(own := copy.deepcopy(own) if inherits else own.sizes_alone())
            own.add_readings(distances[chosen, :, None], readings[chosen, :, None])
        return ScenarioError(parts[0], parts[1], self.carried + last)

    def _weights(self, count: int) -> Floats:
        """An error that is spread evenly shows this much in the norm and at each probe."""
        return np.append(1, np.full(count - 1, self.at_rows.volume**-0.5))

    def share_of(self, error: float) -> float:
        """What an error of this norm in a state may come to, by the sizes so far."""
        scales = self.at_outputs.scales[:, 0]
        scales = np.maximum(scales / self._weights(len(scales)), _AWAITED * scales[0])
        return error / scales.min() if error else 0.0

    @property
    def value(self) -> float:
        return float(np.fmax(self.at_rows.value, self.at_outputs.value)[0])

    def notes(self) -> dict[str, Any]:
        """What a checkpoint holds of it."""
        parts = {"rows": self.at_rows.notes(), "outputs": self.at_outputs.notes()}
        return parts | {"carried": self.carried}

    def restored(self, notes: dict[str, Any]) -> "ScenarioError":
        """As a checkpoint has it."""
        rows, outputs = (self.at_rows.restored(notes[key]) for key in ("rows", "outputs"))
        return ScenarioError(rows, outputs, notes["carried"])
