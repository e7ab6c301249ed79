"""What a release saved must open in every later one. The samples are never written again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import dememo
from tests.running import METHODS, QUICK, run_program
from tests.tiers import slow

STORED = Path(__file__).parents[1] / "stored"


def assert_within(stored, now):
    """Every figure that was saved is still there, with its value."""
    if isinstance(stored, dict):
        for key, part in stored.items():
            if "seconds" not in key and key not in ("solver", "ranks"):
                assert_within(part, now[key])
    elif isinstance(stored, list):
        for part, other in zip(stored, now, strict=True):
            assert_within(part, other)
    else:
        assert now == (pytest.approx(stored, 1e-6, 1e-10) if isinstance(stored, float) else stored)


@pytest.fixture
def sample(tmp_path):
    return shutil.copytree(STORED / "format1", tmp_path / "sample")


def test_a_stored_case_gives_its_stored_summary(sample):
    again = run_program(sample / "run" / "case.toml", output=sample / "again")
    assert_within(json.loads((sample / "run" / "summary.json").read_text()), again.summary)


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_stored_checkpoint_resumes(sample, ranks):
    longer = (sample / "run" / "case.toml", "--set", "time.end=0.1")
    fresh = run_program(*longer, output=sample / "fresh")
    resumed = run_program(*longer, "--resume", output=sample / "run", ranks=ranks)
    assert resumed.summary["resumed_from"] == 0.04 and resumed.summary["offline"]["reused"]
    for method in METHODS:
        for column, values in fresh.history(method).items():
            assert np.abs(resumed.history(method)[column] - values).max() < 1e-9


def test_a_stored_basis_is_reused_with_its_matrices(sample):
    case = (sample / "run" / "case.toml", "--set", "boundary={}", "--set", "scenario=[]")
    fresh = run_program(*case, output=sample / "fresh")
    reusing = run_program(
        *case, "--set", f"multiscale.cache={sample / 'cache'}", output=sample / "out"
    )
    assert reusing.summary["offline"]["reused"]
    assert_within(fresh.methods, reusing.methods)


def test_the_stored_matrices_are_found_by_their_keys(sample, monkeypatch):
    monkeypatch.setattr("app.multiscale.projection.Projector.project", None)
    case = (sample / "run" / "case.toml", "--set", "boundary={}", "--set", "scenario=[]")
    run_program(
        *case, "--set", f"multiscale.cache={sample / 'cache'}", output=sample / "out"
    ).succeeded()


@pytest.mark.parametrize("ranks", [1, slow(2)])
def test_a_stored_run_to_a_tolerance_resumes(tmp_path, ranks):
    """It has a restart of its Krylov space, a scenario, and a coarse method with steps."""
    folder = shutil.copytree(STORED / "format2" / "run", tmp_path / "run")
    rows = (folder / "fine" / "history.csv").read_text()
    case = (folder / "case.toml", "--set", "time.end=2.4")
    fresh = run_program(*case, "--set", "output.times=12", output=tmp_path / "fresh")
    resumed = run_program(*case, "--resume", output=folder, ranks=ranks)
    assert resumed.summary["resumed_from"] == 1.6 and resumed.summary["offline"]["reused"]
    assert (folder / "fine" / "history.csv").read_text().startswith(rows)
    for method in ("fine", "scenarios/spill/fine", "partially-explicit"):
        expected, bound = fresh.history(method)["well"], 1e-4 if "fine" in method else 0.02
        assert resumed.history(method)["well"] == pytest.approx(
            expected, abs=bound * expected.max()
        )


def test_a_stored_site_runs_again_and_resumes(tmp_path):
    """It has a graded box, a series, a pump that switches, and diffusion into slabs."""
    folder = shutil.copytree(STORED / "site", tmp_path / "site") / "run"
    stored = json.loads((folder / "summary.json").read_text())["methods"]["fine"]
    again = run_program(folder / "case.toml", output=tmp_path / "again").methods["fine"]
    assert again["probes"] == pytest.approx(stored["probes"], rel=1e-4)
    longer = (folder / "case.toml", "--set", "time.end=400")
    fresh, resumed = (
        run_program(*longer, "--resume", output=own) for own in (tmp_path / "fresh", folder)
    )
    assert resumed.summary["resumed_from"] == 200
    for key in ("probes", "mass"):
        assert resumed.methods["fine"][key] == pytest.approx(fresh.methods["fine"][key], rel=1e-3)


def test_a_stored_case_keeps_its_arrays_when_it_runs_in_its_own_folder(tmp_path):
    tables = {
        "mesh": {"size": [3, 2]},
        "transport": {"diffusion": np.arange(1.0, 7).reshape(2, 3), "initial": "x"},
        "time": {"end": 0.1},
        "solve": {"tolerance": 0.01},
        "output": QUICK,
    }
    first = dememo.run(dememo.Case(tables), tmp_path).summary["methods"]["fine"]["l2_norm"]
    for _ in range(2):
        case = dememo.Case.from_file(
            tmp_path / "case.toml", {"transport.reaction": np.zeros((2, 3))}
        )
        assert dememo.run(case, tmp_path).summary["methods"]["fine"]["l2_norm"] == first
