"""The closed forms in exact/, each from a short case file beside its table."""

import numpy as np
import pytest

from tests.running import run_program
from tests.site.cases import EXACT, table
from tests.tiers import slow

PATCH = 'boundary.left={ inflow = "(15 < y < 25) * (z > 15)" }'
EQUAL = "transport.dispersivity=[5, 0.5]"


def curves(folder, case, name, *settings, ranks=1):
    expected = table(name)
    settings += (f"output.times={expected['time'].tolist()}", "output.estimates=false")
    settings += ("output.report=false", "output.snapshots=0")
    words = [word for setting in settings for word in ("--set", setting)]
    path = EXACT / f"{case}.toml"
    assert len(path.read_text("utf-8").splitlines()) < 30
    found = run_program(path, *words, output=folder, ranks=ranks).history("fine")
    return {title: column[1:] for title, column in found.items()}, expected


@pytest.mark.parametrize(
    ("case", "name", "columns", "ranks"),
    [
        ("column", "column", ["resident", "flux_averaged"], 1),
        ("outlet", "column", ["outlet"], 1),
        ("mobile_immobile", "mobile_immobile", ["outlet", "mobile", "immobile"], 2),
        ("radial_fixed", "radial_injection", ["fixed_r5", "fixed_r10"], 1),
        slow("column", "column", ["resident", "flux_averaged"], 3),
        slow("radial_flux", "radial_injection", ["flux_r5", "flux_r10"], 1),
        slow("point_source_2d", "point_source_2d", ["x186_y130", "x176_y148", "x274_y180"], 2),
    ],
)
def test_each_column_is_met_to_a_per_cent_of_its_peak(tmp_path, case, name, columns, ranks):
    found, expected = curves(tmp_path, case, name, ranks=ranks)
    for column in columns:
        assert found[column] == pytest.approx(expected[column], abs=0.01 * expected[column].max())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "settings"),
    [
        ("fixed_unequal", []),
        ("fixed_equal", [EQUAL]),
        ("flux_unequal", [PATCH]),
        ("flux_equal", [PATCH, EQUAL]),
    ],
)
def test_a_patch_source_on_a_graded_box(tmp_path, column, settings):
    found, expected = curves(tmp_path, "patch", "patch_source_3d", *settings)
    assert found["probe"] == pytest.approx(expected[column], abs=0.01 * expected[column].max())


@pytest.mark.parametrize("shape", [slow("slabs"), "spheres"])
def test_the_tail_of_matrix_diffusion(tmp_path, shape):
    found, expected = curves(tmp_path, shape, "matrix_diffusion")
    tail = (expected["time"] >= 100) & (expected["time"] <= 1e4)
    assert found[shape] == pytest.approx(expected[shape], abs=0.01 * expected[shape].max())
    assert np.abs(found[shape] / expected[shape] - 1)[tail].max() < 0.03
