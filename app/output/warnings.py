"""Warnings about a finished run, each with the key to change."""

from app.case.schema import Case
from app.output.summary import Summary

_LARGE_MULTISCALE_ERROR = 0.1
_LARGE_TIME_ERROR = 0.02
_LARGE_RESIDUAL = 1e-4
_LARGE_MISSED_SHARE = 0.1
_FEW_MODES = 0.95  # of those asked for
_LARGE_GROWTH = 1.2


def warnings_for(
    case: Case, summary: Summary, growth: float, missed: tuple[float, str]
) -> list[str]:
    """A run's warnings. `missed` is the share of some data that the steps miss, and its key."""
    entries = [
        e for run in (summary["methods"], *summary["scenarios"].values()) for e in run.values()
    ]

    def worst(part: str, key: str) -> float:
        return max((entry[part] or {}).get(key) or 0 for entry in entries)

    found = []
    for key in ("implicit_modes", "explicit_modes") if summary["offline"] else ():
        asked, kept = getattr(case.multiscale, key), summary["offline"][key]
        if isinstance(asked, int) and kept < _FEW_MODES * asked * summary["blocks"]:
            found.append(
                f"multiscale.{key}: the blocks could give only {kept / summary['blocks']:.1f} on "
                "average, being too small for so many or for the anisotropy; use fewer blocks"
            )
    if (error := worst("estimates", "multiscale")) > _LARGE_MULTISCALE_ERROR:
        found.append(
            f"the multiscale error is about {error:.0%}; raise multiscale.implicit_modes and "
            "multiscale.explicit_modes, or multiscale.blocks"
        )
    if (error := worst("estimates", "time")) > _LARGE_TIME_ERROR:
        cure = ", or set time.order = 2" if case.time.order == 1 else ""
        found.append(f"the time error is about {error:.1%}; shorten time.step{cure}")
    if (residual := worst("budget", "relative_residual")) > _LARGE_RESIDUAL:
        exact = case.multiscale.constraints == "exact"
        cure = 'set multiscale.constraints = "relaxed"' if exact else "check solve.petsc"
        found.append(f"the mass budget is open by {residual:.2%}; {cure}")
    if missed[0] > _LARGE_MISSED_SHARE:
        found.append(
            f"{missed[1]} changes too fast for the steps, which miss its integral over time by "
            f"{missed[0]:.0%}; shorten time.step"
        )
    if growth > _LARGE_GROWTH:
        found.append(
            f"the solution grew to {growth:.3g} times what its data account for; "
            "give a value in [boundary] where the flow enters, or shorten time.step"
        )
    return found
