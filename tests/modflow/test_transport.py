"""Transport on flow models, against closed forms."""

import shutil
from pathlib import Path

import flopy
import numpy as np
import pytest
from flopy.utils import HeadFile
from scipy import special

from tests.fitting.cases import fitted
from tests.modflow.cases import gains, in_valley, steady, valley
from tests.modflow.writing import Step, write_model
from tests.oracle.column import effluent
from tests.running import changed, run_case, run_program
from tests.tiers import slow

WIDTHS = np.array([1e-3, *np.linspace(0.15, 0.35, 68), 1e-3])  # 17 long, between two thin cells


def column(folder, way):
    """A flux of 1.7. Upwards there are two columns with unlike layers, and one pinches out."""
    if way == "east":
        step = steady((1, 2, 70), east=1.7 * 4 * np.array([[2], [3]]))
        return write_model(folder, WIDTHS, [2, 3], [9, 5], [step], place=(4e5, 5e6, 125))
    if way == "south":  # under a water table
        return write_model(
            folder, [2], WIDTHS, [99, 5], [steady((1, 70, 1), 8, south=1.7 * 6)], 1, 1
        )
    both, domain = np.array([WIDTHS, WIDTHS, WIDTHS[::-1]]).T, np.tile([1, 0, 1], (71, 1, 1))
    levels = np.cumsum(np.insert(both, [0, 30], 0, axis=0), axis=0)[::-1].reshape(72, 1, 3)
    step, domain[40] = steady((71, 1, 3), down=-1.7 * domain), -1
    return write_model(folder, [1, 1, 1], [1], levels, [step], domain)


@pytest.mark.parametrize("way", ["east", slow("south"), slow("up")])
def test_a_column_along_each_axis(tmp_path, way):
    case = {
        "modflow": {"folder": column(tmp_path / "flow", way), "concentrations": {"chd": "t < 2.5"}},
        "transport": {"porosity": 0.31, "dispersivity": [0.9, 0], "retardation": 1.4},
        "immobile": [{"porosity": 0.1, "exchange": 0.05}],
        "time": {"end": 14},
        "solve": {"tolerance": 1e-3},
        "output": {"probes": {"out": {"package": "drn-1"}}, "times": 20},
    }
    result = run_case(tmp_path, case)
    rows, fine = result.history("fine"), result.methods["fine"]
    expected = effluent(rows["time"], 17, 1.7, 0.9, 0.31, 2.5, 0.1, 0.05, 1.4)
    assert rows["out"] == pytest.approx(expected, abs=0.004 * expected.max())
    water = 1.7 * {"east": 20, "south": 6, "up": 2}[way]
    assert fine["budget"]["packages"]["INLET"] == pytest.approx(2.5 * water)
    assert fine["breakthrough"]["out"]["recovered"] == pytest.approx(2.5 * water - fine["mass"])


@pytest.mark.slow
def test_a_plume_to_the_south_east_of_a_rotated_grid(tmp_path):
    flux, turn = np.array([0.24, -0.18]), np.array([[0.6, 0.8], [-0.8, 0.6]])
    step = steady((1, 50, 60), east=0.24 * 3 * 4, south=0.18 * 3 * 5)
    place = 700, -300, np.degrees(np.arctan2(0.8, 0.6))
    source, offsets = np.array([80, 150]), np.array([[80, -60], [70, -30], [50, -60]])
    points = (place[:2] + (source + np.vstack([[0, 0], offsets])) @ turn).tolist()
    case = {
        "modflow": {
            "folder": write_model(tmp_path / "f", [5] * 60, [4] * 50, [3, 0], [step], place=place)
        },
        "mesh": {"refine": 2},
        "transport": {"porosity": 0.3, "dispersivity": [10, 2]},
        "release": [{"at": points[0], "rate": 6}],
        "time": {"end": 2000},
        "output": {"probes": dict(zip("abc", points[1:], strict=True))},
    }
    along, across = offsets @ flux / 0.3, offsets @ [0.18, 0.24] / 0.3
    reach = np.sqrt(along**2 + 5 * across**2) / 20
    expected = 2 / (2 * np.pi * 0.3 * np.sqrt(20)) * np.exp(along / 20) * special.k0(reach)
    found = run_case(tmp_path, case).methods["fine"]["probes"]
    assert list(found.values()) == pytest.approx(expected, abs=0.01 * expected.max())


@pytest.mark.parametrize(
    ("evaporation", "changes"),
    [("leaves", {}), slow("carries", {}), slow("leaves", {"transport.stabilisation": "bounded"})],
)
def test_evaporation_concentrates_what_it_leaves(tmp_path, evaporation, changes):
    flows, needed = gains((1, 1, 40), east=4 - 3 * np.arange(1, 41) / 40)
    packages = {"GHB GHB-1": np.eye(40)[0] * 4, "EVTA ET": -3 / 40, "WEL W": -np.eye(40)[-1]}
    assert sum(packages.values()) == pytest.approx(needed[0, 0])
    step = Step(1, np.full((1, 1, 40), 9.0), *flows, packages)
    case = {
        "modflow": {
            "folder": write_model(tmp_path / "f", [2] * 40, [3], [1, 0], [step]),
            "concentrations": {"GHB": 0.5},
            "evaporation": evaporation,
        },
        "transport": {"porosity": 0.2, "dispersivity": [1, 0]},
        "time": {"end": 300},
        "output": {"probes": {"well": {"package": "WEL"}, "half": [40, 1]}},
    }
    result, is_left = run_case(tmp_path, changed(case, changes)), evaporation == "leaves"
    found = result.methods["fine"]
    assert found["probes"]["well"] == pytest.approx(2 if is_left else 0.5, 0.01)
    assert found["probes"]["half"] == pytest.approx(0.8 if is_left else 0.5, 0.025)
    assert (abs(found["budget"]["packages"]["ET"]) < 1e-9) == is_left
    assert not result.summary["warnings"]


@pytest.mark.parametrize(
    "timing",
    [
        {},
        slow({"time.step": 0.25}),
        slow({"transport.stabilisation": "bounded", "solve.tolerance": 5e-4}),
    ],
)
def test_a_basin_that_fills_mixes_its_water(tmp_path, timing):
    """Recharge of 0.06 raises the water table from 2 by 0.3 a day, so u = 1 − 2/b."""
    steps = [Step(1, np.full((1, 2, 3), 2.0), storage=0.0)]
    for day in range(1, 4):
        head = np.full((1, 2, 3), 2 + 0.3 * day)
        steps.append(Step(1 + day, head, packages={"RCH RAIN": 1.2}, storage=-1.2))
    folder = write_model(tmp_path / "f", [4] * 3, [5] * 2, [10, 0], steps, 1, 1)
    case = {
        "modflow": {"folder": folder, "concentrations": {"RAIN": 1}},
        "transport": {"porosity": 0.2, "diffusion": 0.1},
        "time": {"end": 4},
        "output": {"probes": {"p": [3, 3]}, "times": 4},
    }
    result = run_case(tmp_path, changed(case, timing))
    rows, budget = result.history("fine"), result.methods["fine"]["budget"]
    assert rows["p"][1:] == pytest.approx(1 - 2 / (2 + 0.3 * np.arange(4)), abs=1e-3)
    assert rows["mass"][-1] == pytest.approx(
        21.6 * (2.75 / 2.9 if "time.step" in timing else 1), 0.01
    )
    assert budget["packages"]["RAIN"] == pytest.approx(21.6) and budget["relative_residual"] < 1e-9
    late = run_case(tmp_path, changed(case, {"time.end": 5}))
    assert late.status == 2 and "its last step is not steady" in late.stderr


@pytest.mark.slow
def test_water_falls_through_a_dry_cell(tmp_path):
    """The lower layer is a mixed tank of 0.3 × 4 m of water, under 0.12 m of rain a day."""
    step = steady(
        (3, 1, 2), np.array([-1e30, 4, 4])[:, None, None], down=np.array([0, 1.2, 0])[:, None, None]
    )
    case = {
        "modflow": {
            "folder": write_model(tmp_path / "f", [2, 2], [5], [20, 12, 6, 0], [step], 1, 1),
            "concentrations": {"CHD": 2},
        },
        "transport": {"porosity": 0.3, "diffusion": 1e4},
        "time": {"end": 20},
        "output": {"probes": {"p": [1, 1, 3]}, "times": 10, "snapshots": 1},
    }
    result = run_case(tmp_path, case)
    rows = result.history("fine")
    assert rows["p"] == pytest.approx(2 * -np.expm1(-0.1 * rows["time"]), abs=0.01)
    with HeadFile(result.folder / "fine" / "concentration.ucn", text="concentration") as file:
        assert file.get_data(totim=20)[:, 0, 0] == pytest.approx(
            [-1e30, -1e30, rows["p"][-1]], 1e-3
        )


@pytest.fixture(scope="module")
def changing(tmp_path_factory):
    folder = tmp_path_factory.mktemp("valley")
    case = changed(in_valley(valley(folder / "flow", transient=True)), {"output.snapshots": 3})
    return case, run_case(folder, case)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_a_rotated_copy_on_more_ranks_gives_the_same(changing, tmp_path, ranks):
    case, plain = changing
    moved = {
        "modflow.folder": valley(tmp_path / "flow", (6e5, 4e6, -71), True),
        "multiscale.blocks": [3, 2, 1],
    }
    other = run_case(tmp_path, changed(case, moved), ranks=ranks)
    for name, values in plain.history("fine").items():
        assert other.history("fine")[name] == pytest.approx(values, rel=1e-6, abs=1e-7)
    files = [
        HeadFile(own.folder / "fine" / "concentration.ucn", text="concentration")
        for own in (plain, other)
    ]
    assert files[1].get_alldata() == pytest.approx(files[0].get_alldata(), rel=1e-6, abs=1e-7)
    assert other.methods["fine"]["budget"]["relative_residual"] < 1e-8


def test_flopy_reads_the_concentrations(changing):
    _, result = changing
    with HeadFile(result.folder / "fine" / "concentration.ucn", text="concentration") as file:
        assert file.get_times() == [0, 50, 100, 150]
        values = file.get_alldata()
    assert values.shape == (4, 2, 4, 6) and (values[:, :, 0, 5] == 1e30).all()
    assert values[:, 1, 2, 4] == pytest.approx(result.history("fine")["deep"][::5], abs=1e-9)
    assert np.unravel_index(np.argmax(values[-1] % 1e30), (2, 4, 6)) == (0, 1, 1)


@pytest.mark.slow
def test_a_stored_run_is_extended_across_a_change_of_flow(changing, tmp_path):
    case, whole = changing
    first = run_case(
        tmp_path, changed(case, {"time.end": 100, "output.times": 10, "output.snapshots": 2})
    )
    longer = first.folder / "case.toml", "--set", "time.end=150", "--set", "output.snapshots=3"
    resumed = run_program(*longer, "--resume", output=first.folder, ranks=2)
    fine, expected = resumed.methods["fine"], whole.methods["fine"]
    assert resumed.summary["resumed_from"] == 100 and fine["budget"]["relative_residual"] < 1e-8
    assert fine["probes"] == pytest.approx(expected["probes"], 0.01)
    assert fine["budget"]["storage"] == pytest.approx(expected["budget"]["storage"], 0.01)
    valley(case["modflow"]["folder"].with_name("other"))
    other = run_program(
        *longer,
        "--set",
        f"modflow.folder={case['modflow']['folder'].with_name('other')}",
        "--resume",
        output=first.folder,
    )
    assert other.status == 2 and "modflow.folder: it has changed" in other.stderr


@pytest.mark.slow
@pytest.mark.parametrize("timing", [{}, {"time.step": 5}])
def test_all_of_a_site_keeps_a_uniform_u_and_its_mass(changing, tmp_path, timing):
    ones = {"RCH": 1, "CHD": 1, "EVT": 1}
    changes = {
        "modflow.evaporation": "carries",
        "modflow.sublayers": 2,
        "memory": [{"kappa": [0.01, 0.01, 0.001], "decay": 0.1, "drift": "darcy"}],
        "immobile": [{"porosity": 0.1, "exchange": "0.001 * (1 + (z > 12))"}],
        "held": [{"cell": [2, 4, 1], "value": 1}],
        "scenario": [{"name": "level", "initial": 1, "concentrations": ones, "release": []}],
    }
    summary = run_case(tmp_path, changed(changing[0], changes | timing)).summary
    level, own = summary["scenarios"]["level"]["fine"], summary["methods"]["fine"]
    assert [level["min"], level["max"]] == pytest.approx([1, 1], abs=1e-8)
    assert own["budget"]["held"] > 0 and own["budget"]["immobile"] > 0
    assert max(run["budget"]["relative_residual"] for run in (own, level)) < 1e-8


@pytest.mark.slow
def test_a_coarse_space_serves_a_steady_flow(tmp_path):
    changes = {"mesh.refine": 4, "solve": {"tolerance": 0.01, "methods": ["fine", "cem-enriched"]}}
    case = changed(in_valley(valley(tmp_path / "flow", (50, 70, 30))), changes)
    assert run_case(tmp_path, case).methods["cem-enriched"]["history_error"] < 0.01


@pytest.mark.slow
def test_a_fit_on_a_flow_model(tmp_path):
    times = np.linspace(1, 12, 20)
    case = {
        "parameters": {
            "pores": {"value": 0.2, "min": 0.1, "max": 0.5},
            "c": {"value": 1, "min": 0},
        },
        "modflow": {
            "folder": column(tmp_path / "f", "east"),
            "concentrations": {"CHD": "c * (t < 2.5)"},
        },
        "transport": {"porosity": "pores", "dispersivity": [0.9, 0.1]},
        "time": {"end": 12},
        "output": {"probes": {"out": {"package": "DRN"}}},
        "observation": [
            {
                "probe": "out",
                "times": list(times),
                "values": list(3 * effluent(times, 17, 1.7, 0.9, 0.31, 2.5)),
            }
        ],
    }
    found = fitted(tmp_path, case, ranks=2).summary["fit"]["parameters"]
    assert [own["value"] for own in found.values()] == pytest.approx([0.31, 3], 2e-3)


def test_arrays_and_elevations_meet_their_cells(tmp_path):
    numbers = np.arange(1.0, 49).reshape(2, 4, 6)
    for layer, own in enumerate(numbers):
        np.savetxt(tmp_path / f"{layer}.ref", own / 100)
    changes = {
        "transport.porosity": {"file": ["0.ref", "1.ref"]},
        "transport.initial": "z",
        "release": None,
        "time.end": 1e-9,
    }
    case = changed(in_valley(valley(tmp_path / "flow")), changes)
    layer, row, column = np.indices((2, 4, 6))
    tops, bottoms = np.where(
        layer, [12 - 0.3 * column, 5 - 0.5 * row], [17 - 0.2 * column, 12 - 0.3 * column]
    )
    areas = np.outer([7, 9, 8, 12], [8, 10, 12, 9, 11, 10]) * ((row > 0) | (column < 5))
    mass = np.sum(areas * numbers / 100 * (tops**2 - bottoms**2) / 2)
    assert run_case(tmp_path, case).methods["fine"]["mass"] == pytest.approx(mass)


@pytest.mark.slow
def test_a_point_is_placed_by_its_true_elevation(tmp_path):
    """In row 3 and column 5 the lower layer runs from z = 4 to 10.8, and u is trilinear there."""
    probes = {"cell": {"cell": [2, 3, 5]}, "centre": [44.5, 16, 7.4]}
    case = changed(
        in_valley(valley(tmp_path / "flow")), {"output.probes": probes, "output.report": True}
    )
    found = run_case(tmp_path, case).methods["fine"]["probes"]
    assert found["centre"] == pytest.approx(found["cell"], 1e-9) and found["cell"] > 0.01


@pytest.mark.slow
def test_a_first_step_that_is_transient_starts_from_the_heads_of_the_input(tmp_path):
    """The water table rises from 2 to 7 in one step, so u ends at 5/7."""
    simulation = flopy.mf6.MFSimulation(sim_ws=tmp_path / "f", verbosity_level=0)
    flopy.mf6.ModflowTdis(simulation, perioddata=[(10, 1, 1)])
    flopy.mf6.ModflowIms(simulation)
    model = flopy.mf6.ModflowGwf(simulation, modelname="flow")
    flopy.mf6.ModflowGwfdis(model, nrow=2, ncol=3)
    flopy.mf6.ModflowGwfic(model, strt=2)
    flopy.mf6.ModflowGwfoc(model, head_filerecord="flow.hds", budget_filerecord="flow.cbc")
    simulation.write_simulation(silent=True)
    step = Step(10, np.full((1, 2, 3), 7.0), packages={"RCH RAIN": 2}, storage=-2)
    case = {
        "modflow": {
            "folder": write_model(tmp_path / "f", [4] * 3, [5] * 2, [10, 0], [step], 1, 1),
            "concentrations": {"RAIN": 1},
        },
        "transport": {"porosity": 0.2, "diffusion": 0.1},
        "time": {"end": 10},
    }
    result = run_case(tmp_path, case)
    fine = result.methods["fine"]
    assert fine["min"] == pytest.approx(5 / 7, 1e-3) and fine["mass"] == pytest.approx(120, 0.015)
    assert not result.summary["warnings"]


@pytest.mark.slow
def test_one_array_of_recharge_concentrations_serves_a_layered_model(tmp_path):
    numbers = np.arange(24.0).reshape(4, 6)
    np.savetxt(tmp_path / "rain.ref", numbers)
    case = changed(
        in_valley(valley(tmp_path / "flow")), {"modflow.concentrations.RCH": {"file": "rain.ref"}}
    )
    result = run_case(tmp_path, case)
    brought = 0.05 * 150 * (numbers.sum() - numbers[0, 5])
    assert result.methods["fine"]["budget"]["packages"]["RCH-1"] == pytest.approx(brought)
    assert not any("southern" in text for text in result.summary["warnings"])


@pytest.mark.slow
def test_a_stored_run_resumes(tmp_path):
    sample = shutil.copytree(Path(__file__).parents[1] / "stored" / "modflow", tmp_path / "sample")
    longer = sample / "case.toml", "--set", "time.end=150"
    resumed = run_program(*longer, "--resume", output=sample / "run")
    fresh = run_program(*longer, output=tmp_path / "fresh").methods["fine"]
    assert resumed.summary["resumed_from"] == 60
    assert resumed.methods["fine"]["probes"] == pytest.approx(fresh["probes"], 0.01)
