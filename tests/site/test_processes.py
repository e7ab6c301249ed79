"""Each process of a site in a column, against its closed form."""

import numpy as np
import pytest
from scipy import linalg, special

from tests.running import METHODS, changed, run_case
from tests.site.cases import COLUMN, laplace_inverse, table
from tests.tiers import slow

STEPS = {"solve.tolerance": None, "time.step": 0.05, "time.order": 2, "solve.methods": ["fine"]}


@pytest.mark.parametrize(
    ("time", "changes"),
    [
        (0, {}),
        (8, {}),
        (8, STEPS | {"time.step": 0.25}),
        (8.1, STEPS | {"time.step": 0.25}),
        slow(8, {"solve.methods": METHODS, "solve.tolerance": 0.003}),
    ],
)
def test_a_release_at_an_instant_spreads_as_a_bell(tmp_path, time, changes):
    release = {"release": [{"at": [9.1], "mass": 5, "time": time}], "mesh.thickness": 3}
    others = {"transport.retardation": 2, "output.probes": {"far": [14]}}
    result = run_case(tmp_path, changed(COLUMN, release | others | changes))
    for method in result.methods:
        found = result.history(method)
        age = np.maximum(found["time"] - time, 1e-9)
        bell = np.exp(-((4.9 - 0.25 * age) ** 2) / age) / np.sqrt(np.pi * age) * 5 / (3 * 0.3 * 2)
        assert found["far"] == pytest.approx(bell, abs=0.005 * bell.max())
        assert found["mass"] == pytest.approx(5 * (found["time"] > time), abs=2e-3)
    figures = result.methods["fine"]["breakthrough"]["far"]
    assert figures["peak_time"] == found["time"][bell.argmax()]
    assert time + 1 < figures["arrival"] < time + 4 and figures["recovered"] is None


@pytest.mark.parametrize(("methods", "ranks"), [(["fine"], 1), slow(METHODS, 2)])
def test_a_held_zone_gives_the_curve_of_ogata_and_banks(tmp_path, methods, ranks):
    changes = {"held": [{"over": "(x > 4) * (x < 5)", "value": 2}], "output.probes": {"far": [15]}}
    changes |= {"solve": {"methods": methods, "tolerance": 0.002}}
    result = run_case(tmp_path, changed(COLUMN, changes), ranks=ranks)
    for method in methods:
        t = result.history(method)["time"][1:]
        ahead, behind = ((10 + sign * 0.5 * t) / np.sqrt(2 * t) for sign in (-1, 1))
        exact = special.erfc(ahead) + np.exp(10) * special.erfc(behind)
        assert result.history(method)["far"][1:] == pytest.approx(exact, abs=0.006)


@pytest.mark.parametrize(
    ("changes", "ranks"),
    [
        ({}, 1),
        (STEPS | {"time.step": 0.5}, 1),
        slow({"transport.stabilisation": "bounded", "solve.tolerance": 0.003}, 1),
        slow({"solve.methods": METHODS, "solve.tolerance": 0.003}, 1),
    ],
)
def test_a_pump_that_rests_and_doubles_changes_only_the_clock(tmp_path, changes, ranks):
    """Without diffusion or decay, the solute moves with the water that has been injected."""
    rate = "0.15 * (t < 10) + 0.3 * (t > 25)"
    site = {
        "transport.darcy_flux": None,
        "darcy": {"conductivity": 3, "head": {"right": 0}},
        "well": [{"name": "pump", "at": [0], "rate": rate, "concentration": 2}],
        "output.probes": {"far": [12]},
    }
    result = run_case(tmp_path, changed(COLUMN, site | changes), ranks=ranks)
    for method in result.methods:
        found = result.history(method)
        clock = np.minimum(found["time"], 10) + 2 * np.maximum(found["time"] - 25, 0)

        def transform(s):
            root = (1 - np.sqrt(1 + 8 * s)) / 2
            return 2 / s * np.exp(12 * root) / (1 - root)

        assert found["far"][1:] == pytest.approx(laplace_inverse(transform, clock[1:]), abs=0.006)
        assert np.all(found["pump"][(found["time"] <= 10) | (found["time"] > 25)] == 2)
    assert result.summary["darcy"]["periods"] == 3


@pytest.mark.parametrize(
    ("changes", "ranks"),
    [({}, 1), (STEPS, 1), slow({"solve.methods": METHODS, "solve.tolerance": 0.002}, 2)],
)
def test_a_drift_that_enters_brings_the_memory_of_the_inflow(tmp_path, changes, ranks):
    speed, spread, kappa, decay, drift, slowed = 0.5, 0.5, 0.12, 0.05, 0.4, 1.5
    site = {
        "memory": [{"kappa": kappa, "decay": decay, "drift": [drift]}],
        "transport.retardation": slowed,
        "boundary": {"left": {"inflow": 1}},
        "output.probes": {"resident": [3], "flux": {"at": [3], "flux_averaged": True}},
        "output.snapshots": 1,
    }
    result = run_case(tmp_path, changed(COLUMN, site | changes), ranks=ranks)

    def transform(s, is_flux):
        """u = Σ c (Rs + β + ãλ) exp(λx) and v = Σ c exp(λx), over the two roots that decay."""
        z = slowed * s
        cubic = np.polyadd(np.polymul([-spread, speed, z], [drift, z + decay]), [-kappa, 0, 0])
        roots = np.array(sorted(np.roots(cubic), key=np.real))[:2]
        sizes = z + decay + drift * roots
        fluxes = -z * sizes / roots / speed
        amounts = np.linalg.solve([[1, 1], fluxes], [1 / s / (z + decay), 1 / s])
        return amounts @ ((fluxes if is_flux else sizes) * np.exp(3 * roots))

    for method in result.methods:
        found = result.history(method)
        late = found["time"] >= 16  # before it, Talbot's contour misses the drift's delay
        for name in ("resident", "flux"):
            exact = laplace_inverse(
                lambda s, n=name: transform(s, n == "flux"), found["time"][late], 10
            )
            assert found[name][late] == pytest.approx(exact, abs=0.003), name
    at_inlet = result.snapshot("fine")["v1"][0]
    assert at_inlet == pytest.approx(-np.expm1(-decay / slowed * 40) / decay, rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "within"),
    [
        ({}, 2e-3),
        (STEPS | {"time.step": 0.25}, 2e-3),
        slow(STEPS | {"transport.stabilisation": "bounded"}, 4e-3),
        slow({"solve.methods": METHODS, "solve.tolerance": 0.005}, 8e-3),
    ],
)
def test_still_water_exchanges_by_its_own_rates(tmp_path, changes, within):
    site = {
        "transport": {"porosity": 0.2, "retardation": "1 + x/20", "reaction": "x/1000"},
        "transport.source": "0.01",
        "transport.diffusion": 1e-4,
        "transport.initial": 0.5,
        "immobile": [
            {"porosity": "0.1 + x/200", "exchange": "0.002 * exp(x/8)"},
            {"porosity": "0.15 * (x > 10)", "exchange": 0.03},
        ],
        "output.probes": {"u": [21], "w": {"at": [21], "immobile": True}},
        "output.snapshots": 1,
    }
    result = run_case(tmp_path, changed(COLUMN, site | changes))
    water, (first, second) = np.array([0.2, 0.205, 0.15]), (0.002 * np.exp(21 / 8), 0.03)
    exchange = np.array(
        [[-first - second, first, second], [first, -first, 0], [second, 0, -second]]
    )
    generator = np.zeros((4, 4))
    generator[:3] = np.column_stack([exchange, [0.01, 0, 0]]) / (2.05 * water[:, None])
    generator[:3, :3] -= 0.021 * np.eye(3)
    for method in result.methods:
        found = result.history(method)
        exact = np.array(
            [linalg.expm(t * generator)[:3] @ [0.5, 0.5, 0.5, 1] for t in found["time"]]
        )
        assert found["u"] == pytest.approx(exact[:, 0], abs=within)
        assert found["w"] == pytest.approx(exact[:, 1:] @ water[1:] / 0.355, abs=within)
        assert result.snapshot(method)["w"][84] == pytest.approx(found["w"][-1])


def test_layers_are_slowed_by_sorption_but_their_decay_is_not(tmp_path):
    site = {
        "transport": {"porosity": 0.3, "retardation": 2, "reaction": 0.03},
        "upscale": {"kind": "layers", "velocity": [0.6, 1.5], "thickness": [2, 1]},
        "boundary": {"left": {"inflow": "sin(t/8)^2"}},
        "output.probes": {"far": [6]},
        "output.compare": ["exact"],
    }
    result = run_case(tmp_path, changed(COLUMN, site))
    t = result.history("fine")["time"]
    layers = [np.exp(-0.03 * age) * np.sin(np.maximum(t - age, 0) / 8) ** 2 for age in (20, 8)]
    assert result.history("fine")["far"] == pytest.approx((2 * layers[0] + layers[1]) / 3, abs=3e-3)
    assert result.summary["comparison"]["distances"]["fine"] < 0.01


def test_a_region_gives_the_mean_by_volume_of_water(tmp_path):
    site = {
        "transport": {"porosity": "0.1 + x/100", "diffusion": 0, "initial": "x"},
        "mesh.thickness": "1 + (x > 10)",
        "output.probes": {"zone": {"over": "(x > 4.1) * (x < 20.3)"}},
    }
    x = np.linspace(4.1, 20.3, 200_001)
    mean = np.average(x, weights=(0.1 + x / 100) * (1 + (x > 10)))
    found = run_case(tmp_path, changed(COLUMN, site)).history("fine")["zone"]
    assert found == pytest.approx(mean, rel=1e-4)


def test_a_column_takes_its_fields_from_a_list_or_a_file(tmp_path):
    porosity = [0.3] * 80 + [0.1] * 20  # beyond the probe, it changes only what comes back
    (tmp_path / "r.txt").write_text("\n".join(["2"] * 100))
    site = {
        "mesh.cells": [100],
        "transport.porosity": porosity,
        "transport.retardation": {"file": "r.txt"},
        "transport.reaction": 0.01,
        "transport.darcy_flux": 0.15,
        "boundary": {"left": {"inflow": 1}},
        "time.end": 200,
        "output": {"times": 40, "probes": {"resident": 20}},
    }
    found = run_case(tmp_path, changed(COLUMN, site)).history("fine")["resident"][1:]
    assert found == pytest.approx(table("column")["resident"], abs=1e-3)


@pytest.mark.parametrize("ranks", [1, slow(2)])
def test_long_bounded_steps_follow_diffusion_into_a_large_matrix(tmp_path, ranks):
    """The matrix holds 500 times the water of the fracture, and a step is 20 times its passage."""
    fracture = {
        "mesh": {"size": [30], "cells": [150]},
        "transport": {"porosity": 1e-4, "velocity": 1e-4, "dispersivity": 0.5},
        "transport.stabilisation": "bounded",
        "immobile": [{"porosity": 0.05, "shape": "slabs", "size": 0.5, "diffusion": 1e-11}],
        "boundary": {"left": {"inflow": 1}},
        "time": {"end": 3e8, "step": 6e6},
        "output": {"probes": {"at": 3}, "snapshots": 5},
    }
    result = run_case(tmp_path, changed({}, fracture), ranks=ranks)

    def transform(s):
        depth = np.sqrt(s * 0.25 / 1e-11)
        root = 1 - np.sqrt(1 + 2e4 * s * (1 + 500 * np.tanh(depth) / depth))
        return np.exp(3 * root) / (1 - 0.5 * root) / s

    found, entry = result.history("fine"), result.methods["fine"]
    assert found["at"][5:] == pytest.approx(
        laplace_inverse(transform, found["time"][5:]), abs=0.005
    )
    assert entry["min"] >= 0 and entry["max"] <= 1 and entry["budget"]["relative_residual"] < 1e-9
