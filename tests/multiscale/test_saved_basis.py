import shutil

import pytest

from tests.running import changed, run_case, run_cases
from tests.samples import lopsided_case, random_field


def cached(folder, changes=None):
    return changed(lopsided_case(cache=folder), changes or {})


def assert_same(found, expected):
    for method, own in expected.methods.items():
        assert found.methods[method]["l2_norm"] == pytest.approx(own["l2_norm"], rel=1e-9)
        assert found.methods[method]["probes"] == pytest.approx(own["probes"], rel=1e-9)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    return folder / "bases", run_case(folder, cached(folder / "bases"), ranks=2).succeeded()


@pytest.fixture
def bases(saved, tmp_path):
    return shutil.copytree(saved[0], tmp_path / "bases")


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 3])
def test_a_basis_loads_on_any_number_of_ranks(saved, bases, tmp_path, ranks):
    again = run_case(tmp_path, cached(bases), ranks=ranks)
    assert (saved[1].summary["offline"]["reused"], again.summary["offline"]["reused"]) == (
        False,
        True,
    )
    assert_same(again, saved[1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "reused"),
    [
        ({"transport.velocity": ["y", 0.3], "transport.reaction": "x", "memory.0.decay": 4}, True),
        ({"time.order": 2, "multiscale.split": "auto", "transport.source": 1}, True),
        ({"boundary": {"left": {"total_flux": 1}, "right": "open"}}, True),
        ({"boundary.left": {"value": 1}}, False),
        ({"memory.0.kappa": random_field(1)}, False),
        ({"mesh.size": [1.3, 0.9]}, False),
        ({"multiscale.blocks": [4, 3]}, False),
        ({"multiscale.layers": 1}, False),
        ({"multiscale.implicit_modes": 2}, False),
        ({"multiscale.explicit_modes": 0}, False),
        ({"multiscale.constraints": "exact"}, False),
        ({"multiscale.weight": "hats"}, False),
    ],
)
def test_only_what_the_basis_depends_on_rebuilds_it(bases, tmp_path, changes, reused):
    fresh = run_case(tmp_path / "fresh", changed(lopsided_case(), changes))
    for name, expected in (("first", reused), ("second", True)):
        result = run_case(tmp_path / name, cached(bases, changes))
        assert result.summary["offline"]["reused"] is expected
        assert_same(result, fresh)


@pytest.mark.slow
def test_other_values_on_the_same_sides_reuse_it(tmp_path):
    first, second = ({"boundary.top": {"value": value}} for value in (0, "sin(5*x)*(1 + t)"))
    cases = {"first": cached(tmp_path, first), "second": cached(tmp_path, second)}
    results = run_cases(tmp_path, cases, 2)
    assert results["second"].summary["offline"]["reused"]
    assert_same(results["second"], run_case(tmp_path, changed(lopsided_case(), second)))


@pytest.mark.parametrize("damage", ["empty", "cut", "overwritten"])
def test_a_damaged_file_is_built_again(saved, bases, tmp_path, damage):
    (path,) = bases.iterdir()
    content, middle = path.read_bytes(), path.stat().st_size // 2
    changed_middle = content[:middle] + b"\x07" * 9000 + content[middle + 9000 :]
    path.write_bytes({"empty": b"", "cut": content[:middle], "overwritten": changed_middle}[damage])
    result = run_case(tmp_path, cached(bases))
    assert "damaged" in result.stderr and not result.summary["offline"]["reused"]
    assert_same(result, saved[1])
    assert run_case(tmp_path, cached(bases)).summary["offline"]["reused"]
    assert list(bases.iterdir()) == [path]


def test_a_cache_that_cannot_be_written_costs_no_result(saved, tmp_path):
    (tmp_path / "file").write_text("mine")
    result = run_case(tmp_path, cached(tmp_path / "file" / "bases"))
    assert "not saved" in result.stderr
    assert_same(result, saved[1])
