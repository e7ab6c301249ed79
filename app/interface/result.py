"""What a run gives a script."""

from typing import Any

import dolfinx
import numpy as np

from app.multiscale import cache
from app.output.outcome import Outcome
from meshes.arrays import Floats


class Basis:
    """The coarse space of a run, to pass to another."""

    def __init__(self, basis: cache.Basis) -> None:
        self._basis = basis


class Result:
    """`method` may be left out where the run had only one. `scenario` is a scenario's name."""

    def __init__(self, outcome: Outcome) -> None:
        self._outcome, self._recorder = outcome, outcome.recorder

    @property
    def summary(self) -> dict[str, Any]:
        """As summary.json."""
        return self._outcome.summary

    @property
    def basis(self) -> Basis | None:
        """None after a run by `fine` alone."""
        return Basis(self._outcome.offline.basis) if self._outcome.offline else None

    def history(
        self, method: str | None = None, *, scenario: str | None = None
    ) -> dict[str, Floats]:
        """The columns of history.csv, by title. An empty entry is NaN."""
        name, column = self._method(method), self._column(scenario)
        rows = np.array([by_method[name][column] for by_method in self._recorder.rows or ()])
        return dict(zip(self._recorder.columns, rows.T, strict=True))

    def solution(
        self, method: str | None = None, *, scenario: str | None = None
    ) -> dolfinx.fem.Function:
        """u at the end time, on the fine mesh. All ranks must call it."""
        march = self._recorder.marches[self._method(method)]
        return self._function(march.system.to_fine(march.state.u[:, [self._column(scenario)]]), "u")

    def memory(
        self, method: str | None = None, *, scenario: str | None = None
    ) -> list[dolfinx.fem.Function]:
        """Each term's v, likewise."""
        march, column = self._recorder.marches[self._method(method)], self._column(scenario)
        fields = enumerate(march.state.v, 1)
        return [self._function(march.system.to_fine(v[:, [column]]), f"v{i}") for i, v in fields]

    def _function(self, values: Floats, name: str) -> dolfinx.fem.Function:
        return self._recorder.problem.domain.node_function(values[:, 0], name)

    def _method(self, method: str | None) -> str:
        methods = list(self._recorder.marches)
        if method is None and len(methods) == 1:
            return methods[0]
        if method is None or method not in methods:
            raise KeyError(f"name one of the methods that ran: {', '.join(methods)}")
        return method

    def _column(self, scenario: str | None) -> int:
        names = [run.name for run in self._outcome.case.runs]
        if (scenario or "") not in names:
            raise KeyError(f"there is no scenario {scenario!r}; the case has {names[1:]}")
        return names.index(scenario or "")


def unwrapped(basis: Basis | None) -> cache.Basis | None:
    if basis is not None and not isinstance(basis, Basis):
        raise TypeError("basis must be the `basis` of an earlier result")
    return basis._basis if basis else None
