"""The report that a modeller hands on."""

import numpy as np
import pytest

from app.examples import example_paths
from meshes.grid import Grid
from tests.output.test_report import Page
from tests.running import changed, run_case, run_program
from tests.site.cases import aquifer
from tests.tiers import slow

OPENING = ["within", "Breakthrough curves", "The plume", "Arrivals and peaks", "Mass budget"]


def assert_opens_for_the_modeller(result):
    words = Page((result.succeeded().folder / "report.html").read_text("utf-8")).words
    places = [words.index(part) for part in (*OPENING, "For the analyst", "Energy and mass")]
    assert places == sorted(places) and "Block spectra" not in words


def test_the_column_has_a_tail_that_the_same_column_without_memory_lacks(tmp_path):
    result = run_program(
        example_paths()["column"], "--set", "output.estimates=false", output=tmp_path
    )
    assert_opens_for_the_modeller(result)
    time, with_memory, without = np.loadtxt(
        tmp_path / "comparison.csv", delimiter=",", skiprows=1
    ).T
    assert (
        np.all(with_memory[time > 5] > 100 * without[time > 5]) and not result.summary["warnings"]
    )
    figures = result.methods["fine"]["breakthrough"]["outlet"]
    assert figures["recovered"] == pytest.approx(5 * figures["integral"], rel=1e-3)
    assert figures["recovered"] + result.methods["fine"]["mass"] == pytest.approx(5 * 0.5)


@pytest.mark.parametrize(
    ("kind", "ranks"), [slow("box", 3), slow("solid", 2), slow("triangles", 1)]
)
def test_the_plume_is_drawn_on_any_mesh(tmp_path, kind, ranks):
    case = changed(aquifer(kind, tmp_path), {"output.report": True, "output.snapshots": 5})
    assert_opens_for_the_modeller(run_case(tmp_path, case, ranks=ranks))


def test_a_graded_box_interpolates_at_any_point():
    grid = Grid((3.0, -1.0), (7.0, 3.0), (3, 2), widths=((1.0, 4.0, 2.0), (2.5, 0.5))).cut(2)
    points = np.random.default_rng(0).uniform((3, -1), (10, 2), (50, 2))
    cells, weights = grid.locate(points)
    lowest = cells + cells // 6
    corners = grid.points((lowest[:, None] + [0, 1, 7, 8]).ravel()).reshape(50, 4, 2)
    assert np.einsum("pc,pck->pk", weights, corners) == pytest.approx(points) and weights.min() >= 0
