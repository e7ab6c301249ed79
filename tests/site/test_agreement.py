"""A site gives one answer: on any ranks, by any method, and as the plain case that it scales to."""

import numpy as np
import pytest

from tests.running import METHODS, changed, run_case, run_program
from tests.site.cases import aquifer
from tests.tiers import slow

# On a corner of four blocks, on an edge of two cells, and on a node.
WELLS = [
    {"name": "corner", "at": [60, 48], "rate": "25 * (t < 300)", "concentration": 1},
    {"name": "edge", "at": [125, 48], "rate": -30},
    {"name": "node", "at": [100, 24], "rate": -8},
]


@pytest.mark.parametrize(
    ("kind", "ranks"), [("box", 2), slow("box", 3), slow("triangles", 3), slow("solid", 2)]
)
def test_ranks_agree(tmp_path, kind, ranks):
    changes = {"well": WELLS, "solve.methods": ["fine", "cem-enriched"], "time.step": 25}
    blocks = {"box": [3, 2], "solid": [3, 2, 1]}.get(kind, 6)
    case = changed(aquifer(kind, tmp_path), changes | {"multiscale.blocks": blocks})
    one, more = (run_case(tmp_path / str(count), case, ranks=count) for count in (1, ranks))
    for method in one.methods:
        for title, column in one.history(method).items():
            assert more.history(method)[title] == pytest.approx(column, rel=1e-6, abs=1e-8), title
    assert one.history("fine")["edge"].max() > 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    ("methods", "ranks", "changes"),
    [
        (["cem"], 1, {"transport.dispersivity": [1, 0.1], "immobile": None}),
        (METHODS[1:], 1, {"well": WELLS}),
        (METHODS[2:], 2, {}),
    ],
)
def test_a_multiscale_method_is_within_its_tolerance_of_fine(tmp_path, methods, ranks, changes):
    case = changed(aquifer(), {"mesh.refine": 2, "multiscale.blocks": [4, 3]} | changes)
    fine = run_case(tmp_path / "fine", changed(case, {"solve.tolerance": 1e-5})).history("fine")
    asked = {"solve": {"methods": methods, "tolerance": 0.01}, "multiscale.cache": "bases"}
    result = run_case(tmp_path, changed(case, asked), ranks=ranks)
    assert result.summary["accuracy"]["reached"]
    for method in methods:
        for title in set(fine) - {"error", "energy"}:
            found = result.history(method)[title]
            assert found == pytest.approx(fine[title], abs=0.01 * fine[title].max()), title
    if ranks > 1:
        assert run_case(tmp_path, changed(case, asked)).summary["offline"]["reused"]


@pytest.mark.parametrize(("order", "methods"), [(1, ["fine"]), (2, ["fine"]), slow(2, METHODS)])
def test_uniform_porosity_sorption_and_thickness_only_scale_a_case(tmp_path, order, methods):
    b, phi, slowed = 7.0, 0.25, 3.0

    def case(over, per_mass):
        kappa = np.random.default_rng(1).uniform(0.1, 1, (10, 16))
        return {
            "mesh": {"size": [2.0, 1.0], "cells": [16, 10]},
            "transport": {
                "velocity": [0.8 / over, 0.1 / over],
                "diffusion": [0.05 / over, 0.02 / over],
                "reaction": 0.3,
                "source": f"{per_mass} * x * (t < 0.5)",
                "initial": "y",
            },
            "memory": [{"kappa": kappa / over**2, "decay": 2 / over, "drift": [0.3 / over, 0]}],
            "boundary": {
                "left": {"value": 1},
                "bottom": {"total_flux": 0.2 * per_mass},
                "right": "open",
                "top": "no-flux",
            },
            "time": {"end": 1, "step": 0.02, "order": order},
            "multiscale": {"blocks": [2, 2]},
            "solve": {"methods": methods},
            "output": {"probes": {"at": [1.3, 0.4]}, "snapshots": 1},
        }

    scales = {"mesh.thickness": b, "transport.porosity": phi, "transport.retardation": slowed}
    site = run_case(tmp_path / "site", changed(case(1, 1), scales))
    plain = run_case(tmp_path / "plain", case(slowed, 1 / (phi * slowed)))
    for method in methods:
        for title, column in plain.history(method).items():
            factor = b * phi * slowed if title in ("mass", "energy") else 1
            assert site.history(method)[title] == pytest.approx(factor * column, rel=1e-7, abs=1e-9)
        assert site.snapshot(method)["v1"] == pytest.approx(plain.snapshot(method)["v1"] / slowed)
    assert site.summary["velocity"] == [0.8, 0.1] and site.summary["memory"][0]["decay"] == 2


def test_each_scenario_is_the_case_with_its_own_data_and_the_stored_case_runs_again(tmp_path):
    (tmp_path / "c.csv").write_text("date,bromide\n2024-01-01,2\n2024-06-01,0\n2026-01-01,0\n")
    measured = {"series": str(tmp_path / "c.csv"), "between": "hold"}
    spill = {"name": "spill", "at": [30, 60], "mass": 900, "time": 50}
    changes = {"release": [spill], "time.start": "2024-01-01", "time.unit": "d", "time.step": 10}
    case = changed(aquifer(), changes)
    scenarios = {
        "measured": (
            {"well": {"in": {"concentration": measured}}},
            {"well.0.concentration": "2 * (t <= 152)"},
        ),
        "leak": ({"release": [{"rate": 3}]}, {"release": [{"at": [30, 60], "rate": 3}]}),
        "moved": ({"release": {"spill": {"at": [70, 20]}}}, {"release.0.at": [70, 20]}),
        "none": (
            {"release": [], "boundary": {"left": {"inflow": 1}}},
            {"release": None, "boundary": {"left": {"inflow": 1}}},
        ),
    }
    listed = [{"name": name} | own for name, (own, _) in scenarios.items()]
    together = run_case(tmp_path, case | {"scenario": listed})
    again = run_program(together.succeeded().folder / "case.toml", output=tmp_path / "again")
    for name, (_, alone) in scenarios.items():
        expected = run_case(tmp_path / name, changed(case, alone)).history("fine")
        for result in (together, again):
            for title, column in result.history(f"scenarios/{name}/fine").items():
                assert column == pytest.approx(expected[title], rel=1e-8, abs=1e-10), (name, title)


@pytest.mark.parametrize(
    ("changes", "ranks"),
    [
        slow({"solve.tolerance": 1e-6}, 2),
        ({"time.step": 25}, 1),
        slow({"time.step": 25, "solve.methods": METHODS, "multiscale.blocks": [3, 2]}, 3),
    ],
)
def test_a_run_is_extended_through_a_change_of_flow(tmp_path, changes, ranks):
    blocks = [{"porosity": 0.1, "shape": "slabs", "size": 0.5, "diffusion": 1e-3}]
    rate = "25 * (t < 100) - 9 * (t > 400)"
    site = {"well.0.rate": rate, "immobile": blocks, "output.times": None, "output.snapshots": 2}
    case = changed(aquifer(), site | changes | {"transport.stabilisation": "none"})
    whole = run_case(tmp_path / "whole", case)
    run_case(tmp_path, changed(case, {"time.end": 300})).succeeded()
    extended = run_case(tmp_path, case, "--resume", ranks=ranks)
    assert extended.summary["resumed_from"] == 300
    for key in ("probes", "mass"):
        assert extended.methods["fine"][key] == pytest.approx(whole.methods["fine"][key], rel=1e-4)
    assert extended.methods["fine"]["budget"]["relative_residual"] < 1e-6
    for key, value in {"transport.porosity": 0.2, "immobile.0.size": 1, "well.1.rate": -3}.items():
        refused = run_case(tmp_path, changed(case, {key: value}), "--resume")
        assert refused.status == 2 and f"{key}: it has changed" in refused.stderr
