"""Refusals that a run shares with the check of a large box, which has no mesh."""

import statistics
from collections.abc import Sequence

from app.case import model
from app.case.table import suggest
from app.errors import InputError
from meshes.arrays import Floats

UNNAMED = "other"  # the side made of the rim of inactive cells, or of facets in no Gmsh group


def named_sides(case: model.Case, sides: list[str]) -> dict[str, str]:
    """The sides that the case names, its own first, each with the key that does."""
    asked: dict[str, str] = {}
    for number, run in enumerate(case.runs):
        for name in run.boundary:
            asked.setdefault(name, f"scenario.{number - 1}." * bool(number) + f"boundary.{name}")
    for name, field in case.darcy.head.items() if case.darcy else ():
        asked.setdefault(name, field.key)
    for name, key in asked.items():
        if name not in (known := [*sides, model.ALL_SIDES]):
            raise InputError(f"{key}: the mesh has no such side; {suggest(name, known)}")
    return asked


def side_absent(key: str) -> InputError:
    return InputError(
        f"{key}: this side is not on the boundary of the active cells; remove the key"
    )


def probe_outside(name: str, point: Sequence[float], low: Floats, high: Floats) -> InputError:
    return InputError(
        f"output.probes.{name}: {list(point)} is outside the domain, whose active cells lie "
        f"between {low.round(9).tolist()} and {high.round(9).tolist()}; move the probe inside"
    )


def no_coarse_space() -> InputError:
    return InputError(
        'memory: kappa is 0 everywhere, so there is no coarse space; use methods = ["fine"]'
    )


def check_rooms(settings: model.Multiscale, rooms: list[int], regular: bool) -> None:
    """Each mode is a constraint, which the inner nodes of its block must be free to meet.

    Among blocks of uneven shape a small one keeps what it can give, if most can give all.
    """
    first, second = settings.implicit_modes, settings.explicit_modes
    needed = (1 if isinstance(first, str) else first) + (0 if isinstance(second, str) else second)
    least = min(rooms) if regular or not min(rooms) else statistics.median_low(rooms)
    if least < needed:
        raise InputError(
            f"multiscale.implicit_modes: with explicit_modes it asks for {needed} modes, but a "
            f"block can give only {least}; ask for fewer, or use fewer multiscale.blocks"
        )
