"""Series, graded boxes from decks, and what a site is refused for."""

import datetime

import numpy as np
import openpyxl
import pytest

import dememo
from tests.running import changed, run_case
from tests.site.cases import COLUMN, aquifer
from tests.tiers import slow

SERIES = {
    "unsorted.csv": "t,c\n0,1\n700,2\n300,3\n",
    "gappy.csv": "t,c\n0,1\n300,\n700,3\n",
    "short.csv": "t,c\n0,1\n300,2\n",
    "late.csv": "t,c\n5,1\n700,2\n",
    "ramp.csv": "t,c\n0,1\n700,2\n",
    "dates.csv": "date,c\n01/02/2024,1\n01/02/2027,2\n",
}
CLOSED = {"darcy": {"conductivity": 5}, "output.probes": None}
CALENDAR = {"time.start": "2024-01-01", "time.unit": "d"}


def inlet(name):
    return {"boundary": {"left": {"inflow": {"series": name}}}}


@pytest.mark.parametrize(
    ("changes", "key", "words"),
    [
        ({"transport.porosity": 30}, "transport.porosity", "fraction"),
        ({"transport.porosity": "0.3 * (x > 20)"}, "transport.porosity", "above 0"),
        ({"immobile.0.porosity": 0.9}, "immobile.0.porosity", "over 1"),
        (
            {"transport.porosity": None, "darcy.porosity": 0.3},
            "mesh.thickness",
            "add transport.porosity",
        ),
        ({"darcy.porosity": 0.3}, "darcy.porosity", "differs"),
        ({"transport.darcy_flux": [1, 0]}, "transport.darcy_flux", "remove one"),
        ({"transport.dispersivity": 10}, "transport.dispersivity", "transverse"),
        ({"memory": [{"kappa": 1, "decay": 1}]}, "transport.retardation", "give one number"),
        ({"well.0.at": [200, 10]}, "well.0.at", "outside the domain"),
        ({"mesh.active": "abs(x - 45) + abs(y - 36) > 5"}, "well.0.at", "inactive cell"),
        ({"well.1.name": "middle"}, "well.1.name", "name of its own"),
        ({"well.1.screen": [0, 1]}, "well.1.screen", "whole thickness"),
        ({"well.1.rate": "-t"}, "well.1.rate", "comparisons"),
        ({"well.1.rate": {"series": "ramp.csv"}}, "well.1.rate", 'between = "hold"'),
        ({"well.1.rate": "-(t > 33.3)", "time.step": 50}, "time.step", "33.3"),
        (CLOSED, "well", "add up to -15"),
        (CLOSED | {"well.1.rate": "-25 * (t < 90)"}, "well", "from t = 90"),
        ({"mesh.active": "abs(x - 65) > 5"}, "well", '"in" is cut off'),
        ({"release": [{"at": [1, 1], "rate": 1, "mass": 1}]}, "release.0.mass", "keep one"),
        ({"release": [{"at": [1, 1], "rate": 1, "time": 1}]}, "release.0.time", "into the rate"),
        ({"release": [{"over": "x > 500", "rate": 1}]}, "release.0.over", "check its place"),
        ({"held": [{"over": "x < 2", "value": 1}]}, "held.0.over", "widen it"),
        ({"immobile.0.size": 1}, "immobile.0.size", "keep one"),
        ({"output.probes.river.side": "rigth"}, "output.probes.river.side", "right"),
        (
            {
                "immobile.0.porosity": "0.1 * (x < 9)",
                "output.probes.middle": {"at": [85, 45], "immobile": True},
            },
            "output.probes.middle",
            "no immobile water",
        ),
        (
            {"scenario": [{"name": "a", "well": {"in": {"rate": 1}}}]},
            "scenario.0.well.in.rate",
            "one flow",
        ),
        (
            {"scenario": [{"name": "a", "well": {"inn": {"concentration": 1}}}]},
            "scenario.0.well.inn",
            "no such well",
        ),
        ({"mesh.widths": [[1, 2], [3]]}, "mesh.cells", "remove this key"),
        ({"transport.reaction": {"series": "ramp.csv"}}, "transport.reaction", "vary in time"),
        (inlet("unsorted.csv"), "boundary.left.inflow", "sort"),
        (inlet("gappy.csv"), "boundary.left.inflow", "line 3"),
        (inlet("short.csv"), "boundary.left.inflow", "ends at t = 300"),
        (inlet("late.csv"), "boundary.left.inflow", "starts at t = 5"),
        (inlet("dates.csv"), "boundary.left.inflow", "time.start"),
        (inlet("dates.csv") | CALENDAR, "boundary.left.inflow", "month"),
    ],
)
def test_bad_input_is_refused_with_its_key_and_the_cure(tmp_path, changes, key, words):
    for name, text in SERIES.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(dememo.InputError) as refusal:
        dememo.check(dememo.Case(changed(aquifer(), changes), folder=tmp_path))
    assert str(refusal.value).startswith(f"{key}:") and words in str(refusal.value)


@pytest.mark.slow
@pytest.mark.parametrize("changes", [CLOSED, {"well.0.at": [-1, 0]}])
def test_all_ranks_refuse_alike(tmp_path, changes):
    result = run_case(tmp_path, changed(aquifer(), changes), ranks=3)
    assert result.status == 2 and result.stderr.count("error") == 1


@pytest.mark.parametrize(
    ("between", "formula"),
    [
        ("hold", "2 * (t < 6.5) + 5 * (t >= 6.5) * (t < 21)"),
        ("linear", "where(t < 6.5, 2 + 3 * (t + 1) / 7.5, max(5 * (21 - t) / 14.5, 0))"),
    ],
)
@pytest.mark.parametrize("kind", ["inflow", slow("value")])
def test_a_workbook_with_dates_gives_what_its_formula_does(tmp_path, kind, between, formula):
    book, start = openpyxl.Workbook(), datetime.datetime(2024, 2, 27, 12)
    book.active.append(["sampled", "chloride", "bromide"])
    for days, value in ((-1, 2), (6.5, 5), (21, 0), (40, 0)):
        book.active.append([start + datetime.timedelta(days), None, value])
    book.save(tmp_path / "inlet.xlsx")
    series = {"series": "inlet.xlsx", "column": "bromide", "between": between}
    case = changed(COLUMN, {"time.start": start, "time.unit": "d", "output.probes": {"at": [4]}})
    found, expected = (
        run_case(tmp_path, changed(case, {"boundary": {"left": {kind: data}}})).history("fine")
        for data in (series, formula)
    )
    assert found["at"] == pytest.approx(expected["at"], abs=1e-3) and found["at"].max() > 2
    assert found["mass"] == pytest.approx(expected["mass"], rel=1e-3)


PILLARS = " ".join(f"{x} {y} 0 {x} {y} 9" for y in (0, 7) for x in (0, 10, 40))
DECKS = {
    "cells": "DX\n10 30 10 30 10 30 /\nDY\n6*7 /\nDZ\n2*1 2*2 2*6 /",
    "lists": "DXV\n10 30 /\nDYV\n7 /\nDZV\n1 2 6 /",
    "corners": f"COORD\n{PILLARS} /\nZCORN\n8*0 16*1 16*3 8*9 /",
}


@pytest.mark.parametrize("deck", DECKS)
def test_a_deck_with_unequal_layers_gives_a_graded_box(tmp_path, deck):
    """The layers conduct side by side, and the first is at the top."""
    permeabilities = "PERMX\n2*100 2*10 2*1 /"
    (tmp_path / "k").write_text(f"SPECGRID\n2 1 3 1 F /\n{DECKS[deck]}\n{permeabilities}\n")
    case = {
        "darcy": {"conductivity": {"file": "k"}, "head": {"left": 4, "right": 0}},
        "transport": {"porosity": 0.2, "dispersivity": [30, 3, 1]},
        "multiscale": {"blocks": [1, 1, 1]},
        "time": {"end": 1},
        "output": {"snapshots": 1},
    }
    result = run_case(tmp_path, case)
    assert result.summary["darcy"]["budget"]["sides"]["left"] == pytest.approx(126 * 7 / 10)
    points = result.snapshot("fine")["points"]
    assert [np.unique(own).tolist() for own in points.T] == [[0, 10, 40], [0, 7], [0, 6, 8, 9]]
    assert not result.summary["warnings"]


def test_a_run_that_had_a_decks_mean_cells_resumes_on_them(tmp_path):
    (tmp_path / "k").write_text(f"SPECGRID\n2 1 3 1 F /\n{DECKS['lists']}\nPERMX\n6*3 /\n")
    case = {
        "transport": {"diffusion": {"file": "k"}, "velocity": [0, 0, 0], "initial": "x * z"},
        "time": {"end": 2, "step": 1},
        "solve": {"methods": ["fine"]},
    }
    even = {"mesh": {"size": [40, 7, 9]}}
    run_case(tmp_path, changed(case, even | {"time.end": 1})).succeeded()
    resumed = run_case(tmp_path, case, "--resume").methods["fine"]
    assert resumed["l2_norm"] == run_case(tmp_path, case | even).methods["fine"]["l2_norm"]


def test_a_probe_on_a_point_release_is_left_out_of_the_mesh_error(tmp_path):
    case = {
        "mesh": {"size": [30, 20], "cells": [30, 20]},
        "transport": {"porosity": 0.3, "diffusion": 2},
        "release": [{"at": [12, 9], "rate": 1}],
        "time": {"end": 20},
        "output": {"probes": {"on": [12, 9], "off": [20, 9]}, "estimates": True, "times": 5},
    }
    summary = run_case(tmp_path, case).summary
    (warning,) = summary["warnings"]
    assert warning.startswith("output.probes.on") and summary["accuracy"]["mesh"] < 0.02
    assert summary["accuracy"]["tolerance"] == 0.01


def test_a_velocity_that_loses_water_gets_a_warning(tmp_path):
    changes = {"transport.darcy_flux": None, "transport.velocity": [0.5], "transport.initial": 1}
    case = changed(COLUMN, changes | {"transport.porosity": "0.3 - x/200"})
    (warning,) = run_case(tmp_path, case).summary["warnings"]
    assert "does not keep its water" in warning


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"boundary": {"top": {"inflow": 1}}}, "boundary.top.inflow"),
        ({"boundary": {"right": {"value": 0}}}, "output.probes.river.side"),
        ({"output.probes.river.side": "left"}, "output.probes.river.side"),
        ({"transport.retardation": 0.3}, "transport.retardation"),
        ({"well.1.concentration": 2}, "well.1.concentration"),
        ({"well.1.rate": "-(t > 700)"}, "well.1.rate"),
        ({"release": [{"at": [9, 9], "mass": 1, "time": 600}]}, "release.0.time"),
        (
            {"release": [{"at": [9, 9], "rate": 1}], "held": [{"over": "x < 20", "value": 0}]},
            "release.0",
        ),
    ],
)
def test_a_key_without_its_likely_effect_gets_a_warning(changes, key):
    with pytest.warns(UserWarning) as found:
        dememo.check(dememo.Case(changed(aquifer(), changes)))
    assert [str(own.message).partition(":")[0] for own in found] == [key]


@pytest.mark.parametrize(("end", "words"), [(80, None), (600, "narrower"), (1e5, "comes and goes")])
def test_rows_that_miss_a_pulse_get_a_warning(tmp_path, end, words):
    pulse = {"boundary": {"left": {"inflow": "t < 1"}}, "output.probes": {"at": 15}}
    column = {"mesh": {"size": 35, "cells": 70}, "time.end": end, "solve.tolerance": 0.01}
    summary = run_case(tmp_path, changed(COLUMN, pulse | column)).summary
    found = [text for text in summary["warnings"] if text.startswith("output.times")]
    assert [words in text for text in found] == [True] * bool(words)
    if not words:
        assert summary["methods"]["fine"]["breakthrough"]["at"]["integral"] == pytest.approx(
            1, 0.01
        )
