"""All four methods, step by step, against the plain implementation in tests/oracle."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.oracle.limits import step_limits
from tests.oracle.schemes import Term, four_methods, l2_norm
from tests.oracle.spaces import multiscale_spaces
from tests.running import changed, run_case
from tests.samples import BLOCKS, BOX, PROBES, case_of, lopsided_model, random_field

STEP, STEPS = 1e-3, 20

# Layers, modes and constraints. The program corrects the relaxed space to hold the constant and
# the oracle does not, so those two are the same only when patches cover the domain.
SPACES = {
    "one-layer": (1, (3, 3), "exact"),
    "two-layers": (2, (3, 3), "exact"),
    "unequal-modes": (2, (4, 2), "exact"),
    "whole-domain": (4, (2, 3), "exact"),
    "relaxed": (4, (3, 3), "relaxed"),
}
MODELS = {
    "two-terms": {
        "terms": [
            Term(random_field(11), 0.6, (0.1, 0.04)),
            Term(random_field(12, 30), 9.0, (-0.05, 0.0)),
        ]
    },
    "reaction-and-diffusion": {"reaction": 3 * random_field(13, 1), "diffusion": 0.02},
    # No flow: with so little dispersion the program would damp fronts, and the oracle does not.
    "fast-decay": {"terms": [Term(random_field(14), 2.5 / STEP)], "velocity": (0, 0)},
}


def run_both(folder, model, layers, modes, constraints):
    case = case_of(model, STEP, STEPS, layers=layers, constraints=constraints)
    case["multiscale"] |= {"implicit_modes": modes[0], "explicit_modes": modes[1]}
    tau = STEP * STEPS / 10
    kappa = model.diffusion + sum(tau * term.kappa / (1 + tau * term.decay) for term in model.terms)
    spaces = multiscale_spaces(BOX, kappa, BLOCKS, layers, modes, constraints)
    return run_case(folder, changed(case, {"output.snapshots": 1})), spaces


def assert_same_solutions(result, model, spaces):
    solutions = four_methods(model, STEP, STEPS, *spaces)
    fine = solutions["fine"].u
    for method, solution in solutions.items():
        history, last = result.history(method), result.snapshot(method)
        expected = {
            "time": STEP * np.arange(STEPS + 1),
            "mass": (solution.u @ BOX.mass()).sum(axis=1),
            "l2_norm": l2_norm(BOX, solution.u),
            "energy": solution.energy,
            **{name: BOX.value_at(solution.u, point) for name, point in PROBES.items()},
        }
        if method != "fine":
            expected["error"] = l2_norm(BOX, solution.u - fine) / l2_norm(BOX, fine)
        for title, values in expected.items():
            assert_close(history[title], values, f"{method}: {title}")
        assert_close(last["u"], solution.u[-1], f"{method}: u")
        for number, v in enumerate(solution.v, 1):
            assert_close(last[f"v{number}"], v, f"{method}: v{number}")


def assert_close(found, expected, what):
    assert_allclose(found, expected, rtol=0, atol=1e-7 * abs(expected).max(), err_msg=what)


@pytest.mark.parametrize(("seed", "name"), list(enumerate(SPACES)))
def test_spaces(tmp_path, seed, name):
    model = lopsided_model(seed)
    result, spaces = run_both(tmp_path, model, *SPACES[name])
    assert_same_solutions(result, model, spaces)
    first, second = (space.shape[1] for space in spaces)
    split = result.methods["partially-explicit"]
    assert (split["implicit_unknowns"], split["unknowns"]) == (first, first + second)


@pytest.mark.parametrize("name", MODELS)
def test_models(tmp_path, name):
    model = replace(lopsided_model(), **MODELS[name])
    result, spaces = run_both(tmp_path, model, *SPACES["two-layers"])
    assert_same_solutions(result, model, spaces)


@pytest.mark.parametrize(("seed", "name"), list(enumerate(SPACES)))
def test_step_limits(tmp_path, seed, name):
    term = Term(random_field(seed), 1.7)
    model = replace(lopsided_model(), terms=[term], velocity=(0, 0))
    result, spaces = run_both(tmp_path, model, *SPACES[name])
    expected = step_limits(BOX, term, *spaces)
    found = {key: result.summary["stability"][key] for key in expected}
    assert found == pytest.approx(expected, rel=1e-3)
