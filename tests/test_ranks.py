"""The answer does not depend on the number of ranks."""

import pytest
from numpy.testing import assert_allclose

from tests.running import METHODS, changed, run_cases
from tests.samples import PROBES, lopsided_case
from tests.tiers import slow

BASE = changed(lopsided_case(step=4e-3, steps=5), {"output.snapshots": 1})
UNIFORM = changed(
    BASE,
    {
        "mesh": {"size": [1.3, 1.04], "cells": [20, 16]},
        "multiscale.blocks": [5, 4],
        "memory.0.kappa": 2.5,
    },
)
CASES = {
    "uneven-blocks": BASE,
    "exact": changed(BASE, {"multiscale.constraints": "exact"}),
    "two-blocks": changed(BASE, {"multiscale.blocks": [2, 1]}),
    "one-block": changed(BASE, {"multiscale.blocks": [1, 1]}),
    "uniform": UNIFORM,
    # In a uniform square the second and third eigenvalues are equal.
    "cut-through-a-pair": changed(UNIFORM, {"multiscale.implicit_modes": 2}),
}


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return run_cases(tmp_path_factory.mktemp("serial"), CASES, 1)


@pytest.fixture(scope="module", params=[2, slow(3), slow(5)])
def ranks(request):
    return request.param


@pytest.fixture(scope="module")
def parallel(tmp_path_factory, ranks):
    return run_cases(tmp_path_factory.mktemp("parallel"), CASES, ranks)


def assert_same(found, expected, what):
    assert_allclose(found, expected, rtol=0, atol=1e-8 * abs(expected).max(), err_msg=what)


@pytest.mark.parametrize("name", CASES)
def test_same_results(serial, parallel, ranks, name):
    one, many = serial[name], parallel[name]
    assert many.summary["ranks"] == ranks
    for method in METHODS:
        for title in ("mass", "l2_norm", "energy", *PROBES):
            found, expected = many.history(method)[title], one.history(method)[title]
            assert_same(found, expected, f"{method}: {title}")
        found, expected = many.snapshot(method), one.snapshot(method)
        for part in ("points", "u", "v1"):
            assert_same(found[part], expected[part], f"{method}: {part}")
    for method in METHODS[1:]:
        assert many.methods[method]["error"] == pytest.approx(
            one.methods[method]["error"], abs=1e-8
        )
    assert many.summary["stability"] == pytest.approx(one.summary["stability"], rel=1e-3)
