"""Folders and cases that cannot be used get a message with the cure."""

import re
import shutil
import sys

import numpy as np
import pytest

import dememo
from app.readers.modflow6.survey import read_flow_model
from app.readers.text import ReadError
from tests.modflow.cases import in_valley, steady, valley
from tests.modflow.writing import write_model
from tests.running import changed

INPUT = {
    "mfsim.nam": "BEGIN timing\n TDIS6 t.tdis\nEND\n# GWF6 old.nam old\n gwf6 'My Flow.nam' flow\n",
    "t.tdis": "BEGIN options\n  TIME_UNITS  Days\nEND",
    "my flow.nam": "DIS6 flow.dis\nOC6 .\\FLOW.oc\nNPF6 flow.npf\nCHD6 a.chd inlet\nDRN6 a.drn",
    "flow.dis": "",
    "flow.npf": "",
    "flow.oc": "HEAD FILEOUT flow.hds\nbudget fileout flow.cbc\n",
}


def strip(folder, count=4, fall=1.0, time=1.0, without=None, **files):
    step = steady((1, 1, count), 50 - fall * np.arange(count), time, east=2.0)
    step.packages.pop(without, None)
    write_model(folder, [1] * count, [1], [1, 0], [step])
    for name, text in (INPUT | {k.replace("_", "."): own for k, own in files.items()}).items():
        (folder / name).write_text(text)
    return folder


def test_name_files_lead_to_the_results_as_windows_wrote_them(tmp_path):
    (strip(tmp_path) / "older.cbc").write_text("")
    model = read_flow_model(tmp_path, "FLOW")
    assert model.results.files.unit == "d" and model.types == {"INLET": "CHD", "DRN-1": "DRN"}


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"without": "CHD INLET"}, "flow.cbc lacks the flows of CHD; give the model's name file"),
        ({"flow_oc": "HEAD FILEOUT flow.hds\n"}, "the model saves no budget"),
        ({"my flow_nam": "DISU6 flow.disu"}, "its grid is DISU"),
        ({"mfsim_nam": "GWF6 a.nam a\nGWF6 b.nam b"}, "choose one with modflow.model"),
        ({"mfsim_nam": "GWT6 a.nam a"}, "has no GWF6 model"),
    ],
)
def test_what_the_input_lacks(tmp_path, files, message):
    with pytest.raises(ReadError, match=message):
        read_flow_model(strip(tmp_path, **files), None)


@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("flow.hds", {"count": 5}),
        ("flow.cbc", {"count": 5}),
        ("flow.dis.grb", {"count": 3}),
        ("flow.hds", {"time": 2}),
        ("flow.hds", {"fall": -1}),
    ],
)
def test_files_of_different_runs(tmp_path, name, other):
    shutil.copyfile(strip(tmp_path / "other", **other) / name, strip(tmp_path / "own") / name)
    with pytest.raises(ReadError, match="of different runs"):
        read_flow_model(tmp_path / "own", None)


def test_a_model_that_was_not_run_or_has_no_face_flows(tmp_path):
    budget = strip(tmp_path) / "flow.cbc"
    whole = budget.read_bytes()
    budget.write_bytes(whole[whole.index(b"CHD") - 21 :])
    with pytest.raises(ReadError, match="has no face flows.*SAVE_FLOWS"):
        read_flow_model(tmp_path, None)
    for name in ("flow.cbc", "flow.hds", "flow.dis.grb"):
        (tmp_path / name).unlink()
    with pytest.raises(ReadError, match="has not been run"):
        read_flow_model(tmp_path, None)


@pytest.mark.parametrize("name", ["flow.cbc", "flow.hds", "flow.dis.grb"])
def test_a_file_that_is_cut_short_anywhere_is_refused(tmp_path, name):
    whole = (strip(tmp_path) / name).read_bytes()
    for size in range(len(whole) - 1, -1, -len(whole) // 23):
        (tmp_path / name).write_bytes(whole[:size])
        with pytest.raises(ReadError, match="run MODFLOW again"):
            read_flow_model(tmp_path, None)


def test_without_flopy(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "flopy", None)
    with pytest.raises(ReadError, match=r"dememo\[modflow\]"):
        read_flow_model(strip(tmp_path), None)


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return in_valley(valley(tmp_path_factory.mktemp("flow"), (1000, 2000, 90), transient=True))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("modflow.concentrations", {"RIV": 1}, "the flow model has no such package"),
        ("mesh.cells", [3, 3, 3], "[modflow] gives the cells"),
        ("boundary.left", {"value": 1}, "boundary: [modflow] gives closed sides"),
        ("transport.velocity", [1, 0, 0], "[modflow] gives the flow"),
        ("transport.porosity", None, "transport.porosity: a flow model has none"),
        ("transport.porosity", {"layers": [0.2]}, "give a list of 2 values"),
        ("transport.source", "t * z", "give one without t"),
        ("solve.methods", ["cem"], "a coarse space is built for one flow"),
        ("release.0.cell", [1, 6, 4], "the model has 2 layer(s), 4 rows and 6 columns"),
        ("release.0.cell", [1, 1, 6], "that cell is inactive"),
        ("output.probes.p", {"side": "left"}, "give package ="),
        ("output.probes.p", [20, 10, 8], "measured from the grid's corner, give [990.0, 2020.0]"),
        ("output.probes.p", [990, 2020, 19], "the water there is from z = 3.5 to 16.6"),
    ],
)
def test_keys_that_do_not_go_with_it(case, key, value, message):
    with pytest.raises(dememo.InputError, match=re.escape(message)):
        dememo.check(dememo.Case(changed(case, {key: value})))


def test_an_array_whose_north_is_in_doubt_is_told_of(case):
    plain = changed(case, {"transport.porosity": np.full((2, 4, 6), 0.2)})
    with pytest.warns(UserWarning, match="add flip_y = true and flip_z = true"):
        dememo.check(dememo.Case(plain))


def test_periods_that_were_not_saved_are_not_taken_for_steady(tmp_path):
    periods = "BEGIN perioddata\n 1.0 1 1\n 2d2 10 1.2\nEND perioddata"
    folder = strip(tmp_path, t_tdis=periods, mfsim_lst="Premature termination of simulation.")
    model = read_flow_model(folder, None)
    assert (
        model.beyond[0] == 1 and "runs to t = 201, but its results end at t = 1" in model.beyond[1]
    )
    assert "stopped early" in model.notices[0]


def test_steady_steps_that_differ_by_the_solvers_noise_are_one_flow(tmp_path):
    steps = [
        steady((1, 1, 4), time=time, east=flow) for time, flow in enumerate([2, 2 + 1e-9, 3], 1)
    ]
    assert read_flow_model(write_model(tmp_path, [1] * 4, [1], [1, 0], steps), None).order == (
        0,
        0,
        1,
    )


@pytest.mark.parametrize("place", [{"at": [1.5, 0.5, 6]}, {"over": {"layers": [1, 0]}}])
def test_a_release_in_a_cell_that_is_dry_then(tmp_path, place):
    heads = (np.array(own)[:, None, None] for own in ([-1e30, 4], [7, 7]))
    steps = [
        steady((2, 1, 3), head, time, east=np.array([0, 1])[:, None, None])
        for time, head in enumerate(heads, 1)
    ]
    case = {
        "modflow": {"folder": write_model(tmp_path, [1] * 3, [1], [9, 5, 0], steps, 1, 1)},
        "transport": {"porosity": 0.2, "diffusion": 1},
        "release": [{"cell": [1, 1, 2], "rate": "t > 1.2"}, {**place, "mass": 1}],
        "time": {"end": 3},
    }
    with pytest.raises(
        dememo.InputError, match="release.1: its cell is dry at times between t = 0 and 1"
    ):
        dememo.check(dememo.Case(case))
