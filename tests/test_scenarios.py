import pytest

from app.stepping import stepper
from tests.running import METHODS, changed, run_case
from tests.samples import lopsided_case

SIDES = {"left": {"value": 1}, "bottom": {"total_flux": 0.1}}
SCENARIOS = {
    "spill": {"source": "exp(-50*((x-0.3)^2 + (y-0.6)^2))"},
    "pulse é": {"initial": "x*y", "source": "(t < 0.01)*x - sin(90*t)*y/2"},
    "moving": {"source": "exp(-30*(x - 40*t)^2)", "boundary": {"bottom": {"total_flux": "x*t"}}},
    "tide": {"boundary": {"left": {"value": "cos(60*t)"}}},
}


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_each_scenario_is_the_case_with_its_own_data(tmp_path, ranks):
    case = changed(lopsided_case(), {"boundary": SIDES, "output.every": 7, "output.snapshots": 2})
    listed = [{"name": name} | own for name, own in SCENARIOS.items()]
    together = run_case(tmp_path, case | {"scenario": listed}, ranks=ranks)
    assert list(together.summary["scenarios"]) == list(SCENARIOS)
    for name, own in SCENARIOS.items():
        changes = {f"transport.{key}": own[key] for key in own if key != "boundary"}
        alone = run_case(
            tmp_path / "alone",
            changed(case, changes | {"boundary": SIDES | own.get("boundary", {})}),
        )
        for method in METHODS:
            folder = f"scenarios/{name}/{method}"
            for column, values in together.history(folder).items():
                assert values == pytest.approx(alone.history(method)[column], rel=1e-7, abs=1e-10)
            assert together.snapshot(folder)["v1"] == pytest.approx(
                alone.snapshot(method)["v1"], abs=1e-10
            )
            assert together.summary["scenarios"][name][method]["mass"] == pytest.approx(
                alone.methods[method]["mass"]
            )


@pytest.mark.parametrize("order", [1, 2])
def test_jumps_between_rows_are_the_steps_that_they_stand_for(tmp_path, monkeypatch, order):
    changes = {"transport.source": "x", "time.end": 0.5, "time.order": order, "output.every": 37}
    case = changed(lopsided_case(), changes | {"boundary": SIDES, "solve.methods": METHODS[1:]})
    results = []
    for stride in (None, 11):
        monkeypatch.setattr(stepper, "best_stride", lambda *_, stride=stride: stride)
        results.append(run_case(tmp_path / str(stride), case))
    for method in METHODS[1:]:
        stepped, jumped = (result.history(method) for result in results)
        assert jumped["time"][[1, -2, -1]] == pytest.approx([0.037, 0.481, 0.5])
        for column in ("mass", "energy", "inside"):
            assert jumped[column] == pytest.approx(stepped[column], rel=1e-8)
        sides = [result.methods[method]["budget"]["sides"] for result in results]
        assert sides[1] == pytest.approx(sides[0], rel=1e-7)


@pytest.mark.parametrize(
    ("scenarios", "word"),
    [
        ([{"name": "../up"}], "scenario.0.name"),
        ([{"name": "a"}, {"name": "A"}], "scenario.1.name"),
        ([{"name": "a", "boundary": {"left": {"value": 1}}}], "scenario.0.boundary.left"),
    ],
)
def test_bad_scenarios_are_refused(tmp_path, scenarios, word):
    result = run_case(tmp_path, lopsided_case() | {"scenario": scenarios})
    assert result.status == 2 and word in result.stderr
