"""The settings that choose for themselves, and the errors that a run says it has."""

import numpy as np
import pytest

from app.examples import example_paths
from tests.running import changed, run_case, run_example
from tests.samples import channels, lopsided_case

PE = "partially-explicit"


def layer(data, number):
    return f"memory.0.kappa.file={data / 'spe10_model2' / f'layer_{number:02d}.csv.gz'}"


@pytest.mark.slow
@pytest.mark.parametrize("number", [1, 85])
def test_an_automatic_split_takes_a_long_step(data, tmp_path, number):
    plume = "transport={initial='sin(pi*x/1.2)*sin(pi*y/2.2)'}"
    settings = [plume, "memory.0.drift=0", "time={end=5,step=5e-3}", f"solve.methods={PE}"]
    result = run_example(tmp_path, "spe10", layer(data, number), *settings)
    norms, found = result.history(PE)["l2_norm"], result.methods[PE]
    assert 3 * result.summary["stability"]["stable_step"] < 5e-3
    assert found["steps"] == 1000
    assert norms.max() <= 1.05 * norms[0]
    assert found["unknowns"] - found["implicit_unknowns"] >= 3 * 6 * 22 / 3


@pytest.mark.slow
def test_automatic_modes_beat_six_and_six(data, tmp_path):
    auto = ["multiscale.implicit_modes=auto", "multiscale.explicit_modes=auto", "time.step=2.5e-4"]
    methods = f"solve.methods=[fine,{PE}]"
    found = run_example(
        tmp_path, "spe10", layer(data, 85), *auto, methods, "output.every=200"
    ).methods
    assert found[PE]["unknowns"] <= 12 * 6 * 22
    assert found[PE]["error"] < 0.035


@pytest.mark.slow
def test_hat_weights_give_a_space_as_good(tmp_path):
    found = run_example(tmp_path, "example2", "multiscale.weight=hats", "output.every=100").methods
    assert found["cem-enriched"]["error"] == pytest.approx(0.008997, rel=0.2)
    assert found["cem-enriched"]["error"] != pytest.approx(0.008997, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["example1", "example2", "example3", "contrast", "spe10"])
def test_estimates_are_within_a_factor_of_three(request, tmp_path, name):
    settings = ["output.every=100000", "output.snapshots=1", "multiscale.constraints=exact"]
    step = 2.5e-5 if name == "contrast" else 1e-4
    if name == "contrast":
        np.save(tmp_path / "field.npy", channels(1e6))
        name, settings = "example1", [*settings, f"memory.0.kappa.file={tmp_path / 'field.npy'}"]
    if name == "spe10":
        settings += [layer(request.getfixturevalue("data"), 36), "time.step=5e-4"]
    result = run_example(tmp_path / "run", name, *settings, "output.estimates=true")
    # Steps of order 1 would have to be a thousand times shorter to keep the waves at contrast 1e6.
    shorter = ["solve.methods=fine", "time.order=2", f"time.step={step}"]
    true = run_example(tmp_path / "true", name, *settings, *shorter).snapshot("fine")["u"]
    time_error = np.linalg.norm(result.snapshot("fine")["u"] - true) / np.linalg.norm(true)
    for method, found in result.methods.items():
        assert 1 / 3 < found["estimates"]["time"] / time_error < 3, method
        if method != "fine":
            assert 1 / 3 < found["estimates"]["multiscale"] / found["error"] < 3, method


def test_estimates_need_no_fine_run_and_large_ones_name_a_key(tmp_path):
    changes = {"output.estimates": True, "solve.methods": [PE], "time.step": 0.05, "time.end": 0.2}
    case = changed(lopsided_case(split="auto", implicit_modes=1), changes)
    case["transport"] |= {"initial": "sin(12*x)*sin(14*y)", "source": 0}
    result = run_case(tmp_path, case)
    assert result.methods[PE]["error"] is None
    assert "multiscale.implicit_modes" in result.stderr and "time.step" in result.stderr
    assert [text.split()[1] for text in result.summary["warnings"][:2]] == ["multiscale", "time"]


@pytest.mark.slow
@pytest.mark.parametrize(("order", "decay"), [(1, 1.0), (2, 0.0)])
def test_an_automatic_step_is_accurate(tmp_path, order, decay):
    case = {
        "mesh": {"size": [1.0, 0.2], "cells": [60, 5]},
        "transport": {"initial": "cos(pi*x)"},
        "memory": [{"kappa": 3, "decay": decay}],
        "time": {"end": 1.1 * order**2, "order": order},
        "output": {"probes": {"end": [0, 0]}},
    }
    history = run_case(tmp_path, case).history(PE)
    rate, time = np.sqrt(3 * np.pi**2 - decay**2 / 4), history["time"]
    exact = np.exp(-decay * time / 2) * (
        np.cos(rate * time) + decay / 2 / rate * np.sin(rate * time)
    )
    assert history["end"] == pytest.approx(exact, abs=0.015)
    assert len(time) < 7000


@pytest.mark.slow
@pytest.mark.parametrize("name", example_paths())
def test_the_budget_of_every_bundled_example_closes(request, tmp_path, name):
    settings = [layer(request.getfixturevalue("data"), 36)] if name == "spe10" else []
    settings.append("output.compare=[]")
    for found in run_example(tmp_path, name, *settings, "output.every=100").methods.values():
        budget = found["budget"]
        gains = [budget["source"], budget["reaction"], *budget["sides"].values()]
        gains += [budget.get(key, 0) for key in ("wells", "releases", "recharge")]
        scale = max(map(abs, [found["mass"], *gains]))
        assert abs(budget["stored"] - sum(gains)) < 1e-6 * scale


def test_a_step_is_shortened_until_it_divides_the_end(tmp_path):
    case = changed(lopsided_case(), {"time": {"end": 0.01, "step": 0.003}})
    assert run_case(tmp_path, case).history("fine")["time"].tolist() == [
        0,
        0.0025,
        0.005,
        0.0075,
        0.01,
    ]


SMALL = {
    "mesh": {"size": [1, 0.75], "cells": [20, 15]},
    "transport": {"initial": "exp(-20*((x-0.4)^2 + (y-0.4)^2))"},
    "memory": [{"kappa": 1, "decay": 1}],
    "time": {"end": 0.2, "step": 0.01},
    "multiscale": {"blocks": [4, 3]},
    "solve": {"methods": ["fine", "cem-enriched", PE]},
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("speed", "drift", "step", "end"), [(1, 0, 0.01, 2), (1, 1, 0.025, 5), (0.2, 0.2, 0.02, 20)]
)
def test_flow_does_not_upset_the_explicit_functions(tmp_path, speed, drift, step, end):
    changes = {"transport.velocity": [speed, 0], "memory.0.drift": [drift, 0]}
    sides = {
        "boundary": {"left": {"value": 0}, "right": "open"},
        "time": {"end": end, "step": step},
    }
    result = run_case(tmp_path, changed(SMALL, changes | sides))
    norms = [result.history(method)["l2_norm"] for method in ("cem-enriched", PE)]
    assert norms[1] == pytest.approx(norms[0], abs=0.01 * norms[0][0])


@pytest.mark.slow
def test_slow_flow_keeps_the_published_scheme(tmp_path):
    result = run_example(tmp_path, "example1", "time={end=5,step=5e-3}", f"solve.methods={PE}")
    assert result.summary["time"]["convection"] == "explicit"


@pytest.mark.slow
@pytest.mark.parametrize("source", ["(t < 0.004)*1000", "where(t + 0*x < 0.004, 1000, 0)"])
def test_a_short_pulse_is_caught(tmp_path, source):
    changes = {"transport": {"source": source}, "solve.methods": ["fine"], "output.every": 1000}
    case = changed(SMALL, changes | {"mesh.cells": [4, 3], "time": {"end": 0.25}})
    assert run_case(tmp_path, case).methods["fine"]["mass"] == pytest.approx(3, rel=0.02)
    within_a_step = run_case(tmp_path, changed(case, {"time.step": 0.01}))
    assert within_a_step.methods["fine"]["mass"] == pytest.approx(3, rel=1e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {"mesh.active": "(x < 0.5) + (abs(x - 0.925) < 0.02)*(abs(y - 0.325) < 0.02)"},
        {"memory.0.kappa": [1, 0]},
        {
            "memory.0.kappa": [1, 0.01],
            "multiscale": {"implicit_modes": "auto", "explicit_modes": "auto"},
        },
        {"memory.0.kappa": 0, "transport.diffusion": 0.1},
    ],
    ids=["stray cell", "semi-definite", "anisotropic", "memory switched off"],
)
def test_awkward_media_have_a_coarse_space(tmp_path, changes):
    case = changed(SMALL, {"transport.initial": "2 + cos(pi*y/0.75)*x"} | changes)
    for found in run_case(tmp_path, case).methods.values():
        assert found["error"] < 0.1 and found["budget"]["relative_residual"] < 1e-8
