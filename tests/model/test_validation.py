"""--check is the first stage of a run: it needs no DOLFINx mesh, and says what the run says."""

import json

import numpy as np
import pytest

from tests.running import changed, run_case, run_program, write_case

FIELD = np.random.default_rng(0).uniform(1, 9, (12, 15))
CASE = {
    "mesh": {"size": [3, 2], "cells": [15, 12], "origin": [-1, 0]},
    "transport": {"velocity": ["1 + y", 0.5], "reaction": "x^2"},
    "memory": [{"kappa": FIELD, "decay": 1, "drift": [0.1, "x"]}],
    "multiscale": {"blocks": [3, 2]},
    "time": {"end": 1, "step": 0.5},
}
HOLE = {"mesh.active": "(x > -0.6) * (abs(x - 0.5) + abs(y - 1) > 0.5)"}
SOLID = {
    "mesh": {"size": [1, 2, 3], "cells": [6, 7, 8]},
    "transport.velocity": 0,
    "memory": [{"kappa": [1, "1 + 2*x", 2], "decay": 0}],
    "multiscale.blocks": [2, 2, 2],
}
LAYERS = {"kind": "layers", "velocity": [1, 2, 4]}
VALID = {
    "plain": {},
    "3D": SOLID,
    "hole": HOLE | {"boundary.other": {"value": "1/(x - 2)"}, "output.probes": {"p": [2, 2]}},
    "tensors": {"memory": [{"kappa": k, "decay": 1} for k in ([[2, "y/2"], ["y/2", 1]], [1, 0])]},
    "no memory": {"memory": None, "transport.diffusion": [1, 0], "transport.initial": FIELD},
    "layers": {"memory": None, "transport": None, "upscale": LAYERS},
    "corner": {"boundary": {"left": {"value": 1}, "bottom": {"value": "1/(x + 1)"}}},
}
INVALID = {
    "negative": {"memory.0.kappa": "-1 - 0*x"},
    "zero in a file": {"memory.0.kappa": FIELD * (FIELD.max() > FIELD)},
    "zero everywhere": {"memory.0.kappa": 0, "solve.methods": ["cem"]},
    "indefinite": {"memory.0.kappa": [[1, 2], [2, 1]]},
    "regions": {"transport.source": {"regions": {"sand": 1}}},
    "at a node": {"transport.initial": "1/((x + 1)^2 + y^2)"},
    "at the end": {"transport.source": "1/(t - 1)"},
    "scenario": {"scenario": [{"name": "a", "source": "1/((x + 1)^2 + y^2 + t - 1)"}]},
    "side data": {"boundary.all": {"total_flux": "1/((x + 1)^2 + y^2)"}},
    "side name": {"boundary.front": "open"},
    "no rim": {"boundary.other": "open"},
    "lost side": HOLE | {"boundary.left": "open"},
    "probe outside": {"output.probes": {"p": [2.01, 1]}},
    "probe in the hole": HOLE | {"output.probes": {"p": [0.5, 1]}},
    "modes": {"multiscale.implicit_modes": 99},
    "modes, given sides": {"multiscale.implicit_modes": 99, "boundary.all": {"value": 0}},
    "modes, hole": HOLE | {"multiscale.implicit_modes": 99},
    "modes, one block": {"multiscale": {"blocks": [1, 1], "implicit_modes": 999}},
    "modes, 3D": SOLID | {"multiscale.implicit_modes": 99},
}


def checked(folder, monkeypatch, changes):
    with monkeypatch.context() as patch:
        patch.setattr("app.model.geometry.Domain", None)
        return run_case(folder, changed(CASE, changes), "--check", "--json")


@pytest.mark.parametrize("changes", VALID.values(), ids=VALID)
def test_a_check_describes_the_run(tmp_path, monkeypatch, changes):
    known = json.loads(checked(tmp_path, monkeypatch, changes).succeeded().stdout)
    run = run_case(tmp_path, changed(CASE, changes | {"output.snapshots": 1}))
    assert set(known.pop("warnings")) <= set(run.summary["warnings"])
    assert known == {key: run.summary[key] for key in known}
    written = run.snapshot(next(iter(run.methods)))
    assert (known["cells"], known["nodes"]) == (len(written["cells"]), len(written["points"]))
    assert known["blocks"] == len(set(written["block"]))
    velocity = written["velocity"].mean(axis=0)[: len(known["velocity"])]
    assert known["velocity"] == pytest.approx(velocity)


@pytest.mark.parametrize("changes", INVALID.values(), ids=INVALID)
def test_a_check_refuses_what_the_run_does(tmp_path, monkeypatch, changes):
    check, run = checked(tmp_path, monkeypatch, changes), run_case(tmp_path, changed(CASE, changes))
    assert (check.status, run.status) == (2, 2)
    assert check.stderr == run.stderr


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_the_ranks_do_not_change_the_verdict(tmp_path, ranks):
    for name, changes in (VALID | INVALID).items():
        result = run_case(tmp_path, changed(CASE, changes), "--check", ranks=ranks)
        assert result.status == 2 * (name in INVALID), name


def test_a_large_box_on_two_ranks(tmp_path):
    changes = {"mesh.cells": [600, 400], "memory.0.kappa": ["1 + y", 0]}
    result = run_program(write_case(tmp_path, changed(CASE, changes)), "--check", ranks=2)
    assert "240000 cells, 241001 nodes, 6 blocks, on 2 ranks" in result.succeeded().stdout
    assert "kappa 1.0025 to 2.9975 (mean 2)" in result.stdout
    assert "methods: fine" in result.stdout
