"""A fit as tables of text, and as residuals.csv."""

import csv
import io
import math
from collections.abc import Iterator

from app.case.schema import Case
from app.discrete.fitted import Fitted
from app.output.summary import Summary
from app.output.tables import TextTable, number


def fit_tables(case: Case, summary: Summary) -> Iterator[TextTable]:
    """The parameters, their correlations, and the misfit of each observation."""
    if not (fit := summary.get("fit")):
        return
    rows = [["", "value", "standard error", "95 % interval", "moved by the mesh", ""]]
    for name, own in (fit["parameters"] | fit["derived"]).items():
        error, value = own["standard_error"], own["value"]
        digits = max(5, 3 + int(math.log10(abs(value) / error)) if value and error else 0)
        remarks = {
            "derived": name in fit["derived"],
            "at its bound": own.get("at_bound"),
            "not determined": own["standard_error"] is None,
        }
        rows.append(
            [
                name,
                number(value, f".{min(digits, 12)}g"),
                number(own["standard_error"], ".3g"),
                " to ".join(
                    number(end, f".{min(digits, 12) - 1}g") for end in own["interval"] or [None]
                ),
                number(own.get("mesh_shift"), "+.1g"),
                ", ".join(filter(remarks.get, remarks)),
            ]
        )
    state = "converged" if fit["converged"] else "NOT converged"
    title = f"Fit, {state} after {fit['runs']} trials: RMSE {fit['rmse']:.4g}"
    title += f"{' of the logarithms' * case.fit.log}, AIC {fit['aic']:.1f}"
    note = "The errors hold if the residuals are independent, and the model is right."
    if not fit["independent"]:
        title += "; the residuals run in waves, so the errors are too small"
    yield TextTable(title, rows, note)
    if len(names := list(fit["parameters"])) > 1:
        pairs = zip(names, fit["correlation"], strict=True)
        rows = [[name, *(number(value, ".2f") for value in own)] for name, own in pairs]
        yield TextTable("Correlations", [["", *names], *rows])
    if len(case.observation) > 1:
        parts = zip(case.observation, fit["observations"], strict=True)
        rows = [[own.label, str(part["rows"]), number(part["rmse"], ".4g")] for own, part in parts]
        yield TextTable("Misfit of each observation", [["", "values", "RMSE"], *rows])


def residual_table(case: Case, fitted: Fitted) -> str:
    """The text of residuals.csv: a row for each measured value."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["probe", "scenario", "time", "measured", "sigma", "model", "residual"])
    for own, model, residuals in zip(case.observation, fitted.model, fitted.residuals, strict=True):
        rows = own.rows
        for i, time in enumerate(rows.times):
            measured = "<" * rows.is_limit[i] + repr(rows.values[i])
            residual = "" if math.isnan(residuals[i]) else residuals[i]
            shown = f"{time:.12g}", measured, rows.sigmas[i], model[i], residual
            writer.writerow([own.probe, own.scenario or "", *shown])
    return text.getvalue()
