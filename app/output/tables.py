"""The summary as tables of text, for the terminal and the report."""

from dataclasses import dataclass

from app.case.parameters import bounds_of
from app.case.schema import AUTO, Case
from app.output.summary import Summary

_MOST_COLUMNS, _MOST_SCENARIOS = 8, 8
_BUDGET_TITLES = {
    "divergence": "divergence of the flow",
    "sides": "side",
    "packages": "package",
    "immobile": "  of which immobile",
}
TIME_ERROR_NOTE = (
    '"error" is against fine at the same step, so it leaves out the error of the time steps.'
)


@dataclass(frozen=True)
class TextTable:
    """A titled table of text."""

    title: str
    rows: list[list[str]]  # the first has the headings
    note: str = ""  # for the report

    def __str__(self) -> str:
        widths = [max(map(len, column)) for column in zip(*self.rows, strict=True)]
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
            for row in self.rows
        ]
        return "\n".join([self.title, *(f"  {line}" for line in lines)])


def number(value: float | None, form: str = ".6g") -> str:
    """A number as text, or a dash for None."""
    return "-" if value is None else format(value, form)


def _percent(value: float | None) -> str:
    return "-" if value is None else f"{100 * value:.3g} %"


def _exceeds(text: str, size: float) -> bool:
    """Whether a number is more than the rounding of one of this size."""
    return text != "-" and abs(float(text)) > 1e-10 * size


def case_lines(case: Case, summary: Summary) -> list[str]:
    """The lines that say what would run."""

    def spread(entry: Summary) -> str:
        if entry["min"] == entry["max"]:
            return number(entry["min"])
        return f"{number(entry['min'])} to {number(entry['max'])} (mean {number(entry['mean'])})"

    def vector(values: list[float]) -> str:
        return f"({', '.join(map(number, values))})"

    step = case.time.step if isinstance(case.time.step, str) else number(case.time.step)
    inactive = f" (and {summary['inactive_cells']} inactive)" * bool(summary["inactive_cells"])
    cut = f" (refined {summary['refine']} times along each axis)" * (summary["refine"] > 1)
    if case.mesh.refine == AUTO and summary["refine"] == 1:
        cut = " (to be refined as far as the tolerance needs)" * ("methods" not in summary)
    lines = [
        f"mesh: {summary['cells']} cells{cut}{inactive}, {summary['nodes']} nodes, "
        f"{summary['blocks']} blocks, on {summary['ranks']} rank{'s' * (summary['ranks'] > 1)}",
        f"mean velocity: {vector(summary['velocity'])}",
        *(
            f"{key}: {spread(summary[key])}"
            for key in ("reaction", "diffusion")
            if summary[key]["max"]
        ),
    ]
    for key, own in summary.get("site", {}).items():
        if key == "porosity" or {own["min"], own["max"]} != {float(key != "immobile_porosity")}:
            lines.append(f"{key.replace('_', ' ')}: {spread(own)}")
    if modflow := summary.get("modflow"):
        lines += _flow_model_lines(modflow)
    if case.well:
        periods = summary["darcy"]["periods"]
        lines.append(
            f"wells: {len(case.well)}" + f", with {periods} periods of flow" * (periods > 1)
        )
    if upscale := summary["upscale"]:
        figures = [f"{k} {number(v)}" for k, v in upscale.items() if isinstance(v, int | float)]
        lines.append(f"upscaled from {upscale['kind']}: {', '.join(figures)}")
    for place, term in enumerate(summary["memory"], 1):
        lines.append(
            f"memory term {place}: kappa {spread(term['kappa'])}, decay {number(term['decay'])}, "
            f"mean drift {vector(term['drift'])}"
        )
    for name, own in case.parameters.items():
        low, high = map(number, bounds_of(own))
        lines.append(
            f"parameter {name}: {number(own.value)}" + f" (from {low} to {high})" * own.is_fitted
        )
    for seen in case.observation:
        times, limits = seen.rows.times, sum(seen.rows.is_limit)
        lines.append(
            f"observed at {seen.label}: {len(times)} values from t = {number(min(times))} to "
            f"{number(max(times))}" + f", {limits} under a detection limit" * bool(limits)
        )
    how = f"step {step}, order {case.time.order}"
    if case.solve.tolerance:
        how = f"tolerance {_percent(case.solve.tolerance)}"
    lines.append(f"time: to {number(case.time.end)}, {how}")
    scenarios = f", with {len(case.scenario)} scenario(s)" if case.scenario else ""
    return [*lines, f"methods: {', '.join(case.solve.methods)}{scenarios}"]


def _flow_model_lines(model: Summary) -> list[str]:
    shape, count = " × ".join(map(str, model["shape"])), model["steps"]
    lines = [
        f"flow model {model['model']}: {model['cells']} wet cells in {shape} (layers, rows, "
        f"columns), {count} saved step{'s' * (count > 1)} to t = {number(model['end'])}"
    ]
    for which in ("first", "last")[: 1 + (count > 1)]:
        step = model[which]
        lines.append(f"  {which} step: saturated volume {step['saturated_volume']:.7g}")
        for name, own in step["flows"].items():
            if own["in"] or own["out"]:
                kind = f" ({own['type']})" * (not name.startswith(own["type"]))
                lines.append(f"    {name}{kind}: in {own['in']:.7g}, out {own['out']:.7g}")
    return lines


def result_tables(summary: Summary) -> list[TextTable]:
    """The values at the end, the mass budget, and any comparisons and scenarios."""
    methods = summary["methods"]

    def by_method(title: str, rows: dict[str, list[str]]) -> TextTable:
        return TextTable(title, [["", *methods], *([name, *row] for name, row in rows.items())])

    def row(*path: str, form: str = ".6g") -> list[str]:
        values = list(methods.values())
        for key in path:
            values = [value[key] if value else None for value in values]
        return [_percent(value) if form == "%" else number(value, form) for value in values]

    first = next(iter(methods.values()))
    results = {
        "unknowns": row("unknowns", form="d"),
        "  implicit": row("implicit_unknowns", form="d"),
        "seconds": row("seconds", form=".2f"),
        "L2 norm": row("l2_norm", form=".7g"),
        "mass": row("mass", form=".7g"),
        **{
            f"u at {n}": row("probes", n, form=".7g") for n in list(first["probes"])[:_MOST_COLUMNS]
        },
        "least u": row("min", form=".4g"),
        "greatest u": row("max", form=".4g"),
        "error": row("error", form="%"),
        "error over the history": row("history_error", form="%"),
        "estimated multiscale error": row("estimates", "multiscale", form="%"),
        "estimated time error": row("estimates", "time", form="%"),
        "estimated mesh error": row("estimates", "mesh", form="%"),
    }
    gains: dict[str, list[str]] = {}
    for key, entry in first["budget"].items():
        title = _BUDGET_TITLES.get(key, key)
        if isinstance(entry, dict):
            gains |= {f"{title} {n}": row("budget", key, n, form=".4g") for n in entry}
        elif "residual" not in key:
            gains[title] = row("budget", key, form=".4g")
    if "site" in summary:  # it has every entry, whether or not the case has what gives it
        size = max(abs(float(text)) for own in gains.values() for text in own if text != "-")
        kept = {k: own for k, own in gains.items() if any(_exceeds(text, size) for text in own)}
        gains = {k: gains[k] for k in ("stored", _BUDGET_TITLES["immobile"]) if k in kept} | kept
    gains["residual"] = row("budget", "residual", form=".1e")
    time = summary["time"]
    title = f"At t = {number(time['end'])}, "
    if accuracy := summary["accuracy"]:
        outcome = "within" if accuracy["reached"] else "NOT within"
        title += (
            f"{outcome} {_percent(accuracy['tolerance'])} after {accuracy['solves']} fine solves"
        )
    else:
        title += f"after {first['steps']} steps of {time['step']:.4g}"
    tables = [by_method(title, results), by_method("Mass budget (gains)", gains)]
    if compared := summary.get("comparison"):
        rows = [[name, _percent(value)] for name, value in compared["distances"].items()]
        title = f"Curves at the probes, against {compared['reference']}"
        if compared["best_dispersion"]:
            title += f" (best dispersion {compared['best_dispersion']:.3g})"
        tables.append(TextTable(title, [["", "distance"], *rows[1:]]))
    if summary["scenarios"]:
        shown = list(summary["scenarios"].items())[:_MOST_SCENARIOS]
        norms = {name: [number(entry["l2_norm"]) for entry in run.values()] for name, run in shown}
        tables.append(
            by_method(f"L2 norm in {len(shown)} of {len(summary['scenarios'])} scenarios", norms)
        )
    return tables


def _offline_lines(summary: Summary) -> list[str]:
    offline, limits = summary["offline"], summary["stability"]
    if not offline or not limits:
        return []
    return [
        f"basis: {offline['implicit_modes']} + {offline['explicit_modes']} functions, "
        f"{'reused' if offline['reused'] else 'built'} in {offline['seconds']:.2f} s",
        f"step limits of the fixed split: stable {number(limits['stable_step'], '.3g')}, "
        f"proven {number(limits['proven_step'], '.3g')}, "
        f"fully explicit {number(limits['explicit_step'], '.3g')}; "
        f"gamma {number(limits['gamma'], '.3f')}",
    ]


def work_tables(summary: Summary) -> list[TextTable]:
    """The step limits and the timings."""
    times = {name: entry["seconds"] for name, entry in summary["methods"].items()}
    if offline := summary["offline"]:
        times = {
            f"offline stage ({'reused' if offline['reused'] else 'built'})": offline["seconds"]
        } | times
    times["step limits, estimates and comparisons"] = summary["assessment_seconds"]
    found = [TextTable("Timings", [["", "seconds"], *([k, f"{v:.2f}"] for k, v in times.items())])]
    if limits := summary["stability"]:
        rows = {
            "step in use": summary["time"]["step"],
            "stable with all of V² explicit": limits["stable_step"],
            "proven for that split": limits["proven_step"],
            "fully explicit": limits["explicit_step"],
            "γ, the largest cosine between V¹ and V²": limits["gamma"],
        }
        shown = [[title, number(value, ".3g")] for title, value in rows.items()]
        found.insert(0, TextTable("Step limits", [["", "value"], *shown]))
    return found


def notes(summary: Summary) -> list[str]:
    """What is to be said of the first table."""
    is_compared = "fine" in summary["methods"] and len(summary["methods"]) > 1
    return [TIME_ERROR_NOTE] * (is_compared and not summary["accuracy"])


def closing_text(summary: Summary) -> str:
    """What the terminal shows at the end of a run."""
    parts = [*map(str, result_tables(summary)), "\n".join(_offline_lines(summary))]
    parts[1:1] = notes(summary)
    return "\n\n".join(filter(None, parts))
