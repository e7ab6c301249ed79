"""Water that brings the concentration that it finds changes nothing, and the budgets close."""

import numpy as np
import pytest

from tests.running import METHODS, changed, run_case
from tests.site.cases import aquifer
from tests.tiers import slow

STEPS = {"time.step": 50, "time.order": 2, "solve.methods": ["fine"]}
SWITCHED = {"well.0.rate": "25 * (t < 200) - 10 * (t > 400)"}
MEMORY = {"memory": [{"kappa": 0.002, "decay": 0.01, "drift": "darcy"}], "transport.retardation": 2}
RUNS = {
    "tolerance": {},
    "switched": SWITCHED,
    "switched steps": SWITCHED | STEPS,
    "order 1": STEPS | {"time.order": 1},
    "explicit": STEPS | {"time.order": 1, "immobile": None, "time.step": 2},
    "bounded": SWITCHED | STEPS | {"transport.stabilisation": "bounded"},
    "coarse": SWITCHED | STEPS | {"solve.methods": METHODS, "multiscale.blocks": [3, 2]},
    "memory": MEMORY | STEPS,
}


def ones(case):
    changes = {"transport.initial": 1, "boundary": {"all": {"inflow": 1}}, "output.snapshots": 3}
    recharged = {"darcy.recharge_concentration": 1} if "recharge" in case["darcy"] else {}
    return changed(case, changes | recharged)


@pytest.mark.parametrize(
    ("run", "kind", "ranks"),
    [
        *((run, "box", 1) for run in RUNS),
        slow("switched", "triangles", 2),
        slow("memory", "box", 3),
        slow("memory", "quadrilaterals", 1),
        slow("order 1", "solid", 1),
        slow("tolerance", "tetrahedra", 3),
    ],
)
def test_u_stays_one(tmp_path, run, kind, ranks):
    result = run_case(tmp_path, ones(changed(aquifer(kind, tmp_path), RUNS[run])), ranks=ranks)
    for method, entry in result.methods.items():
        assert (entry["min"], entry["max"]) == pytest.approx((1, 1), abs=1e-8)
        for name in ("middle", "river", "in", "out"):
            # The memory flux through an open side has the error of the steps.
            within = 1e-3 if (run, name) == ("memory", "river") else 1e-8
            assert result.history(method)[name] == pytest.approx(1, abs=within), name
        assert abs(entry["budget"]["divergence"]) < 1e-6
        # The solute's budget is then the water's.
        water = result.summary["darcy"]["budget"]
        for key in ("wells", "recharge"):
            assert entry["budget"][key] == pytest.approx(600 * water[key], abs=1e-5)
        for side, rate in water["sides"].items():
            assert entry["budget"]["sides"][side] == pytest.approx(600 * rate, abs=1e-4)
    assert water["relative_residual"] < 1e-10 and not result.summary["warnings"]


@pytest.mark.parametrize(
    ("run", "ranks"),
    [
        ("switched", 1),
        ("bounded", 1),
        slow("coarse", 2),
        slow("switched", 3),
        slow("bounded", 2),
        *(slow(run, 1) for run in ("order 1", "explicit", "memory")),
    ],
)
def test_each_entry_of_the_budget_is_what_was_put_in(tmp_path, run, ranks):
    pond = "(x > 63) * (x < 77) * (y > 11) * (y < 30)"
    changes = {
        "darcy.recharge": f"0.01 * {pond} - 0.001 * (x > 150)",
        "darcy.recharge_concentration": f"3 * {pond} * (t < 130)",
        "transport.source": "1e-4 * (x < 20)",
        "transport.reaction": "1e-3 * (1 + x/100)",
        "transport.initial": "0.2 * (y > 40)",
        "boundary": {"left": {"inflow": "0.5 * (t > 100)"}},
        "release": [{"at": [61, 70], "mass": 70, "time": 130}, {"over": "x < 50", "rate": "t/600"}],
        "held": [{"over": "(x > 150) * (x < 170) * (y < 16)", "value": 0.7}],
        "output.snapshots": 6,
    }
    result = run_case(tmp_path, changed(aquifer(), changes | RUNS[run]), ranks=ranks)
    left = 96 * (8 - 48 / 40)  # the area of that side, but for the thickness's change in a cell
    for method, entry in result.methods.items():
        budget, history = entry["budget"], result.history(method)
        assert budget["relative_residual"] < (1e-6 if "time.step" in RUNS[run] else 0.01)
        assert budget["releases"] == pytest.approx(70 + 300)
        assert budget["source"] == pytest.approx(600 * 1e-4 * 20 * (left + 96 / 3))
        assert budget["sides"]["left"] == pytest.approx(0.06 * (left + 96 / 6) * 0.5 * 500)
        assert budget["stored"] == pytest.approx(history["mass"][-1] - history["mass"][0])
        injected = budget["wells"] + sum(
            entry["breakthrough"][n]["recovered"] for n in ("in", "out")
        )
        assert injected == pytest.approx(25 * (200 if "well.0.rate" in RUNS[run] else 600))
        assert budget["held"] > 0 > budget["reaction"]
        assert 0 <= budget["immobile"] < budget["stored"]
    if run == "bounded":
        assert entry["min"] >= 0


def test_recharge_through_a_pond_brings_its_mass(tmp_path):
    pond = "(x > 63) * (x < 77) * (y > 11) * (y < 30)"
    changes = {"darcy.recharge": f"0.01 * {pond}", "darcy.recharge_concentration": f"3 * {pond}"}
    budget = run_case(tmp_path, changed(aquifer(), changes)).methods["fine"]["budget"]
    assert budget["recharge"] == pytest.approx(0.01 * 14 * 19 * 3 * 600, rel=1e-5)


@pytest.mark.parametrize("ranks", [1, slow(3)])
def test_a_doublet_in_a_closed_aquifer_keeps_its_solute(tmp_path, ranks):
    changes = {"darcy": {"conductivity": "5 + x/20"}, "well.1.rate": -25, "output.probes": None}
    result = run_case(tmp_path, changed(aquifer(), changes | {"output.snapshots": 1}), ranks=ranks)
    budget, head = result.methods["fine"]["budget"], result.snapshot("fine")["head"]
    assert budget["stored"] == pytest.approx(budget["wells"], rel=1e-3)
    assert not any(budget["sides"].values())
    points = result.snapshot("fine")["points"]
    assert np.abs(points[[head.argmax(), head.argmin()]] - [[43, 35], [120, 56]]).max() < 4


def test_heads_of_a_strip_with_recharge_and_a_flux(tmp_path):
    case = {
        "mesh": {"widths": [[5, 10, 20, 15, 30, 20], [3, 4]], "thickness": 4},
        "darcy": {
            "conductivity": 7,
            "head": {"right": 103},
            "flux": {"left": 0.05},
            "recharge": 2e-3,
        },
        "transport": {"porosity": 0.3, "dispersivity": [20, 2]},
        "time": {"end": 1},
        "output": {"snapshots": 1},
    }
    result = run_case(tmp_path, case)
    x = result.snapshot("fine")["points"][:, 0]
    exact = 103 + 0.05 / 7 * (100 - x) + 2e-3 / (2 * 7 * 4) * (100**2 - x**2)
    assert sorted(set(x)) == [0, 5, 15, 35, 50, 80, 100]
    assert result.snapshot("fine")["head"] == pytest.approx(exact, abs=1e-10)
    water = result.summary["darcy"]["budget"]
    assert (water["sides"]["left"], water["recharge"]) == pytest.approx((0.05 * 28, 2e-3 * 700))


@pytest.mark.parametrize(
    ("kind", "ranks"), [slow("solid", 1), slow("solid", 2), slow("tetrahedra", 3)]
)
def test_a_screen_shares_its_rate_by_conductivity(tmp_path, kind, ranks):
    """Then each layer has the same heads, and no water crosses between them."""
    changes = {
        "darcy": {"conductivity": "where(z < 0.5, 3, 40)", "head": {"left": 0, "right": 0}},
        "well": [{"name": "out", "at": [120, 56], "rate": -4}],
        "transport.initial": "z < 0.5",
        "transport.porosity": 0.2,
        "transport.retardation": None,
        "output.snapshots": 1,
    }
    result = run_case(tmp_path, changed(aquifer(kind, tmp_path), changes), ranks=ranks)
    found = result.snapshot("fine")
    x, y, z = found["points"].T
    lower, upper = (
        found["head"][z == own][np.lexsort((x[z == own], y[z == own]))] for own in (0, 1)
    )
    assert lower == pytest.approx(upper, abs=(1e-9 if kind == "solid" else 1e-2) * np.ptp(lower))
    assert result.history("fine")["out"][0] == pytest.approx(
        3 / 43 * 0.75 + 40 / 43 * 0.25, abs=0.07
    )
