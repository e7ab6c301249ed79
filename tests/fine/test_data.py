"""Sources, fluxes and initial values deliver their mass, however short or small they are."""

import numpy as np
import pytest

from tests.mesh_kinds import KINDS, along, mesh_of
from tests.running import METHODS, changed, run_case, run_program, write_case
from tests.tiers import slow

SIZE, CELLS, END = [36.0, 10.0], [18, 8], 6.0
CLOSED = {"transport": {"diffusion": 0.7}, "time": {"end": END, "step": 0.5}}
CELL = "(x > 14.2)*(x < 15.7)*(y > 4)*(y < 4.8)"  # it holds no node
# Per scenario: its data, and the mass that they deliver.
DATA = {
    "between-steps": ({"source": "7*(t > 2.1)*(t < 2.13)"}, 7 * 360 * 0.03),
    "on-step-times": ({"source": "3*(t >= 1)*(t <= 2.5)"}, 3 * 360 * 1.5),
    "bell-in-time": ({"source": "exp(-((t - 3.26)/0.01)^2)"}, 360 * 0.01 * np.sqrt(np.pi)),
    "within-a-cell": ({"source": f"5*{CELL}"}, 5 * 1.2 * END),
    "short-and-small": ({"source": f"5*{CELL}*(abs(t - 4.2) < 0.05)"}, 5 * 1.2 * 0.1),
    "disc": ({"source": "(x - 21)^2 + (y - 6.8)^2 < 0.16"}, np.pi * 0.16 * END),
    "narrow-slug": ({"initial": "4*exp(-((x - 9)/0.3)^2)"}, 4 * 10 * 0.3 * np.sqrt(np.pi)),
    "slug-in-a-cell": ({"initial": f"2*{CELL}"}, 2 * 1.2),
    "short-flux": ({"boundary": {"left": {"total_flux": "9*(t > 0.6)*(t < 0.7)"}}}, 9.0),
    "narrow-flux": ({"boundary": {"left": {"total_flux": "2*(abs(y - 3.1) < 0.2)"}}}, 0.8 * END),
}


def delivered(folder, kind, ranks, changes):
    case = CLOSED | {
        "mesh": mesh_of(kind, folder, SIZE, CELLS, warp=0.01),
        "boundary": {"left": {"total_flux": 0}},
        "scenario": [{"name": name, **data} for name, (data, _) in DATA.items()],
    }
    return run_case(folder, changed(case, changes), ranks=ranks).summary["scenarios"]


@pytest.mark.parametrize(("kind", "ranks"), KINDS)
@pytest.mark.parametrize("order", [1, slow(2)])
def test_data_deliver_their_mass(tmp_path, kind, ranks, order):
    found = delivered(tmp_path, kind, ranks, {"time.order": order, "solve.methods": ["fine"]})
    masses = {name: own["fine"]["mass"] for name, own in found.items()}
    assert masses == pytest.approx({name: mass for name, (_, mass) in DATA.items()}, rel=2e-3)


@pytest.mark.parametrize("ranks", [1, slow(3)])
def test_every_method_gets_that_mass(tmp_path, ranks):
    changes = {"solve.methods": METHODS, "memory": [{"kappa": 0.4, "decay": 1.3}]}
    found = delivered(tmp_path, "box", ranks, changes | {"multiscale.blocks": [3, 2]})
    for name, (_, mass) in DATA.items():
        assert [own["mass"] for own in found[name].values()] == pytest.approx([mass] * 4, 2e-3)


STRIP = CLOSED | {"mesh": {"size": SIZE, "cells": [18, 1]}, "solve": {"methods": ["fine"]}}


@pytest.mark.parametrize(
    ("source", "mass"),
    [
        slow("3*(abs(x - 5 - 4*t) < 0.4)*(t < 4.2)", 3 * 8 * 4.2),
        slow("(x - 9)^2 + (900*(t - 3.3004))^2 < 0.36", 10 * np.pi * 0.36 / 900),
        ("exp(-(x - 12 - t)^2/9)", 10 * 3 * np.sqrt(np.pi) * END),
    ],
)
def test_a_source_that_is_no_product_delivers_its_mass(tmp_path, source, mass):
    result = run_case(tmp_path, changed(STRIP, {"transport.source": source}))
    assert result.methods["fine"]["mass"] == pytest.approx(mass, rel=5e-3)


@pytest.mark.parametrize("ranks", [1, slow(2)])
def test_a_source_by_region_has_its_mass_on_bent_cells(tmp_path, ranks):
    """The bend is odd about the middle, so each region keeps half of the box."""
    mesh = mesh_of("quadrilaterals", tmp_path, SIZE, [4, 3], warp=0.12)
    changes = {"mesh": mesh, "transport.source": {"regions": {"sand": 2, "clay": 0}}}
    result = run_case(tmp_path, changed(STRIP, changes), ranks=ranks)
    assert result.methods["fine"]["mass"] == pytest.approx(2 * 180 * END, rel=1e-9)


@pytest.mark.parametrize("value", ["max(0, 1 - abs(y - 3.1)/0.4)", "0.5*(abs(y - 3.1) < 0.4)"])
def test_a_value_between_the_nodes_of_an_inlet_is_carried_in(tmp_path, value):
    changes = {
        "mesh.cells": CELLS,
        "transport.velocity": [3, 0],
        "boundary": {"left": {"value": value}, "right": "open"},
        "time.end": 60,
    }
    result = run_case(tmp_path, changed(STRIP, changes))
    assert result.methods["fine"]["mass"] == pytest.approx(0.4 * 36, rel=5e-3)


@pytest.mark.slow
def test_a_value_may_divide_by_the_time(tmp_path):
    changes = {"boundary.left.value": "where(t > 0, (y < 5.2)*exp(-y/t), 0)"}
    assert run_case(tmp_path, changed(STRIP, changes)).methods["fine"]["mass"] > 0


@pytest.mark.parametrize(("kind", "ranks"), KINDS)
def test_a_pulse_at_an_inlet_brings_the_same_mass_whenever_it_starts(tmp_path, kind, ranks):
    """Once it is clear of the inlet, that is the flow times the value times the duration."""
    case = {
        "mesh": mesh_of(kind, tmp_path, [120.0, 3.0], [80, 2]),
        "transport": {"velocity": along(kind, 1.5, 0.0), "diffusion": 0.8},
        "boundary": {"left": {"value": "2*(t < 7)"}, "right": "open"},
        "scenario": [{"name": "later", "boundary": {"left": {"value": "2*(t > 3.1)*(t < 10.1)"}}}],
        "time": {"end": 40, "step": 0.25, "order": 2},
        "solve": {"methods": ["fine"]},
    }
    result = run_case(tmp_path, case, ranks=ranks)
    for run in (result.methods, result.summary["scenarios"]["later"]):
        assert run["fine"]["mass"] == pytest.approx(1.5 * 3 * 2 * 7, rel=5e-3)


HOLED = CLOSED | {
    "mesh": {"size": SIZE, "cells": CELLS, "active": "(x < 10) + (x > 20) + (y > 7.5)"},
    "solve": {"methods": ["fine"]},
}
IN_THE_HOLE = np.pad(np.ones((2, 3)), ((1, 5), (6, 9)))


def notices(folder, changes, ranks):
    path = write_case(folder, changed(HOLED, changes))
    return run_program(path, "--check", ranks=ranks).succeeded().stderr


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("transport.source", f"{CELL}*(t < 1)", "it lies"),
        ("transport.source", "(x >= 10)*(x <= 20)*(y < 2)", "it lies"),
        ("transport.source", "exp(-((x - 15)^2 + (y - 3)^2))", "it lies"),
        ("transport.source", f"(x < 3) + 2*{CELL}", "one of its terms lies"),
        ("transport.source", "(abs(x - 500) < 1)*sin(t - y)", "it lies"),
        ("transport.source", IN_THE_HOLE, "it lies"),
        ("transport.initial", CELL, "it lies"),
    ],
)
@pytest.mark.parametrize("ranks", [1, slow(3)])
def test_data_in_inactive_cells_get_a_warning(tmp_path, key, value, words, ranks):
    assert f"{key}: {words} wholly in inactive cells" in notices(tmp_path, {key: value}, ranks)


@pytest.mark.parametrize(
    "source",
    [
        "(abs(x - 3.3) < 0.1)*(abs(y - 2) < 0.1)",
        "(x < 12)*(t > 99)",
        "0*x",
        "x - 4",
        0 * IN_THE_HOLE,
    ],
)
def test_other_data_get_none(tmp_path, source):
    assert "warning" not in notices(tmp_path, {"transport.source": source}, 1)


@pytest.mark.parametrize(
    ("key", "value", "missed"),
    [
        ("transport.diffusion", "where(abs(x - 6) < 0.2, 1e-5, 1)", True),
        ("transport.diffusion", "1 + 400*(abs(y - 2.5) < 0.1)", True),
        ("transport.reaction", "80*exp(-((x - 26)/0.1)^2)", True),
        ("transport.diffusion", "where(abs(x - 7) < 0.2, 1e-5, 1)", False),
        ("transport.diffusion", "where(x + y < 8.3, 3, 0.1)", False),
        ("transport.diffusion", "abs(x - 6) + max(y - 3, 0)", False),
        ("transport.reaction", "5*(x > 25.3)", False),
        ("mesh.active", "abs(x - 6) > 0.3", True),
        ("mesh.active", "abs(x - 7) > 0.3", False),
        ("mesh.active", "(x - 17)^2 + (y - 5)^2 > 14", False),
    ],
)
@pytest.mark.parametrize("ranks", [1, slow(2)])
def test_a_coefficient_between_the_centres_gets_a_warning(tmp_path, key, value, missed, ranks):
    assert (f"{key}: it has a feature" in notices(tmp_path, {key: value}, ranks)) == missed


@pytest.mark.parametrize(("half", "misjudged"), [(0.07, True), (0.05, False)])
@pytest.mark.parametrize("ranks", [1, slow(3)])
def test_a_large_mesh_tells_of_a_zone_that_ends_within_cells(tmp_path, half, misjudged, ranks):
    changes = {
        "mesh": {"size": SIZE, "cells": [360, 25]},
        "transport.diffusion": f"where(abs(x - 20.05) < {half}, 1e-4, 1)",
    }
    assert ("misjudge its effect by about 28%" in notices(tmp_path, changes, ranks)) == misjudged
