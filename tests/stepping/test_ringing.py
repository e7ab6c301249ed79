"""The midpoint rule does not ring after a jump in the data or under a fast reaction."""

import numpy as np
import pytest

from tests.mesh_kinds import KINDS, mesh_of
from tests.running import METHODS, changed, run_case

SLAB = {
    "mesh": {"size": [0.8, 0.5], "cells": [16, 8]},
    "transport": {"diffusion": 30.0},
    "time": {"end": 6, "step": 0.3, "order": 2},
    "multiscale": {"blocks": [2, 1]},
    "solve": {"methods": METHODS},
    "output": {"snapshots": 20},
}


@pytest.mark.parametrize(("kind", "ranks"), KINDS)
def test_u_follows_a_side_that_jumps(tmp_path, kind, ranks):
    """It settles in a thirtieth of a step, at the start and after jumps on and between steps."""
    case = SLAB | {"mesh": mesh_of(kind, tmp_path, [0.8, 0.5], [16, 8]), "multiscale": {}}
    value = "2 + 3*(t > 1.8) - 4*(t > 4.1)"
    changes = {"boundary.right.value": value, "solve.methods": ["fine"]}
    for one in run_case(tmp_path, changed(case, changes), ranks=ranks).snapshots("fine"):
        since = one["time"] - np.array([0, 1.8, 4.1])
        if not ((since > -1e-9) & (since < 0.59)).any():
            assert np.abs(one["u"] - (since > 0) @ [2, 3, -4]).max() < 0.03


def test_a_fast_reaction_leaves_nothing_by_any_method(tmp_path):
    changes = {"transport.reaction": "80 + 200*x", "transport.initial": "1 + y"}
    result = run_case(tmp_path, changed(SLAB, changes | {"transport.diffusion": 1e-3}))
    for method in METHODS:
        mass = result.history(method)["mass"]
        assert mass.min() > -0.01 * mass[0] and np.abs(mass[3:]).max() < 2e-3 * mass[0]


def test_a_source_that_stops_under_a_fast_reaction(tmp_path):
    changes = {"transport.reaction": 150, "transport.source": "300*(t > 0.9)*(t < 3)"}
    history = run_case(tmp_path, changed(SLAB, changes)).history("partially-explicit")
    level = history["mass"] / 0.4
    assert np.abs(level[5:11] - 2).max() < 0.02 and np.abs(level[12:]).max() < 0.02
