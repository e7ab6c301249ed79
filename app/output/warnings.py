"""Warnings about a finished run, each with the key to change."""

from collections.abc import Iterator

import numpy as np

from app.case.schema import AUTO, BOUNDED, FINE, LEAVES, Case
from app.output.breakthrough import missed_by_rows
from app.output.summary import Summary
from app.runtime.arrays import Floats

_LARGE_ERRORS = {"multiscale": 0.05, "time": 0.02, "mesh": 0.05}
_LARGE_TOTAL_ERROR = 0.08
_LARGE_RESIDUAL = 1e-4
_FEW_MODES = 0.95  # of those asked for
_LARGE_GROWTH = 1.2
_LARGE_EXCESS = 0.01  # of the range of u
_LARGE_INFLOW = 0.02  # of the most mass that the domain held


def warnings_for(
    case: Case,
    summary: Summary,
    growth: float,
    masses: Floats,
    data_range: Floats | None,
    free_inlets: dict[str, Floats | None],
    rows: Floats,
) -> list[str]:
    """A run's warnings. By scenario, `masses` has the largest mass, and `rows` a history."""
    runs = [summary["methods"], *summary["scenarios"].values()]
    entries = [entry for run in runs for entry in run.values()]
    # Missing modes are worth a word only if nothing says how much they matter.
    short = list(_few_modes(case, summary))
    judged = any((entry["estimates"] or {}).get("multiscale") is not None for entry in entries)
    found = [*([] if judged else short), *_missed_tolerance(case, summary)]
    for run, own in zip(runs, rows, strict=True) if case.is_site else ():
        budget = next(iter(run.values()))["budget"]
        gains = budget["source"], budget["releases"], budget["wells"], *budget["sides"].values()
        gains += (*budget.get("packages", {}).values(),)
        if warning := missed_by_rows(case, own, max(gain or 0 for gain in gains)):
            found.append(warning)
            break
    found += _large_errors(case, entries, bool(short))
    residual = max(entry["budget"]["relative_residual"] or 0 for entry in entries)
    if residual > max(_LARGE_RESIDUAL, case.solve.tolerance or 0):
        exact = case.multiscale.constraints == "exact"
        cure = 'set multiscale.constraints = "relaxed"' if exact else "check solve.petsc"
        found.append(f"the mass budget is open by {residual:.2%}; {cure}")
    found += _unstated_inflows(runs, masses, free_inlets, case.time.end)
    made = [max(abs(own["budget"]["divergence"] or 0) for own in run.values()) for run in runs]
    if case.is_site and np.any(made > _LARGE_INFLOW * masses):
        found.append(
            "transport: the flow does not keep its water, so solute comes and goes with it, as the "
            "budget's divergence shows; give a darcy_flux without divergence, or use [darcy]"
        )
    if growth > _LARGE_GROWTH and not _concentrates(case):
        found.append(
            f"the solution grew to {growth:.3g} times what its data account for; "
            "give a value in [boundary] where the flow enters"
            + ", or shorten time.step"
            * (not case.solve.tolerance)
        )
    return found + ([] if data_range is None else _out_of_range(case, runs, data_range))


def _concentrates(case: Case) -> bool:
    """Whether evaporation raises u beyond its data."""
    own = case.modflow
    return bool(own and own.evaporation == LEAVES and own.flow.evaporating)


def _few_modes(case: Case, summary: Summary) -> Iterator[str]:
    for key in ("implicit_modes", "explicit_modes") if summary["offline"] else ():
        asked, kept = getattr(case.multiscale, key), summary["offline"][key]
        if isinstance(asked, int) and kept < _FEW_MODES * asked * summary["blocks"]:
            yield (
                f"multiscale.{key}: the blocks could give only {kept / summary['blocks']:.1f} on "
                "average, being too small for so many or for the anisotropy; use fewer blocks"
            )


def _missed_tolerance(case: Case, summary: Summary) -> Iterator[str]:
    if not (accuracy := summary["accuracy"]) or accuracy["reached"]:
        return
    kinds = ["time", "multiscale", *["mesh"] * (case.mesh.refine == AUTO)]
    kind = max(kinds, key=lambda own: accuracy[own] or 0)
    cures = {
        "time": "ask for less, or leave out any probe that the solute hardly reaches",
        "multiscale": f'set solve.methods = ["{FINE}"], or leave out any probe that the solute '
        "hardly reaches; corrections are added unless the case gives them or implicit_modes",
        "mesh": f'"{AUTO}" refines no further, so ask for less, or start a new run with '
        f"mesh.refine above {summary['refine']}",
    }
    yield (
        f"solve.tolerance: {accuracy['tolerance']:g} was not reached, since the {kind} error is "
        f"about {accuracy[kind] or 0:.2g}; {cures[kind]}"
    )


def _large_errors(case: Case, entries: list[Summary], no_more_modes: bool) -> Iterator[str]:
    """Each error that is large, or the largest of those that are large only together."""
    errors = {
        kind: max((entry["estimates"] or {}).get(kind) or 0 for entry in entries)
        for kind in _LARGE_ERRORS
    }
    if case.solve.tolerance:  # what it covers is judged by it
        errors = {"mesh": errors["mesh"] * (case.mesh.refine != AUTO)}
    richer = "raise multiscale.implicit_modes and multiscale.explicit_modes, or multiscale.blocks"
    if no_more_modes:
        richer = "the blocks can give no more modes, so use fewer multiscale.blocks"
    cures = {
        "multiscale": f'set solve.tolerance, or {richer}, or set solve.methods = ["{FINE}"]',
        "time": "set solve.tolerance, or shorten time.step"
        + ", or set time.order = 2" * (case.time.order == 1),
        "mesh": "the cells are too coarse for this solution, so use a finer mesh or mesh.refine",
    }
    if case.modflow:
        cures["mesh"] = "the cells are too coarse for this solution, so raise mesh.refine"
        cures["mesh"] += " and modflow.sublayers" * (case.mesh.dimension == 3)
    large = [kind for kind, error in errors.items() if error > _LARGE_ERRORS[kind]]
    for kind in large:
        size = f"{errors[kind]:.1%}" if kind == "time" else f"{errors[kind]:.0%}"
        yield f"the {kind} error is about {size}; {cures[kind]}"
    if not large and (total := sum(errors.values())) > _LARGE_TOTAL_ERROR:
        kind = max(errors, key=errors.__getitem__)
        yield f"the errors add up to about {total:.0%}, led by the {kind} error; {cures[kind]}"


def _unstated_inflows(
    runs: list[Summary], masses: Floats, sides: dict[str, Floats | None], end: float
) -> Iterator[str]:
    """Such water brings the u that it finds at the side, which is fine while that is next to 0."""
    for side, rates in sides.items():
        net = [max(abs(own["budget"]["sides"][side] or 0) for own in run.values()) for run in runs]
        if np.any((net if rates is None else rates * end) > _LARGE_INFLOW * masses):
            yield (
                f"boundary.{side}: the flow enters there without a condition, and has brought "
                "solute in; give the side a value, or inflow = 0 for clean water"
            )


def _out_of_range(case: Case, runs: list[Summary], data_range: Floats) -> list[str]:
    found = []
    for run, (low, high) in zip(runs, data_range.T, strict=True):
        for method, entry in run.items():
            least, most = entry["min"], entry["max"]
            span = max(most, low) - min(least, high)
            if high - low < float("inf"):
                span = high - low or abs(high)
            if (excess := max(low - least, most - high)) > _LARGE_EXCESS * span > 0:
                value, bound = (least, low) if low - least == excess else (most, high)
                found.append((excess / span, method, value, bound))
    if not found:
        return []
    _, method, value, bound = max(found)
    cure = f'set transport.stabilisation = "{BOUNDED}"'
    cure = f"use a finer mesh, or {cure}" if method == FINE else f'{cure}, which solves by "{FINE}"'
    digits = 3 + max(0, int(np.log10(max(abs(bound / (value - bound)), 1))) - 1)
    return [
        f"the {method} solution overshoots: it reaches {value:.{digits}g}, where its data allow "
        f"no {'less' if value < bound else 'more'} than {bound + 0.0:.{digits}g}; {cure}"
    ]
