"""Gmsh groups inside the mesh: a river across a strip of 7 × 2 (× 1), at x = 2."""

import numpy as np
import pytest

from tests.gmsh_files import facets_of, lattice, msh_bytes
from tests.running import METHODS, changed, run_case
from tests.tiers import slow

EVERYWHERE = pytest.mark.parametrize(
    ("dimension", "ranks"), [(2, 1), slow(2, 3), slow(3, 1), slow(3, 2)]
)


def strip(folder, dimension=2):
    """The group "bent" is the river and the right side. "loose" is a line that was not embedded."""
    size, cells = (7, 2, 1)[:dimension], (14, 5, 3)[:dimension]
    points, numbers, rows = lattice((0,) * dimension, size, cells)
    d, loose = dimension - 1, np.arange(len(points), len(points) + dimension)
    entities = [
        (d, tags, facets_of(numbers[i])) for tags, i in (([1], 0), ([2, 4], 4), ([3, 4], -1))
    ]
    entities += [(d, [5], [loose]), (dimension, [1], rows)]
    names = [(d, n, name) for n, name in enumerate(["left", "river", "right", "bent", "loose"], 1)]
    points = np.vstack([points, 0.3 + 0.1 * np.eye(dimension)])
    (folder / "m.msh").write_bytes(msh_bytes(points, entities, names))
    return {
        "mesh": {"file": folder / "m.msh"},
        "transport": {"diffusion": 100},
        "multiscale": {"blocks": 5},
        "time": {"end": 10, "step": 0.5, "order": 1},
        "solve": {"methods": ["fine"]},
        "output": {"snapshots": 1},
    }


@EVERYWHERE
def test_a_value_holds_on_an_inner_line(tmp_path, dimension, ranks):
    case = strip(tmp_path, dimension) | {"boundary": {"river": {"value": 3}}}
    case["boundary"] |= {"left": {"value": 0}, "right": {"value": 1}}
    result = run_case(tmp_path, case, ranks=ranks)
    last = result.snapshot("fine")
    assert last["u"] == pytest.approx(np.interp(last["points"][:, 0], [0, 2, 7], [0, 3, 1]))
    assert result.methods["fine"]["budget"]["relative_residual"] < 1e-9
    assert not [text for text in result.summary["warnings"] if "river" in text]


@EVERYWHERE
def test_a_flux_on_an_inner_line_enters_once(tmp_path, dimension, ranks):
    case = strip(tmp_path, dimension) | {"boundary": {"bent": {"total_flux": "y"}}}
    found = run_case(tmp_path, case, ranks=ranks).methods["fine"]
    assert [found["mass"], found["budget"]["sides"]["bent"]] == pytest.approx([40, 40])


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2, 3])
@pytest.mark.parametrize("condition", [{"value": 1}, {"total_flux": 4.2}, "open", "no-flux"])
def test_a_river_with_a_head_feeds_both_banks(tmp_path, ranks, condition):
    darcy = {"conductivity": 1, "porosity": 0.5, "head": {"river": 3, "left": 0, "right": 0}}
    changes = {"darcy": darcy, "boundary": {"river": condition}, "transport.initial": 1}
    changes |= {"memory": [{"kappa": 1, "decay": 1}], "solve.methods": METHODS, "time.step": 0.02}
    result = run_case(tmp_path, changed(strip(tmp_path), changes | {"time.end": 0.2}), ranks=ranks)
    last = result.snapshot("fine")
    x = last["points"][last["cells"], 0].mean(axis=1)
    assert last["velocity"][:, 0] == pytest.approx(np.where(x < 2, -3, 1.2))
    assert last["u"] == pytest.approx(1)
    budget = result.methods["fine"]["budget"]
    assert [budget["sides"]["river"], budget["divergence"]] == pytest.approx([1.68, 0])
    for found in result.methods.values():
        assert found["budget"]["relative_residual"] < 1e-9
        assert found["error"] < 0.05


def test_all_leaves_inner_lines_alone(tmp_path):
    case = strip(tmp_path) | {"boundary": {"all": {"total_flux": 1}}}
    assert run_case(tmp_path, case).methods["fine"]["mass"] == pytest.approx(180)


@pytest.mark.parametrize(
    ("boundary", "status", "words"),
    [
        ({"river": "no-flux"}, 2, "inside the mesh"),
        ({"bent": "open"}, 0, "inside the mesh"),
        ({"loose": {"value": 1}}, 2, "embed"),
        ({"river": {"value": 1}, "bent": {"value": 2}}, 2, "overlaps"),
    ],
)
def test_what_cannot_act_inside_is_told(tmp_path, boundary, status, words):
    result = run_case(tmp_path, strip(tmp_path) | {"boundary": boundary}, "--check")
    assert result.status == status and words in result.stderr
