import shutil

import numpy as np
import pytest

from tests.ranks import launch
from tests.running import METHODS, Result, changed, run_case, run_program, write_case
from tests.samples import lopsided_case, random_field

CASE = changed(
    lopsided_case(split="auto"),
    {
        "time.end": 0.04,
        "boundary": {"left": {"value": "y*(1 + t)"}, "right": "open"},
        "scenario": [{"name": "spill", "source": "x"}],
        "output.every": 3,
        "output.snapshots": 4,
        "output.checkpoint_every": 7,
    },
)
FOLDERS = [*METHODS, *(f"scenarios/spill/{method}" for method in METHODS)]
STEP = "app.stepping.semi_implicit.SemiImplicit.advance"
# Where a kill can fall: a function, how often it is called at least, and how many kills it gets.
MOMENTS = [
    ("app.multiscale.eigensolver.Eigensolver.lowest", 10, 1),
    ("app.multiscale.projection._shares", 3, 1),
    (STEP, 160, 6),
    ("app.runtime.hdf5._DeferringFile.write", 700, 5),
    ("app.output.history._line", 110, 3),
    ("pathlib.Path.replace", 120, 4),
]


def seeded_moments():
    random = np.random.default_rng(0)
    return [
        (function, int(random.integers(calls * share // kills, calls * (share + 1) // kills)) + 1)
        for function, calls, kills in MOMENTS
        for share in range(kills)
    ]


def sabotaged(folder, ranks, *what, case=CASE):
    words = (*what, write_case(folder, case), "-o", folder / "out", "--resume")
    return Result(*launch(ranks, "-m", "tests.sabotage", *words), folder / "out")


def assert_same(found, expected, snapshots=True):
    for folder in FOLDERS:
        for column, values in expected.history(folder).items():
            assert found.history(folder)[column] == pytest.approx(values, rel=1e-9, abs=1e-9)
        pairs = zip(found.snapshots(folder), expected.snapshots(folder), strict=snapshots)
        for own, true in pairs if snapshots else ():
            assert own["time"] == true["time"]
            assert np.abs(own["u"] - true["u"]).max() < 1e-8
    for method, true in expected.methods.items():
        assert found.methods[method]["budget"]["sides"] == pytest.approx(true["budget"]["sides"])
    assert not list(found.folder.rglob("*.part*"))


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return run_case(tmp_path_factory.mktemp("whole"), CASE).succeeded()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "moment"),
    list(enumerate(seeded_moments())),
)
def test_a_killed_run_resumes_on_another_number_of_ranks(whole, tmp_path, number, moment):
    before, after = [(2, 1), (2, 1), (1, 2), (2, 1), (1, 3)][number % 5]
    assert sabotaged(tmp_path, before, *moment, 0, "SIGKILL").status not in (0, 1, 2)
    assert not (tmp_path / "out" / "summary.json").exists()
    resumed = run_case(tmp_path, CASE, "--resume", ranks=after)
    assert_same(resumed, whole)
    if moment[0] == STEP:
        assert resumed.summary["resumed_from"] == ((moment[1] - 1) // 28 * 7 / 1000 or None)
        assert resumed.summary["offline"]["reused"] is (moment[1] > 28)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "rank"), [("SIGTERM", 0), ("SIGUSR1", 1), ("SIGINT", 1)])
def test_a_signal_to_one_rank_stops_all_with_a_checkpoint(whole, tmp_path, name, rank):
    case = changed(CASE, {"output.checkpoint_every": None})
    stopped = sabotaged(tmp_path, 2, STEP, 50, rank, name, case=case)
    assert stopped.status == 75 and stopped.stderr.count("--resume") == 1
    resumed = run_case(tmp_path, case, "--resume")
    assert 0.012 < resumed.summary["resumed_from"] < 0.02 and resumed.summary["offline"]["reused"]
    assert_same(resumed, whole)


@pytest.mark.slow
def test_the_order_of_the_sides_in_the_file_does_not_matter(whole, tmp_path):
    sides = {"top": "no-flux", "right": "open", "left": CASE["boundary"]["left"]}
    run_case(tmp_path, changed(CASE, {"time.end": 0.02, "boundary": sides})).succeeded()
    assert_same(run_case(tmp_path, CASE, "--resume"), whole, snapshots=False)


def test_the_clock_writes_checkpoints(tmp_path, monkeypatch):
    from app.output import checkpoint

    written = []
    monkeypatch.setattr(checkpoint, "_CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr(
        checkpoint.Checkpointer, "write", lambda _, index, __: written.append(index)
    )
    run_case(
        tmp_path, changed(CASE, {"output.checkpoint_every": None, "output.snapshots": 0})
    ).succeeded()
    assert set(range(0, 40, 3)) <= set(written)


@pytest.mark.slow
def test_a_finished_run_is_extended(whole, tmp_path):
    shorter = changed(CASE, {"time.end": 0.02, "output.checkpoint_every": None})
    run_case(tmp_path, shorter, ranks=2).succeeded()
    extended = run_case(tmp_path, CASE, "--resume")
    assert extended.summary["resumed_from"] == 0.02 and extended.summary["offline"]["reused"]
    assert_same(extended, whole, snapshots=False)
    times = [snapshot["time"] for snapshot in extended.snapshots("cem")]
    assert times == [0, 0.005, 0.01, 0.015, 0.02, 0.03, 0.04]
    assert_same(run_case(tmp_path, CASE, "--resume"), whole, snapshots=False)


@pytest.mark.parametrize(
    ("key", "value", "named"),
    [
        ("memory.0.decay", 1.8, "memory.0.decay"),
        ("memory.0.kappa", random_field(0) + np.eye(17, 23, 22) * 1e-3, "memory.0.kappa"),
        ("transport.velocity", [0.2, 0], "transport.velocity"),
        ("transport.source", 0, "transport.source"),
        ("boundary.right", "no-flux", "boundary.right"),
        ("scenario.0.source", "y", "scenario.0.source"),
        ("multiscale.layers", 1, "multiscale.layers"),
        ("time.step", 5e-4, "time.step"),
        ("time.end", 0.02, "time.end"),
        ("time.end", 0.0505, "time.end"),
        ("output.every", 1, "output.every"),
    ],
)
def test_a_changed_case_is_refused_and_nothing_is_lost(whole, tmp_path, key, value, named):
    shutil.copytree(whole.folder, tmp_path / "out")
    refused = run_case(tmp_path, changed(CASE, {key: value}), "--resume")
    assert refused.status == 2 and named in refused.stderr
    assert_same(Result(0, "", "", tmp_path / "out"), whole)


@pytest.mark.parametrize("name", ["checkpoint.h5", "cem/history.csv"])
def test_damage_is_reported(whole, tmp_path, name):
    path = shutil.copytree(whole.folder, tmp_path / "out") / name
    path.write_bytes(path.read_bytes()[:700])
    refused = run_program(write_case(tmp_path, CASE), "--resume", output=tmp_path / "out")
    assert refused.status == 2 and path.name in refused.stderr
