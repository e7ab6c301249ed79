import dataclasses
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import dememo
from app.case import mesh, modflow, observations, parameters, schema, series, upscale
from app.examples import example_paths
from app.readers.fields import FieldFile
from tests.ranks import ENVIRONMENT, HANG_SECONDS, ROOT
from tests.running import Result, run_program

TABLES = {
    "[transport]": schema.Transport,
    "[[memory]]": schema.MemoryTerm,
    "[darcy]": schema.Darcy,
    "[[well]]": schema.Well,
    "[[release]]": schema.Release,
    "[[held]]": schema.Held,
    "[[immobile]]": schema.Immobile,
    "[time]": schema.Time,
    "[multiscale]": schema.Multiscale,
    "[solve]": schema.Solve,
    "[output]": schema.Output,
    "[[scenario]]": schema.Scenario,
    "[fit]": schema.Fit,
}


def page(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def keys_of(part):
    return [field.name for field in dataclasses.fields(part)]


def follow(name, folder):
    """Do what the page's code blocks say, in order. Returns what the last one printed."""
    path = os.pathsep.join([str(Path(sys.executable).parent), ENVIRONMENT["PATH"]])
    for language, text in re.findall(r"```(\w+)\n(.*?)```", page(name), re.DOTALL):
        done = subprocess.run(
            {"python": [sys.executable, "-c"], "sh": ["bash", "-ec"]}[language] + [text],
            cwd=folder,
            env=ENVIRONMENT | {"PATH": path, "PYTHONPATH": str(ROOT)},
            capture_output=True,
            text=True,
            timeout=HANG_SECONDS,
        )
        assert done.returncode == 0, text + done.stderr
    return done.stdout


@pytest.mark.slow
def test_the_tutorial(tmp_path):
    lines = [line.split() for line in follow("tutorial.md", tmp_path).splitlines()]
    first, refined = (Result(0, "", "", tmp_path / "results" / own) for own in ("spill", "refined"))
    assert (first.folder / "report.html").exists() and not first.summary["warnings"]
    assert first.summary["accuracy"]["mesh"] == pytest.approx(0.014, abs=0.001)
    shares, fine = [float(line[1]) for line in lines], first.methods["fine"]
    assert 0 < shares[0] < shares[1] < shares[2] < 1
    assert shares[1] == pytest.approx(-fine["budget"]["wells"] / (200 * 730), rel=0.01)
    peak = refined.methods["fine"]["breakthrough"]["monitor"]["peak"]
    assert peak == pytest.approx(fine["breakthrough"]["monitor"]["peak"], rel=0.02)


@pytest.mark.slow
def test_the_python_page(tmp_path):
    follow("python.md", tmp_path)
    assert not [name for name in dememo.__all__ if f"`{name}" not in page("python.md")]


def test_the_reference_names_every_key_under_its_table():
    keys = {title: keys_of(part) for title, part in TABLES.items()}
    keys |= {
        "[mesh]": mesh.KEYS,
        "[upscale]": sum(upscale.KEYS.values(), ("kind",)),
        "[boundary]": (),
        "[modflow]": modflow.KEYS,
        "[parameters]": parameters.KEYS,
        "[[observation]]": observations.KEYS,
    }
    assert {title.strip("[]") for title in keys} == set(keys_of(schema.Case)) - set(schema.NO_KEYS)
    sections = dict(re.findall(r"^## `(.*?)`\n(.*?)(?=^## |\Z)", page("case-file.md"), re.M | re.S))
    assert not [
        (title, key) for title in keys for key in keys[title] if f"`{key}`" not in sections[title]
    ]
    filed = *keys_of(FieldFile), *series.KEYS
    assert not [key for key in filed if f"`{key}`" not in page("formats.md")]
    assert not [key for key in keys_of(schema.Probe) if f"`{key}`" not in sections["[output]"]]


def test_the_reference_names_every_flag_and_example():
    flags = set(re.findall(r"--[a-z]+", run_program("--help").stdout)) - {"--help", "--output"}
    assert not [
        name for name in (*flags, *example_paths()) if f"`{name}`" not in page("case-file.md")
    ]


def test_links_lead_somewhere():
    for path in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for target in re.findall(r"\]\((?!http)([^)#]+)", path.read_text("utf-8")):
            assert (path.parent / target).exists(), (path.name, target)
