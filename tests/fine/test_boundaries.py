import numpy as np
import pytest
from scipy.special import erfc

from tests.running import METHODS, changed, run_case, run_cases, run_example
from tests.samples import lopsided_case

ZERO = ("boundary.all.value=0", "multiscale.constraints=exact", "output.every=4000")
COLUMN = {
    "mesh": {"size": [2.0, 0.1], "cells": [200, 2]},
    "solve": {"methods": ["fine"]},
    "output": {"snapshots": 1, "every": 50},
}
SIDES = {
    "left": {"value": "1 + y*sin(30*t)"},
    "bottom": {"total_flux": "0.3*x"},
    "top": {"dispersive_flux": "-0.2 + t"},
    "right": "open",
}


def along_x(result):
    last = result.snapshot("fine")
    return last["points"][:, 0], last["u"]


@pytest.mark.slow
def test_example_1_with_zero_all_round(tmp_path):
    early = run_example(tmp_path, "example1", *ZERO, "solve.methods=fine").methods
    assert early["fine"]["l2_norm"] == pytest.approx(0.4651211, rel=1e-6)
    late = run_example(
        tmp_path, "example1", *ZERO, "time.end=2", "solve.methods=[fine,cem-enriched]"
    )
    assert late.methods["fine"]["l2_norm"] == pytest.approx(0.0613482, rel=2e-6)
    assert late.methods["cem-enriched"]["error"] < 0.065


@pytest.mark.parametrize("kind", ["value", "total_flux"])
def test_without_memory_an_inflow_gives_the_closed_form(tmp_path, kind):
    speed, spread, end = 0.7, 0.02, 1.0
    case = COLUMN | {
        "transport": {"velocity": [speed, 0], "diffusion": spread},
        "boundary": {"left": {kind: 1 if kind == "value" else speed}, "right": "open"},
        "time": {"end": end, "step": 2e-3, "order": 2},
    }
    errors = []
    for halved in (1, 2):
        finer = {"mesh.cells": [200 * halved, 1], "time.step": 2e-3 / halved}
        x, u = along_x(run_case(tmp_path, changed(case, finer)))
        ahead, behind = ((x + sign * speed * end) / np.sqrt(4 * spread * end) for sign in (-1, 1))
        echo = np.exp(speed * x / spread) * erfc(behind) / 2
        exact = erfc(ahead) / 2 + echo
        if kind == "total_flux":
            exact += speed * np.sqrt(end / np.pi / spread) * np.exp(-(ahead**2))
            exact -= (2 + speed * (x + speed * end) / spread) * echo
        errors.append(np.abs(u - exact).max())
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)
    assert errors[1] < 1e-3


@pytest.mark.parametrize("order", [1, 2])
def test_fluxes_add_their_integrals(tmp_path, order):
    sides = {"bottom": {"total_flux": "0.3*x"}, "top": {"dispersive_flux": -0.2}}
    changes = {"transport.velocity": 0, "transport.source": 0, "time.order": order}
    result = run_case(tmp_path, changed(lopsided_case(), changes | {"boundary": sides}))
    gains = {"left": 0, "right": 0, "bottom": 0.02 * 0.15 * 1.3**2, "top": -0.02 * 0.2 * 1.3}
    for method, found in result.methods.items():
        assert found["budget"]["sides"] == pytest.approx(gains, abs=1e-12)
        assert np.ptp(result.history(method)["mass"]) == pytest.approx(
            -sum(gains.values()), rel=1e-7
        )


@pytest.mark.slow
@pytest.mark.parametrize(("flow", "kappa"), [(0.0, 1.0), (0.3, 1.0), (1.0, 0.09)])
def test_waves_leave_through_open_sides(tmp_path, flow, kappa):
    case = COLUMN | {
        "transport": {"velocity": [flow, 0], "initial": "exp(-((x - 1)/0.1)^2)"},
        "memory": [{"kappa": [kappa, 0], "decay": 0, "drift": [flow, 0]}],
        "boundary": {"left": "open" if flow**2 < kappa else {"value": 0}, "right": "open"},
        "time": {"end": 2.2, "step": 4e-3},
    }
    history = run_case(tmp_path, case).history("fine")
    assert history["l2_norm"][-1] < 0.01 * history["l2_norm"][0]
    assert abs(history["mass"][-1]) < 0.01 * history["mass"][0]


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("flow", [{"diffusion": 0}, {"diffusion": 1e-5}])
def test_a_sharp_front_sheds_no_wiggles(tmp_path, order, flow):
    case = COLUMN | {
        "transport": {"velocity": [1, 0], "initial": "abs(x - 0.6) < 0.205"} | flow,
        "boundary": {"left": {"value": 0}, "right": "open"},
        "time": {"end": 0.8, "step": 2e-3, "order": order},
    }
    x, u = along_x(run_case(tmp_path, case))
    assert np.abs(u[np.abs(x - 1.4) > 0.4]).max() < 5e-3
    assert u.max() < 1.15 and u.min() > -0.15
    assert u[np.abs(x - 1.4) < 0.05] == pytest.approx(1, abs=0.02)


@pytest.mark.slow
def test_coarse_methods_shed_no_wiggles_either(tmp_path):
    case = COLUMN | {
        "mesh": {"size": [2.0, 0.2], "cells": [160, 16]},
        "transport": {"velocity": [1, 0], "initial": "abs(x - 0.6) < 0.205"},
        "memory": [{"kappa": 1e-4, "decay": 10, "drift": [1, 0]}],
        "boundary": {"left": {"value": 0}, "right": "open"},
        "time": {"end": 0.8, "step": 4e-3, "order": 2},
        "multiscale": {"blocks": [20, 2]},
        "solve": {"methods": METHODS},
    }
    result = run_case(tmp_path, case)
    for method in METHODS:
        last = result.snapshot(method)
        assert np.abs(last["u"][last["points"][:, 0] < 0.8]).max() < 0.02, method
        assert last["u"].max() < 1.15 and last["u"].min() > -0.15, method


def mixed_cases():
    base = changed(lopsided_case(split="auto"), {"transport.reaction": "2*x", "boundary": SIDES})
    still = {"transport.initial": 2.5, "transport.source": 0, "transport.reaction": 0}
    inflow = {"left": {"value": 2.5}, "top": {"total_flux": 2.5 * 0.07}, "right": "open"}
    return {
        "order 1": base,
        "order 2": changed(base, {"time.order": 2, "transport.velocity": ["0.2 + x*y", "-x"]}),
        "travelling value": changed(base, {"boundary.all": {"value": "sin(4*x - 50*t + y)"}}),
        "constant": changed(base, still | {"boundary": inflow, "time.end": 1, "time.step": 0.01}),
        "constant, order 2": changed(base, still | {"boundary": inflow, "time.order": 2}),
        "constant all round": changed(base, still | {"boundary": {"all": {"value": 2.5}}}),
        "one block": changed(base, {"multiscale.blocks": [1, 1]}),
    }


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    return run_cases(tmp_path_factory.mktemp("mixed"), mixed_cases(), 1)


@pytest.mark.parametrize("name", mixed_cases())
def test_the_budget_closes(mixed, name):
    for method in METHODS:
        budget, mass = mixed[name].methods[method]["budget"], mixed[name].history(method)["mass"]
        gains = [budget[key] for key in ("source", "reaction", "divergence")]
        assert sum([*gains, *budget["sides"].values()]) == pytest.approx(
            mass[-1] - mass[0], abs=1e-8
        )


@pytest.mark.parametrize("name", [name for name in mixed_cases() if "constant" in name])
def test_a_constant_state_stays(mixed, name):
    for method in METHODS:
        history = mixed[name].history(method)
        assert history["inside"] == pytest.approx(2.5, rel=1e-7)
        assert history["l2_norm"] == pytest.approx(2.5 * np.sqrt(1.3 * 0.8), rel=1e-7)


def test_coarse_methods_take_the_given_values(mixed):
    history = mixed["travelling value"].history
    case = changed(mixed_cases()["order 1"], {"output.probes": {"rim": [0, 0.8 * 5 / 17]}})
    result = run_case(mixed["order 1"].folder.parent / "rim", case)
    for method in METHODS:
        found = result.history(method)
        assert found["rim"] == pytest.approx(
            1 + 0.8 * 5 / 17 * np.sin(30 * found["time"]), abs=1e-9
        )
        assert history(method)["error"][-1] < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_agree(mixed, tmp_path, ranks):
    for name, result in run_cases(tmp_path, mixed_cases(), ranks).items():
        for method, found in result.methods.items():
            alone = mixed[name].methods[method]
            assert found["l2_norm"] == pytest.approx(alone["l2_norm"], rel=1e-8), (name, method)
            assert found["probes"] == pytest.approx(alone["probes"], rel=1e-8), (name, method)
            assert found["budget"]["sides"] == pytest.approx(alone["budget"]["sides"], abs=1e-8)


@pytest.mark.parametrize(
    ("sides", "words"),
    [
        ({"lefft": "open"}, ["boundary.lefft", '"left"']),
        ({"front": "open"}, ["boundary.front", "no such side"]),
        ({"left": 1}, ["boundary.left", "value"]),
        ({"left": {"value": 1, "total_flux": 1}}, ["boundary.left"]),
        ({"left": {"value": "1/y"}}, ["boundary.left.value", "finite"]),
        ({"left": {"value": "y/(t - 0.02)"}}, ["boundary.left.value", "t = 0.02"]),
    ],
)
def test_bad_sides_are_refused(tmp_path, sides, words):
    result = run_case(tmp_path, lopsided_case() | {"boundary": sides})
    assert result.status == 2
    assert all(word in result.stderr for word in words)
