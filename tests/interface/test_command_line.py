"""The flags of `python -m app.run`."""

import json
import tomllib

import pytest

from tests.running import METHODS, changed, launch_case, run_case, run_program, write_case
from tests.samples import lopsided_case
from tests.tiers import slow

CASE = lopsided_case()


def test_check_without_a_case_describes_example_1(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    known = json.loads(run_program("--check", "--json").succeeded().stdout)
    assert known["cells"] == 10_000
    assert known["velocity"] == pytest.approx([0.1, 0])
    assert known["memory"][0]["kappa"] == pytest.approx({"min": 1, "max": 1e4, "mean": 747.9}, 1e-4)
    assert not list(tmp_path.iterdir())


def test_check_prints_the_sizes_and_writes_nothing(tmp_path):
    result = run_case(tmp_path, CASE, "--check").succeeded()
    assert f"{23 * 17} cells" in result.stdout
    assert not result.folder.exists()


@pytest.mark.parametrize(
    "change",
    [
        {"memory.0.kappa": "x - 1"},
        {"output.probes.far": [2, 0]},
        {"multiscale.implicit_modes": 50},
    ],
)
def test_check_finds_bad_input(tmp_path, change):
    assert run_case(tmp_path, changed(CASE, change), "--check").status == 2


@pytest.mark.parametrize("ranks", [1, slow(2)])
def test_json_prints_only_the_summary(tmp_path, ranks):
    result = launch_case(tmp_path, CASE, "--json", ranks=ranks).succeeded()
    assert json.loads(result.stdout) == result.summary


def test_quiet_prints_nothing(tmp_path):
    result = run_case(tmp_path, changed(CASE, {"solve.methods": ["fine"]}), "--quiet").succeeded()
    assert result.stdout + result.stderr == ""


def test_log_is_plain_and_names_each_method(tmp_path):
    result = run_case(tmp_path, CASE).succeeded()
    assert not {"\x1b", "\r"} & set(result.stdout + result.stderr)
    assert all(method in result.stdout for method in METHODS)


def test_set_takes_values_and_bare_words(tmp_path):
    settings = ["time.step=3e-3", "memory.0.decay=2", "multiscale.constraints=exact"]
    result = run_case(tmp_path, CASE, *(word for s in settings for word in ("--set", s)))
    assert result.summary["memory"][0]["decay"] == 2
    # 3e-3 does not divide 0.02, so it is shortened.
    assert result.history("fine")["time"] == pytest.approx([0.02 * n / 7 for n in range(8)])
    saved = tomllib.loads((result.folder / "case.toml").read_text("utf-8"))
    assert saved["multiscale"]["constraints"] == "exact"
    assert saved["multiscale"]["implicit_modes"] == 3


def test_output_defaults_to_the_name_of_the_case(tmp_path, monkeypatch):
    path = write_case(tmp_path / "cases", CASE, "spill")
    monkeypatch.chdir(tmp_path)
    run_program(path).succeeded()
    assert (tmp_path / "results" / "spill" / "summary.json").is_file()


@pytest.mark.parametrize("trouble", ["a file in the way", "a user's summary", "another case"])
def test_check_refuses_the_folder_that_the_run_would(tmp_path, trouble):
    case = changed(CASE, {"solve.methods": ["fine"], "time.end": 0.002})
    if trouble == "another case":
        run_case(tmp_path, changed(case, {"memory.0.decay": 3})).succeeded()
    elif trouble == "a user's summary":
        (tmp_path / "out").mkdir()
        (tmp_path / "out" / "summary.json").write_text("mine")
    else:
        (tmp_path / "out").write_text("mine")
    checked, run = (run_case(tmp_path, case, "--resume", *flag) for flag in (["--check"], []))
    assert (checked.status, run.status) == (2, 2)
    assert checked.stderr.split("(")[0] == run.stderr.split("(")[0]
