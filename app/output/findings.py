"""What a modeller reads first: the accuracy, the curves' figures, and the budget of water."""

from collections.abc import Iterator

from app.case.schema import AUTO, FINE, Case
from app.output.breakthrough import ARRIVAL
from app.output.summary import Summary
from app.output.tables import TextTable, number

_TITLES = {
    "arrival": "first arrival",
    "peak": "peak",
    "peak_time": "time of peak",
    "integral": "∫u dt",
    "recovered": "recovered mass",
}
_CAUSES = {"time": "time", "multiscale": "the coarse space", "mesh": "the mesh"}


def accuracy_sentence(case: Case, summary: Summary) -> str:
    """How far the results may be from the exact solution of the case."""
    runs = [summary["methods"], *summary["scenarios"].values()]
    estimates = [entry["estimates"] or {} for run in runs for entry in run.values()]
    found = {
        kind: [own[kind] for own in estimates if own.get(kind) is not None] for kind in _CAUSES
    }
    errors = {kind: max(own) for kind, own in found.items() if own}
    if not (accuracy := summary["accuracy"]):
        parts = [f"{_percent(error)} from {_CAUSES[kind]}" for kind, error in errors.items()]
        if not parts:
            return "The error of these results was not estimated."
        return f"The error of these results is about {' plus '.join(parts)}."
    start = f"These results are {'within' if accuracy['reached'] else 'NOT within'} "
    start += f"{100 * accuracy['tolerance']:g} % of the exact solution"
    if case.mesh.refine == AUTO:
        return f"{start}, the error of the mesh included."
    if "mesh" not in errors:
        return f"{start} on this mesh, whose own error was not estimated."
    return f"{start} on this mesh, and the size of its cells adds about {_percent(errors['mesh'])}."


def _percent(value: float) -> str:
    return f"{float(f'{100 * value:.2g}'):g} %"


def breakthrough_tables(summary: Summary) -> Iterator[TextTable]:
    """A row per curve of the case itself, by `fine` if it ran."""
    methods = summary["methods"]
    if found := (methods.get(FINE) or next(iter(methods.values())))["breakthrough"]:
        rows = [
            [name, *(number(own[key], ".4g") for key in _TITLES)] for name, own in found.items()
        ]
        note = (
            f"The first four are read from the rows of the history. A curve arrives when it has "
            f"made {_percent(ARRIVAL)} of its greatest change. The recovered mass is what a well "
            "has pumped out, or what has left by a side or a package."
        )
        yield TextTable("Arrivals and peaks", [["", *_TITLES.values()], *rows], note)


def water_tables(summary: Summary) -> Iterator[TextTable]:
    """The budget of a site's flow."""
    if model := summary.get("modflow"):
        flows = model["last"]["flows"].items()
        rows = [
            [name, *(number(own[way], ".4g") for way in ("in", "out"))]
            for name, own in flows
            if own["in"] or own["out"]
        ]
        note = "These are the rates of the flow model's last step." * (model["steps"] > 1)
        yield TextTable("Water budget", [["volume per time", "in", "out"], *rows], note)
    if summary.get("site") and summary["darcy"]:
        budget = summary["darcy"]["budget"]
        rates = {f"side {name}": rate for name, rate in budget["sides"].items()}
        rates |= {key: budget[key] for key in ("wells", "recharge")}
        rows = [[name, number(rate, ".4g")] for name, rate in rates.items() if rate]
        rows = [["", "volume per time"], *rows, ["residual", number(budget["residual"], ".1e")]]
        note = "These are means over the run." * (summary["darcy"]["periods"] > 1)
        yield TextTable("Water budget (gains)", rows, note)
