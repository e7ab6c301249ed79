"""What a run gives a script."""

from typing import Any

import dolfinx
import numpy as np

from app import simulation
from app.interface.spaces import FineSpace
from app.runtime.arrays import Floats


class Basis:
    """The coarse space of a run, to pass to another."""

    def __init__(self, basis: simulation.Basis) -> None:
        self._basis = basis


class Result:
    """A finished run. `method` may be left out where it had only one; `scenario` is a name."""

    def __init__(self, results: simulation.Results, basis: simulation.Basis | None) -> None:
        # Only arrays are kept: the systems' matrices hold communicators, and most of the memory.
        self._summary, self._history, self._basis = results.summary, results.history, basis
        self._scenarios = [run.name for run in results.case.runs]
        self._ends = {
            method: (
                own.system.to_fine,
                (own.state.u, *(v / own.system.retardation for v in own.state.v)),
            )
            for method, own in results.solutions.items()
        }
        self._space = FineSpace(results.domain)

    @property
    def summary(self) -> dict[str, Any]:
        """The dictionary of summary.json."""
        return self._summary

    @property
    def basis(self) -> Basis | None:
        """The run's coarse space; None after a run by `fine` alone."""
        return Basis(self._basis) if self._basis else None

    def history(
        self, method: str | None = None, *, scenario: str | None = None
    ) -> dict[str, Floats]:
        """The columns of history.csv, by title. An empty entry is NaN."""
        history = self._history
        rows = history.table(self._method(method), plotted=False)[self._column(scenario)]
        return dict(zip(history.columns, rows.T.copy(), strict=True))

    def solution(
        self, method: str | None = None, *, scenario: str | None = None
    ) -> dolfinx.fem.Function:
        """u at the end time, on the fine mesh. All ranks must call it."""
        return self._space.function(self._fields(method, scenario)[0], "u")

    def memory(
        self, method: str | None = None, *, scenario: str | None = None
    ) -> list[dolfinx.fem.Function]:
        """Each term's v at the end time, on the fine mesh. All ranks must call it."""
        fields = enumerate(self._fields(method, scenario)[1:], 1)
        return [self._space.function(v, f"v{i}") for i, v in fields]

    def _fields(self, method: str | None, scenario: str | None) -> list[Floats]:
        (to_fine, fields), column = self._ends[self._method(method)], self._column(scenario)
        return list(to_fine(np.array([field[:, column] for field in fields]).T).T)

    def _method(self, method: str | None) -> str:
        methods = list(self._ends)
        if method is None and len(methods) == 1:
            return methods[0]
        if method is None or method not in methods:
            raise KeyError(f"name one of the methods that ran: {', '.join(methods)}")
        return method

    def _column(self, scenario: str | None) -> int:
        names = self._scenarios
        if (scenario or "") not in names:
            raise KeyError(f"there is no scenario {scenario!r}; the case has {names[1:]}")
        return names.index(scenario or "")


def unwrapped(basis: Basis | None) -> simulation.Basis | None:
    """The saved form of a script's basis."""
    if basis is not None and not isinstance(basis, Basis):
        raise TypeError("basis must be the `basis` of an earlier result")
    return basis._basis if basis else None
