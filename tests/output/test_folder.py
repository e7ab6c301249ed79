"""What a run leaves in its output folder, and what it leaves alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.running import METHODS, changed, run_case, run_program
from tests.samples import BOX, PROBES, lopsided_case, random_field
from tests.tiers import slow

CASE = changed(lopsided_case(), {"output.snapshots": 4, "output.every": 3})
FINE_ONLY = changed(CASE, {"solve.methods": ["fine"]})


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return run_case(tmp_path_factory.mktemp("run"), CASE)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_summary_describes_the_case(result):
    summary, kappa = result.summary, random_field(0)
    assert (summary["format"], summary["ranks"], summary["cells"]) == (1, 1, 23 * 17)
    assert summary["velocity"] == pytest.approx([0.2, -0.07])
    [term] = summary["memory"]
    assert [term["decay"], *term["drift"]] == pytest.approx([1.7, -0.06, 0.11])
    assert term["kappa"] == pytest.approx(
        {"min": kappa.min(), "max": kappa.max(), "mean": kappa.mean()}
    )
    assert summary["offline"]["reused"] is False
    sizes = {
        name: (part["unknowns"], part["implicit_unknowns"], part["steps"])
        for name, part in summary["methods"].items()
    }
    assert sizes == {
        "fine": (24 * 18, 24 * 18, 20),
        "cem": (45, 45, 20),
        "cem-enriched": (90, 90, 20),
        "partially-explicit": (90, 45, 20),
    }


@pytest.mark.parametrize("method", METHODS)
def test_history_ends_at_the_summary(result, method):
    history, figures = result.history(method), result.methods[method]
    assert list(history) == ["time", "mass", "l2_norm", "energy", "error", *PROBES]
    assert history["time"] == pytest.approx(1e-3 * np.array([0, 3, 6, 9, 12, 15, 18, 20]))
    last = {"mass": figures["mass"], "l2_norm": figures["l2_norm"], **figures["probes"]}
    assert {title: history[title][-1] for title in last} == pytest.approx(last, rel=1e-10)


def test_snapshots_hold_the_mesh_and_the_field(result):
    snapshots = result.snapshots("partially-explicit")
    assert [s["time"] for s in snapshots] == pytest.approx([0, 0.005, 0.01, 0.015, 0.02])
    last = snapshots[-1]
    assert_allclose(last["points"][:, :2].T, BOX.points, atol=1e-12)
    corners = last["points"][last["cells"]][..., :2]
    i, j = (corners.mean(axis=1) // BOX.spacing).astype(int).T
    assert len(set(zip(i, j, strict=True))) == 23 * 17
    assert_allclose(last["kappa1"], random_field(0)[j, i])
    # XDMF walks round a quadrilateral, so no two corners in a row are opposite.
    assert abs((corners - np.roll(corners, 1, axis=1)).prod(axis=2)).max() < 1e-12


def test_no_error_without_fine_and_no_fields_without_snapshots(tmp_path):
    result = run_case(tmp_path, changed(CASE, {"solve": None, "output.snapshots": 0}))
    assert list(result.methods) == ["partially-explicit"]
    assert result.methods["partially-explicit"]["error"] is None
    assert np.isnan(result.history("partially-explicit")["error"]).all()
    assert not list(result.folder.rglob("*.xdmf"))


def test_saved_case_runs_again(result, tmp_path):
    again = run_program(result.folder / "case.toml", output=tmp_path)
    for method in METHODS:
        for title, values in result.history(method).items():
            assert_allclose(again.history(method)[title], values, rtol=1e-12)


def test_saved_case_runs_into_its_own_folder(tmp_path):
    first = run_case(tmp_path, FINE_ONLY)
    norm = first.methods["fine"]["l2_norm"]
    for _ in range(2):
        again = run_program(first.folder / "case.toml", output=first.folder)
        assert again.methods["fine"]["l2_norm"] == pytest.approx(norm, rel=1e-12)


def test_new_run_replaces_the_old_and_keeps_other_files(tmp_path):
    folder = run_case(tmp_path, CASE).succeeded().folder
    foreign = [folder / name for name in ("notes.txt", "cem/mine.csv", "figures/mine.png")]
    for path in foreign:
        path.parent.mkdir(exist_ok=True)
        path.write_text("mine")
    assert list(run_case(tmp_path, FINE_ONLY).methods) == ["fine"]
    assert [path.read_text() for path in foreign] == ["mine"] * 3
    assert [path.parent.name for path in folder.rglob("history.csv")] == ["fine"]


@pytest.mark.parametrize(
    ("change", "status"),
    [
        ({"time.end": -1}, 2),
        slow(
            {"solve.petsc": {"cem_ksp_type": "cg", "cem_pc_type": "none", "cem_ksp_max_it": 1}}, 1
        ),
    ],
)
def test_failed_run_leaves_the_earlier_one(tmp_path, change, status):
    folder = run_case(tmp_path, CASE).succeeded().folder
    before = contents(folder)
    assert run_case(tmp_path, changed(CASE, {"memory.0.decay": 3, **change})).status == status
    assert contents(folder) == before


def test_users_own_case_file_is_not_overwritten(tmp_path):
    run_case(tmp_path, FINE_ONLY).succeeded()
    path = tmp_path / "case.toml"
    path.write_text("# my notes\n" + path.read_text())
    result = run_program(path, output=tmp_path)
    assert result.status in (0, 2)
    assert path.read_text().startswith("# my notes")
