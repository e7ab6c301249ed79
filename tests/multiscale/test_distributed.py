"""A coarse system too large for every rank to hold is sparse and distributed."""

import numpy as np
import pytest

from app.multiscale import patches, space
from tests.running import changed, run_case, run_cases
from tests.samples import lopsided_case

SIDES = {"left": {"value": "1 + y"}, "top": {"value": "t"}, "right": "open"}


def assert_same(found, expected):
    assert found.summary["stability"] == pytest.approx(expected.summary["stability"], rel=1e-3)
    for method, own in expected.methods.items():
        assert found.methods[method]["l2_norm"] == pytest.approx(own["l2_norm"], rel=1e-8)
        assert found.methods[method]["probes"] == pytest.approx(own["probes"], rel=1e-8)
        assert found.methods[method]["budget"]["sides"] == pytest.approx(own["budget"]["sides"])


@pytest.mark.parametrize("order", [1, 2])
def test_sparse_matrices_and_small_groups_change_nothing(tmp_path, monkeypatch, order):
    changes = {"boundary": SIDES, "time": {"end": 0.2, "step": 0.02, "order": order}}
    case = changed(lopsided_case(layers=1, split="auto"), changes)
    dense = run_case(tmp_path / "dense", case)
    monkeypatch.setattr(space, "_REPLICATE_UP_TO", 0)
    monkeypatch.setattr(patches, "_WORKING_BYTES", 1e4)
    assert_same(run_case(tmp_path / "sparse", case), dense)


@pytest.mark.slow
def test_ranks_agree_and_share_a_saved_basis(tmp_path):
    field = np.random.default_rng(3).lognormal(0, 1, (130, 135))
    changes = {"mesh.cells": [135, 130], "memory.0.kappa": field, "time.end": 5e-3}
    changes |= {"solve.methods": ["cem", "partially-explicit"], "transport.source": "x"}
    case = changed(lopsided_case(blocks=[27, 26], layers=1, split="auto"), changes)
    cases = {
        "free": changed(case, {"multiscale.cache": tmp_path}),
        "held": case | {"boundary": SIDES},
    }
    built = run_cases(tmp_path / "two", cases, 2)
    assert built["free"].methods["partially-explicit"]["unknowns"] > space._REPLICATE_UP_TO
    for name, result in run_cases(tmp_path / "three", cases, 3).items():
        assert result.summary["offline"]["reused"] is (name == "free")
        assert_same(result, built[name])
