"""Formulas as deep as the manual allows, however they are nested."""

import numpy as np
import pytest

from app.case.formula import MAX_DEPTH, parse_formula
from tests.running import changed, run_case, run_program
from tests.tiers import slow

X = np.array([0.13, 0.48, 0.92])
# One level: its text around the level below, the operations that it adds, and its arithmetic.
LEVELS = {
    "calls": ("sin({})", 1, np.sin),
    "sum": ("{} + 0.01", 1, lambda v: v + 0.01),
    "sum in brackets": ("0.3 - ({})", 1, lambda v: 0.3 - v),
    "Horner": ("({})*x + 0.7", 2, lambda v: v * X + 0.7),
    "pieces": ("where (1, {}, 5)", 1, lambda v: v),
    "powers": ("0.5^{}", 1, lambda v: 0.5**v),
    "bare brackets": ("(-({}))", 1, lambda v: -v),
}
CASE = {
    "mesh": {"size": [1.3, 0.8], "cells": [7, 5]},
    "transport": {"diffusion": 0.1},
    "time": {"end": 0.5, "step": 0.125, "order": 2},
    "solve": {"methods": ["fine"]},
}


def nested(level, core, count):
    for _ in range(count):
        core = level.format(core)
    return core


@pytest.mark.parametrize(("level", "operations", "arithmetic"), LEVELS.values(), ids=LEVELS)
def test_a_formula_at_the_documented_depth_has_its_value(level, operations, arithmetic):
    expected, count = X, MAX_DEPTH // operations
    for _ in range(count):
        expected = arithmetic(expected)
    assert parse_formula(nested(level, "x", count), "x")(X[:, None]) == pytest.approx(expected)


@pytest.mark.parametrize("ranks", [1, slow(2)])
@pytest.mark.parametrize("level", [slow("abs({})"), "0 + ({})", "{}*1"])
def test_a_source_at_the_documented_depth_runs(tmp_path, level, ranks):
    source = nested(level, "x*t", MAX_DEPTH - 1)
    result = run_case(tmp_path, changed(CASE, {"transport.source": source}), ranks=ranks)
    assert result.methods["fine"]["mass"] == pytest.approx(1.3**2 / 2 * 0.8 * 0.5**2 / 2)


def test_a_kernel_takes_a_kappa_at_the_documented_depth_and_its_stored_case_runs(tmp_path):
    def run(name, kappa):
        kernel = {"kind": "kernel", "kappa": kappa, "shape": "0.3*exp(-2*t)"}
        case = changed(CASE, {"upscale": kernel, "transport.initial": "x*y"})
        return run_case(tmp_path / name, case)

    plain, deep = run("plain", "x"), run("deep", nested("abs({})", "x", MAX_DEPTH))
    again = run_program(deep.folder / "case.toml", output=tmp_path / "again")
    for result in (deep, again):
        assert result.methods["fine"]["l2_norm"] == pytest.approx(plain.methods["fine"]["l2_norm"])
