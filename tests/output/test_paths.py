"""Odd names of folders, and folders that are moved."""

import os
import shutil

import numpy as np
import pytest

import dememo
from tests.gmsh_files import write_box
from tests.running import changed, launch_case, run_case, run_program, write_case
from tests.tiers import slow

KAPPA = np.random.default_rng(0).uniform(1, 9, (6, 8))
CASE = {
    "mesh": {"size": [1.3, 0.8], "cells": [8, 6]},
    "transport": {"initial": "x*y"},
    "memory": [{"kappa": KAPPA, "decay": 1.7}],
    "time": {"end": 0.004, "step": 0.001},
    "multiscale": {"blocks": [2, 2], "implicit_modes": 2, "explicit_modes": 0, "cache": "bases"},
    "solve": {"methods": ["cem"]},
}
LATIN = os.fsdecode(b"caf\xe9 50%")


def norm(result):
    return result.methods["cem"]["l2_norm"]


def test_a_scenario_named_like_a_draft_is_resumed(tmp_path):
    case = changed(CASE, {"scenario": [{"name": "x.part", "source": 1}], "output.snapshots": 1})
    longer = changed(case, {"time.end": 0.008})
    draft = tmp_path / "out" / "dememo.partial"
    shutil.move(run_case(tmp_path / "first", case).succeeded().folder, tmp_path / "unfinished")
    shutil.copytree(tmp_path / "unfinished", draft, ignore=shutil.ignore_patterns(".dememo*"))
    resumed = run_case(tmp_path, longer, "--resume")
    assert resumed.summary["resumed_from"] == 0.004
    mass = resumed.history("scenarios/x.part/cem")["mass"]
    assert mass - mass[0] == pytest.approx(1.3 * 0.8 * 0.001 * np.arange(9))


@pytest.mark.parametrize("name", [LATIN, "no\u00a0break", "lost\ufffd"], ids=ascii)
@pytest.mark.parametrize("inside", [True, False])
def test_folders_whose_names_are_not_utf8(tmp_path, name, inside):
    path, output = write_case(tmp_path / name, CASE), tmp_path / (name * inside) / "out"
    first = run_program(path, "--set", "output.snapshots=1", output=output)
    assert len(first.snapshots("cem")) == 2
    again = run_program(output / "case.toml", "--resume", "--set", "time.end=0.004", output=output)
    assert again.summary["offline"]["reused"] and norm(again) == pytest.approx(norm(first))


def test_the_shell_and_a_script_may_name_such_a_folder(tmp_path):
    expected, file = norm(run_case(tmp_path, CASE)), tmp_path / LATIN / "k.npy"
    file.parent.mkdir()
    np.save(file, KAPPA)
    typed = run_case(tmp_path, CASE, "--set", f"memory.0.kappa.file={file}")
    case = dememo.Case.from_file(tmp_path / "case.toml", {"memory.0.kappa.file": file})
    scripted = dememo.run(case, file.parent / "out").summary["methods"]["cem"]["l2_norm"]
    assert [norm(typed), scripted] == pytest.approx([expected] * 2)


@pytest.mark.slow
def test_such_a_folder_with_a_report_and_a_warning_on_two_ranks(tmp_path):
    changes = {"output.report": True, "multiscale.cache": "case.toml/bases"}
    result = launch_case(tmp_path / LATIN, changed(CASE, changes), ranks=2).succeeded()
    assert "Results are in" in result.stdout
    assert "not saved" in (result.folder / "report.html").read_text("utf-8")


@pytest.mark.parametrize("gmsh", [False, slow(True)])
@pytest.mark.parametrize("moved", ["project", "project/results/out"])
def test_the_stored_case_runs_after_its_folder_is_moved(tmp_path, moved, gmsh):
    case, output = CASE, tmp_path / "project/results/out"
    if gmsh:
        output.mkdir(parents=True)
        write_box(tmp_path / "project/box.msh", (1.3, 0.8), (12, 9), simplices=True)
        changes = {"mesh": {"file": "box.msh"}, "multiscale.blocks": 3, "memory.0.kappa": "1 + x"}
        case = changed(CASE, changes)
    expected = norm(run_program(write_case(tmp_path / "project", case), output=output))
    (target := tmp_path / "archive/old/new").parent.mkdir(parents=True)
    (tmp_path / moved).rename(target)
    stored, before = target / output.relative_to(tmp_path / moved), set(tmp_path.rglob("*"))
    again = run_program(stored / "case.toml", output=tmp_path / "again")
    assert norm(again) == pytest.approx(expected) and again.summary["offline"]["reused"]
    assert all(path.is_relative_to(again.folder) for path in set(tmp_path.rglob("*")) - before)
    longer = run_program(stored / "case.toml", "--resume", "--set", "time.end=0.008", output=stored)
    assert longer.summary["resumed_from"] == 0.004


def test_a_moved_case_does_not_take_another_file_of_the_same_name(tmp_path):
    run_case(tmp_path / "project", CASE).succeeded()
    stored = shutil.copytree(tmp_path / "project", tmp_path / "copy") / "out" / "case.toml"
    run_program(stored, "--check").succeeded()
    write_case(tmp_path / "project", changed(CASE, {"memory.0.kappa": 2 * KAPPA}))
    refused = run_program(stored, "--check")
    assert refused.status == 2 and "memory.0.kappa.file: this case was moved" in refused.stderr
