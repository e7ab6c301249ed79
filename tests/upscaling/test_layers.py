import json
import re
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dememo
from tests.running import changed, run_case, run_example, run_program, write_case
from tests.tiers import slow

FRACTIONS, SPEEDS = np.array([0.2, 0.5, 0.3]), np.array([0.2, 0.5, 1.0])
PULSE = {
    "mesh": {"size": [2.0, 0.05], "cells": [400, 1]},
    "transport": {"initial": "exp(-((x - 0.4)/0.08)^2)"},
    "upscale": {"kind": "layers", "thickness": [2, 5, 3], "velocity": SPEEDS.tolist()},
    "time": {"end": 1.0, "step": 2e-3},
    "output": {"snapshots": 1, "every": 1000},
}


def pulse_error(result, time=1.0, fractions=FRACTIONS, speeds=SPEEDS, reaction=0.0):
    last = result.snapshot("fine")
    moved = last["points"][:, :1] - speeds * time
    exact = np.exp(-(((moved - 0.4) / 0.08) ** 2) - reaction * time) @ fractions
    return np.linalg.norm(last["u"] - exact) / max(np.linalg.norm(exact), 1)


def checked(folder, case):
    result = run_program(write_case(folder, case), "--check", "--json")
    return json.loads(result.succeeded().stdout)


def test_three_layers():
    found = dememo.upscale_layers(FRACTIONS, SPEEDS)
    assert found.velocity == pytest.approx(0.59)
    assert found.drifts == pytest.approx([0.27567045, 0.83432955], abs=1e-8)
    assert found.weights == pytest.approx([0.02200909, 0.06289091], abs=1e-8)


@settings(derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.tuples(st.floats(1e-3, 10), st.integers(-300, 900)), min_size=1, max_size=40),
    st.sampled_from([1e-9, 1e-2, 1e4]),
)
def test_roots_interlace_and_weights_sum_to_the_variance(layers, unit):
    thickness, speeds = np.array(layers).T * [[1], [unit]]
    found, distinct = dememo.upscale_layers(thickness, speeds), np.unique(speeds)
    assert len(found.drifts) == len(distinct) - 1
    assert (distinct[:-1] < found.drifts).all() and (found.drifts < distinct[1:]).all()
    variance = np.average((speeds - np.average(speeds, weights=thickness)) ** 2, weights=thickness)
    assert found.weights.sum() == pytest.approx(variance, rel=1e-9, abs=1e-20 * unit**2)
    gaps = found.drifts[:, None] - speeds
    assert found.weights == pytest.approx(thickness.sum() / (gaps**-2 @ thickness), rel=1e-5)


def test_a_thousand_layers_and_a_cap_that_keeps_their_moments():
    thickness, speeds = np.random.default_rng(0).lognormal(0, 0.5, (2, 1000))
    assert len(dememo.upscale_layers(thickness, speeds).weights) == 999
    found = dememo.upscale_layers(thickness, speeds, terms=4)
    arrow = np.diag([found.velocity, *found.drifts])
    arrow[0, 1:] = arrow[1:, 0] = np.sqrt(found.weights)
    for power in range(10):
        moment = np.average(speeds**power, weights=thickness)
        assert np.linalg.matrix_power(arrow, power)[0, 0] == pytest.approx(moment, rel=1e-10)


@pytest.mark.parametrize("ranks", [1, slow(2)])
def test_the_run_converges_at_order_two(tmp_path, ranks):
    coarse = pulse_error(result := run_case(tmp_path, PULSE))
    assert (list(result.methods), result.summary["time"]["order"]) == (["fine"], 2)
    finer = changed(PULSE, {"mesh.cells": [800, 1], "time.step": 1e-3})
    assert coarse < 1.2e-3
    assert coarse / pulse_error(run_case(tmp_path, finer, ranks=ranks)) == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize(
    ("thickness", "speeds", "terms"),
    [([1], [0.7], 0), ([1, 2], [0.7, 0.7], 0), ([1, 1, 2], [0, 0.9, 0], 1), ([1, 3], [0, 0], 0)],
)
def test_single_equal_and_still_layers_with_a_reaction(tmp_path, thickness, speeds, terms):
    changes = {"upscale.thickness": thickness, "upscale.velocity": speeds, "time.order": 2}
    result = run_case(tmp_path, changed(PULSE, changes | {"transport.reaction": 0.6}))
    assert len(result.summary["memory"]) == terms
    assert (
        pulse_error(result, 1, np.divide(thickness, sum(thickness)), np.array(speeds), 0.6) < 3e-3
    )


@pytest.mark.slow
def test_a_thousand_layers_run_with_a_cap(tmp_path):
    speeds = np.random.default_rng(1).uniform(0.4, 0.9, 1000)
    layers = {"kind": "layers", "velocity": speeds.tolist(), "terms": 8}
    result = run_case(tmp_path, PULSE | {"upscale": layers})
    assert pulse_error(result, 1, np.full(1000, 1e-3), speeds) < 2e-3


def test_order_one_does_not_blow_up(tmp_path):
    result = run_case(tmp_path, changed(PULSE, {"time.order": 1}))
    assert result.summary["time"]["convection"] == "implicit"
    assert pulse_error(result) < 0.2


def test_a_pulse_leaves_through_an_open_side(tmp_path):
    sides = {"boundary": {"left": {"value": 0}, "right": "open"}, "time": {"end": 4, "step": 4e-3}}
    assert pulse_error(run_case(tmp_path, PULSE | sides), 4) < 0.01


def test_a_step_inflow_gives_a_staircase(tmp_path):
    sides = {"boundary": {"left": {"value": 1}, "right": "open"}, "transport": {}}
    last = run_case(tmp_path, PULSE | sides).snapshot("fine")
    x = last["points"][:, :1]
    away = np.abs(x - SPEEDS).min(axis=1) > 0.08
    assert last["u"][away] == pytest.approx(((x < SPEEDS) @ FRACTIONS)[away], abs=0.01)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("0.2 0.2\n0.5 0.5\n0.3 1\n", {}),
        ("Velocity (m/d);Thickness (m)\n0,2;2\n0,5;5\n1;3\n", {}),
        ("unit,speed,thickness\nsilt,0.2,2\nsand,0.5,5\ngravel,1,3\n", {}),
        ("thickness,conductivity\n2,5\n5,12.5\n3,25\n", {"gradient": 0.01, "porosity": 0.25}),
        ("b,K,n\n2,2,0.1\n2.5,10,0.2\n1,30,0.3\n", {"gradient": 0.01}),
        ("thickness,Darcy flux\n2,0.05\n5,0.125\n3,0.25\n", {"porosity": 0.25}),
        ("from,to,v,porosity (%)\n7,9,0.2,10\n9,11.5,0.5,20\n11.5,12.5,1,30\n", {}),
    ],
)
def test_tables_of_layers(tmp_path, text, keys):
    (tmp_path / "layers.csv").write_text(text)
    found = checked(tmp_path, PULSE | {"upscale": {"kind": "layers", "file": "layers.csv"} | keys})
    assert found["velocity"] == pytest.approx([0.59, 0])
    assert [term["drift"][0] for term in found["memory"]] == pytest.approx([0.27567045, 0.83432955])


def test_a_stated_porosity_overrides_the_column_with_a_warning(tmp_path):
    (tmp_path / "layers.csv").write_text("thickness,K,porosity\n1,10,0.1\n3,30,0.4\n")
    keys = {"kind": "layers", "file": "layers.csv", "gradient": 0.01, "porosity": 0.25}
    found = checked(tmp_path, PULSE | {"upscale": keys})
    assert found["velocity"] == pytest.approx([1, 0])
    assert "upscale.porosity" in found["warnings"][0]


def test_the_case_as_run_states_the_terms_and_runs_again(tmp_path):
    first = run_case(tmp_path, changed(PULSE, {"time.end": 0.1}))
    written = tomllib.loads((first.succeeded().folder / "case.toml").read_text())
    assert "upscale" not in written
    assert [term["kappa"][0] for term in written["memory"]] == pytest.approx(
        [0.02200909, 0.06289091]
    )
    again = run_program(first.folder / "case.toml", output=tmp_path / "again")
    assert again.methods["fine"]["l2_norm"] == pytest.approx(
        first.methods["fine"]["l2_norm"], rel=1e-12
    )


@pytest.mark.slow
def test_spe10_layer_means_beat_the_best_dispersion(data, tmp_path):
    text = (data / "spe10_model1" / "PERM_SPE10MODEL1.INC").read_text()
    values = re.sub("--.*", "", text).split("PERMX")[1].split("/")[0].split()
    means = np.array(values, float).reshape(20, 100).mean(axis=1)
    field = f"{{file='{data / 'spe10_model1' / 'SPE10_MODEL1.DATA'}', name='PERMX', scale=0.0625}}"
    layers = f"upscale={{kind='layers', conductivity={field}, gradient=0.01, porosity=0.25}}"
    result = run_example(tmp_path, "layers", layers)  # scaled to the example's mean conductivity
    distances = result.summary["comparison"]["distances"]
    assert distances["fine"] < distances["best-dispersion"] / 5
    titles, *rows = (result.folder / "comparison.csv").read_text().splitlines()
    assert titles == "time,well (exact),well (fine),well (best-dispersion)"
    time, exact, *_ = np.loadtxt(rows, delimiter=",").T
    entered = time[:, None] - 20 / (means / 16 * 0.01 / 0.25)
    assert exact == pytest.approx(
        (np.exp(-(((entered - 15) / 5) ** 2)) * (entered > 0)).mean(axis=1)
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"upscale.thickness": [1, 2]}, ["upscale.thickness", "3 values"]),
        ({"upscale.thickness": [0, 0, 0]}, ["upscale", "thickness"]),
        ({"upscale.kind": "layer"}, ['"layers"']),
        ({"upscale.length": 1}, ["upscale.length", "unknown key"]),
        ({"upscale.gradient": 1}, ["upscale.velocity"]),
        ({"transport.velocity": [1, 0]}, ["transport.velocity"]),
        ({"transport.reaction": "x"}, ["transport.reaction"]),
        ({"memory": [{"kappa": 1, "decay": 1}]}, ["memory", "[upscale]"]),
    ],
)
def test_bad_layers_are_refused(tmp_path, changes, words):
    result = run_case(tmp_path, changed(PULSE, changes))
    assert result.status == 2 and all(word in result.stderr for word in words)
