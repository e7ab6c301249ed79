"""Dememorization solves the nonlocal equation."""

from dataclasses import replace

import numpy as np
import pytest

from tests.oracle.box import Box
from tests.oracle.history import by_quadrature
from tests.oracle.schemes import Model, Term, l2_norm
from tests.running import changed, run_case
from tests.samples import case_of

BOX = Box((1.2, 1.0), (54, 48))
END = 0.4
PULSE = "exp(-((x - 0.55)^2 + (y - 0.5)^2)/0.01)"


def pulse(x, y):
    return np.exp(-((x - 0.55) ** 2 + (y - 0.5) ** 2) / 0.01)


@pytest.mark.parametrize("drift", [(0.0, 0.0), pytest.param((0.2, -0.12), marks=pytest.mark.slow)])
def test_converges_to_direct_quadrature(tmp_path, drift):
    x, y = BOX.centres
    term = Term(0.05 * (1 + 0.5 * np.sin(5 * x + 3 * y)), 2.0, drift)
    model = Model(BOX, [term], (0.1, 0.05), pulse)
    # Richardson's extrapolation leaves the quadrature no time error that matters here.
    expected = (4 * by_quadrature(model, END / 40, 40) - by_quadrature(model, END / 20, 20)) / 3
    on_nodes = abs(expected).reshape(BOX.nodes.shape)
    assert max(on_nodes[[0, -1]].max(), on_nodes[:, [0, -1]].max()) < 1e-4 * on_nodes.max()

    def error(steps, model=model):
        changes = {"transport.initial": PULSE, "solve.methods": ["fine"]}
        changes["output"] = {"snapshots": 1, "every": steps}
        result = run_case(tmp_path, changed(case_of(model, END / steps, steps), changes))
        return l2_norm(BOX, result.snapshot("fine")["u"] - expected) / l2_norm(BOX, expected)

    errors = np.array([error(steps) for steps in (50, 100, 200)])
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx(1, abs=0.1)
    assert errors[-1] < 0.01
    # The comparison can tell one drift from another.
    other = replace(term, drift=(0.2 - drift[0], -0.12 - drift[1]))
    assert error(200, replace(model, terms=[other])) > 10 * errors[-1]
