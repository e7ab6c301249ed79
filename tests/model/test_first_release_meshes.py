"""Checkpoints of the first release, on meshes which it read otherwise. Never rewrite them."""

import shutil
from pathlib import Path

import pytest

from tests.running import run_program
from tests.tiers import slow

SAMPLES = Path(__file__).parent / "first_release"


@pytest.mark.parametrize("ranks", [1, slow(2), slow(3)])
@pytest.mark.parametrize(
    ("name", "mass", "beyond", "words"),  # the numbers are that release's own at t = 3
    [
        ("wall", 6, 0.037090459238411616, ["only at a corner"]),
        ("seam", 6, 0, ["not fused", 'only a part of "inlet"']),
    ],
)
def test_they_go_on_as_they_began_and_say_so(tmp_path, ranks, name, mass, beyond, words):
    sample = shutil.copytree(SAMPLES / name, tmp_path / name)
    for start, end in ((2, 2.5), (2.5, 3)):
        case = (sample / "case.toml", "--resume", "--set", f"time.end={end}")
        summary = run_program(*case, output=sample / "run", ranks=ranks).summary
        assert summary["resumed_from"] == start
        assert all(word in " ".join(summary["warnings"]) for word in words)
    found = summary["methods"]["fine"]
    assert [found["mass"], found["probes"]["beyond"]] == pytest.approx([mass, beyond])


def test_a_new_run_and_its_resume_are_tight(tmp_path):
    for end in (1, 2):
        case = (SAMPLES / "wall" / "case.toml", "--resume", "--set", f"time.end={end}")
        summary = run_program(*case, output=tmp_path / "out").summary
    assert summary["resumed_from"] == 1
    assert abs(summary["methods"]["fine"]["probes"]["beyond"]) < 1e-12
