"""The space that a large mesh gets where its case is silent."""

import tomllib

import numpy as np
import pytest

from app.case.document import load_case
from app.model import space_size
from app.model.space_size import with_space_size
from tests.mesh_kinds import mesh_of
from tests.running import changed, run_case, run_limited, write_case
from tests.tiers import slow

CASE = {"memory": [{"kappa": 1, "decay": 1}], "time": {"end": 0.05, "step": 5e-4}}
LARGE = "app.model.space_size", "_CHEAP", 0  # every mesh then counts as large


def chosen(folder, cells, changes=()):
    case = changed(CASE | {"mesh": {"size": [1] * len(cells), "cells": cells}}, dict(changes))
    return with_space_size(load_case(write_case(folder, case))).multiscale


@pytest.mark.parametrize("cells", [[100, 100], [60, 220], [150, 200], [20, 20, 20]])
def test_a_small_mesh_keeps_the_published_space(tmp_path, cells):
    found = chosen(tmp_path, cells)
    assert (found.blocks, found.layers) == (tuple(count // 10 for count in cells), 4)
    assert found.corrections == 0


@pytest.mark.parametrize("cells", [[400, 400], [1500, 300], [48, 48, 48], [60, 220, 85]])
def test_a_large_mesh_gets_enough_blocks_of_an_even_shape(tmp_path, cells):
    found = chosen(tmp_path, cells)
    sides = np.divide(cells, found.blocks)
    assert np.prod(found.blocks) >= 400 and sides.max() < 1.2 * sides.min()
    assert found.layers == (3 if len(cells) == 2 else 1)
    assert np.prod(found.blocks) < np.prod(cells) / 300 or len(cells) == 3


def test_what_the_case_gives_is_kept(tmp_path):
    given = {"blocks": [40, 30], "layers": 5, "implicit_modes": 2}
    found = chosen(tmp_path, [400, 300], {"multiscale": given})
    assert (found.blocks, found.layers, found.implicit_modes) == ((40, 30), 5, 2)
    assert found.corrections == 0


def test_a_long_job_affords_more_layers_and_a_saved_basis_suits_any(tmp_path):
    many = {"scenario": [{"name": f"s{number}"} for number in range(20)]}
    assert chosen(tmp_path, [48] * 3, many).layers == 2
    cached = {"multiscale.cache": "bases"}
    one, more = (chosen(tmp_path, [48] * 3, cached | own) for own in ({}, many))
    assert (one.blocks, one.layers) == (more.blocks, more.layers)


def pockets(folder, kind):
    """Sand between clay that the solute does not leave within the run."""
    shape = [30, 20] if kind != "solid" else [14, 10]
    return {
        "mesh": mesh_of(kind, folder, [1.5, 1.0], shape),
        "transport": {"source": "1 + x*y + sin(4*x)"},
        "memory": [{"kappa": "exp(9*sin(17*x + 5*y)*cos(13*y - 3*x))/10", "decay": 30}],
        "time": {"end": 0.5, "step": 5e-3},
        "solve": {"methods": ["fine", "partially-explicit"]},
    }


def stored(result):
    return tomllib.loads((result.succeeded().folder / "case.toml").read_text("utf-8"))["multiscale"]


@pytest.mark.parametrize(("kind", "ranks"), [("box", 1), slow("triangles", 2), slow("solid", 3)])
def test_detail_that_outlasts_the_run_gets_corrections(tmp_path, kind, ranks):
    case = pockets(tmp_path, kind)
    result = run_limited(tmp_path / "large", case, ranks, *LARGE)
    assert stored(result)["corrections"] == 8
    again = run_case(tmp_path / "again", case | {"multiscale": stored(result)})
    plain = run_case(tmp_path / "plain", case | {"multiscale": stored(result) | {"corrections": 0}})
    own, same, worse = (
        run.methods["partially-explicit"]["error"] for run in (result, again, plain)
    )
    assert own == pytest.approx(same, rel=1e-4) and own < 0.01 < worse


@pytest.mark.parametrize("was_large", [False, True])
def test_a_stopped_run_keeps_its_space_when_the_defaults_change(tmp_path, monkeypatch, was_large):
    case = pockets(tmp_path, "box")
    monkeypatch.setattr(space_size, "_SIDES", {2: range(6, 7)})
    monkeypatch.setattr(space_size, "_CHEAP", 0 if was_large else 1e9)
    first = stored(run_case(tmp_path, case))
    assert first["blocks"] == ([5, 3] if was_large else [3, 2])
    monkeypatch.setattr(space_size, "_CHEAP", 1e9 if was_large else 0)
    resumed = run_case(tmp_path, changed(case, {"time.end": 0.6}), "--resume")
    assert stored(resumed) == first and resumed.summary["resumed_from"] == 0.5


def test_given_blocks_get_the_layers_of_their_mesh(tmp_path):
    blocks = {"multiscale.blocks": [20, 20]}
    assert [chosen(tmp_path, [side] * 2, blocks).layers for side in (200, 400)] == [4, 3]
