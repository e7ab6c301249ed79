"""A new storage matrix or operator needs no change to a scheme, the projection or a writer."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
import ufl
from scipy import sparse

from tests.ranks import on_ranks
from tests.running import METHODS, Result, changed, main_of, run_case, write_case
from tests.samples import SOURCE, lopsided_case, random_field
from tests.tiers import slow

STORAGE, LEAKAGE = 2.5, 3.0
CASE = changed(
    lopsided_case(),
    {"boundary": {"left": {"value": "1 + y*t"}, "top": {"total_flux": 0.3}}, "time.end": 0.01},
)
# The same equation, divided by the storage.
DIVIDED = changed(
    CASE,
    {
        "transport.velocity": [0.2 / STORAGE, -0.07 / STORAGE],
        "transport.source": f"{SOURCE} / {STORAGE}",
        "transport.reaction": LEAKAGE / STORAGE,
        "memory.0.kappa": random_field(0) / STORAGE,
        "boundary.top.total_flux": 0.3 / STORAGE,
    },
)


def run_with_storage_and_leakage(words):
    from app.discrete.equation import Operator
    from app.fine.equation import equation_of

    def extended(case, medium, boundary, *others):
        plain, domain = equation_of(case, medium, boundary, *others), boundary.domain
        ((_, mass),) = plain.mass
        lost = LEAKAGE * domain.integrate(ufl.TestFunction(domain.space) * ufl.dx)
        leakage = Operator(((LEAKAGE, mass),), {("leakage",): sparse.csr_array(-lost[None])})
        operators = plain.operators | {"leakage": leakage}
        entries = (*plain.entries, ("leakage",))
        return replace(plain, storage=((STORAGE, mass),), operators=operators, entries=entries)

    with mock.patch("app.fine.problem.equation_of", extended):
        return main_of(words)


@pytest.mark.parametrize(("order", "ranks"), [(1, 1), (2, 1), (1, 2), slow(2, 3)])
def test_they_give_the_case_that_they_scale_to(tmp_path, order, ranks):
    common = {"time.order": order, "transport.diffusion": 0.05}
    words = [str(write_case(tmp_path, changed(CASE, common))), "-o", str(tmp_path / "new")]
    found = Result(*on_ranks(ranks, run_with_storage_and_leakage, words)[0], tmp_path / "new")
    divided = changed(DIVIDED, common | {"transport.diffusion": 0.05 / STORAGE})
    expected = run_case(tmp_path / "divided", divided)
    for method in METHODS:
        for column, values in expected.history(method).items():
            scale = STORAGE if column in ("mass", "energy") else 1
            assert np.allclose(found.history(method)[column], scale * values, 1e-7, 1e-10), column
        own, plain = (result.methods[method]["budget"] for result in (found, expected))
        assert own["leakage"] == pytest.approx(STORAGE * plain["reaction"]) != 0
        assert own["sides"]["left"] == pytest.approx(STORAGE * plain["sides"]["left"])
        assert own["relative_residual"] < 1e-10
    assert found.summary["stability"] == pytest.approx(expected.summary["stability"], rel=1e-3)
    assert "leakage" in found.stdout
