"""The public models of FloPy's examples."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.running import run_case
from tests.tiers import slow

FLOWS = {
    "freyberg": {
        "WEL": (0, 0.02205),
        "RIV": (0.004194038, 0.04739418),
        "RCH": (0.0695, 0),
        "CHD": (0.0001781398, 0.004427845),
    },
    "twri": {"WEL": (0, 75), "DRN": (0, 32.42272), "RCHA": (157.5, 0), "CHD": (0, 50.07732)},
    "tidal": {
        "STO-SS": (8.562626, 9.641657),
        "STO-SY": (6225.899, 22506.59),
        "WEL": (0, 670),
        "RIV": (18180.45, 8789.496),
        "GHB": (0, 76438.38),
        "RCH": (51250 + 7160 + 25870, 0),
        "EVT": (0, 280.8063),
    },
}


def on(data, name, end, **modflow):
    return {
        "modflow": {"folder": data / "modflow6" / name, **modflow},
        "transport": {"porosity": 0.2, "dispersivity": [250, 125]},
        "time": {"end": end},
    }


@pytest.mark.parametrize(
    ("name", "cells", "volume"),
    [("freyberg", 705, 6.499978e8), slow("twri", 1125, 2.896055e12), slow("tidal", 450, None)],
)
def test_check_gives_the_cells_the_volume_and_the_flows(data, tmp_path, name, cells, volume):
    summary = json.loads(
        run_case(tmp_path, on(data, name, 1), "--check", "--json").succeeded().stdout
    )
    last = summary["modflow"]["last"]
    assert summary["cells"] == summary["modflow"]["cells"] == cells and not summary["warnings"]
    assert not volume or last["saturated_volume"] == pytest.approx(volume, 1e-6)
    for kind, expected in FLOWS[name].items():
        rows = [(own["in"], own["out"]) for own in last["flows"].values() if own["type"] == kind]
        assert np.sum(rows, axis=0) == pytest.approx(expected, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "end"), [("freyberg", 3e9), ("twri", 1e11), ("tidal", 31)])
def test_a_uniform_u_stays(data, tmp_path, name, end):
    ones = {kind: 1 for kind, (brought, _) in FLOWS[name].items() if brought and "STO" not in kind}
    case = on(data, name, end, concentrations=ones, evaporation="carries")
    case["transport"]["initial"] = 1
    fine = run_case(tmp_path, case).methods["fine"]
    assert [fine["min"], fine["max"]] == pytest.approx([1, 1], abs=1e-9)
    assert fine["budget"]["relative_residual"] < 1e-9


@pytest.mark.slow
def test_a_plume_in_freyberg_is_that_of_modflows_own_transport(data, tmp_path):
    """The reference is MODFLOW 6.8.1's, with TVD in 1,000 steps, on each cell cut 8 × 8.

    Version 6.6.1 mirrored the dispersion where water flows south, and is up to 5 % off.
    """
    probes = {"row20_col14": {"cell": [1, 20, 14]}, "row26_col10": {"cell": [1, 26, 10]}}
    case = on(data, "freyberg", 100 * 365.25 * 86400) | {
        "mesh": {"refine": 4},
        "release": [{"cell": [1, 23, 9], "rate": 0.1}],
        "output": {"probes": probes, "times": 50},
    }
    result = run_case(tmp_path, case)
    expected = np.genfromtxt(Path(__file__).with_name("freyberg.csv"), delimiter=",", names=True)
    for name in (*probes, "mass"):
        own = expected[name]
        assert result.history("fine")[name][1:] == pytest.approx(own, abs=0.01 * own.max())
    packages = result.methods["fine"]["budget"]["packages"]
    taken = expected["to_wells"][-1], expected["to_river"][-1]
    assert (-packages["WEL-1"], -packages["RIV-1"]) == pytest.approx(taken, 0.01)


def test_a_grid_of_triangles_is_refused(data, tmp_path):
    result = run_case(tmp_path, on(data, "triangles", 1))
    assert result.status == 2 and "its grid is DISV" in result.stderr
