"""[parameters] and [[observation]] in a case."""

import copy
import math
import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest
import tomli_w

from app.case.document import load_case
from app.case.parse import parse_case
from app.case.stored import case_text
from app.case.table import leaves
from app.examples import example_paths
from app.runtime.errors import InputError
from tests.running import changed

CASE = {
    "parameters": {"a": {"value": 2, "min": 1, "max": "5 * lambda"}, "lambda": "c / 4", "c": 3},
    "mesh": {"size": [6], "cells": [12]},
    "transport": {"diffusion": "a * lambda", "source": "1e1 * a^-c * x * (t < lambda)"},
    "time": {"end": 4},
    "output": {"probes": {"a": ["a"]}},
    "observation": [{"probe": "a", "times": [3, 1, 1], "values": [0.5, math.nan, "< 0.25"]}],
}


@pytest.mark.parametrize("name", sorted(set(example_paths()) - {"spe10", "tracer", "layered"}))
def test_every_number_of_a_bundled_case_may_be_a_formula(name):
    path = example_paths()[name]
    plain = tomllib.loads(path.read_text("utf-8"))
    named = copy.deepcopy(plain)
    for key, value in leaves(plain):
        if type(value) in (int, float) and value:
            *parents, last = (int(part) if part.isdecimal() else part for part in key.split("."))
            table = named
            for part in parents:
                table = table[part]
            table[last] = f"{2 * value!r} * half"
    found = parse_case(named | {"parameters": {"half": 0.5}}, path.parent)
    assert replace(found, parameters={}) == parse_case(plain, path.parent)


def test_formulas_take_the_values_in_any_order(tmp_path):
    case = parse_case(CASE, tmp_path)
    assert case.transport.diffusion.value == 1.5 and case.fitted["a"].max == 3.75
    source = case.transport.source.value
    assert [source(np.array([[4.0]]), time)[0] for time in (0.7, 0.8)] == [5, 0]
    rows = case.observation[0].rows
    assert (rows.times, rows.values, rows.is_limit) == ((3, 1), (0.5, 0.25), (False, True))


def test_settings_change_a_value_hold_it_or_free_it(tmp_path):
    (tmp_path / "c.toml").write_text(tomli_w.dumps(CASE))
    found = {
        setting: load_case(tmp_path / "c.toml", [f"parameters.{setting}"])
        for setting in ("a.value=3", "a=8", "c.value=6")
    }
    assert [case.transport.diffusion.value for case in found.values()] == [2.25, 6, 3]
    assert [list(case.fitted) for case in found.values()] == [["a"], [], ["a"]]
    freed = load_case(tmp_path / "c.toml", ["parameters.a=2", "parameters.c.min=1"])
    assert freed.fitted["c"].value == 3 and freed.parameters["lambda"].is_derived


@pytest.mark.parametrize("has_parameters", [True, False])
def test_a_stored_case_keeps_its_names_and_finds_its_files(tmp_path, has_parameters):
    (tmp_path / "seen.csv").write_text("time (h),sd,c\n12,0.1,3\n48,0.2,<1\n")
    document = changed(CASE, {"time.unit": "d"})
    document["observation"].append({"probe": "a", "series": "seen.csv", "sigma": "sd"})
    document["observation"].append(document["observation"][1] | {"time_scale": 0.01})
    if not has_parameters:
        plain = {"parameters": None, "transport": {"diffusion": 1}, "output.probes.a": [2]}
        document = changed(document, plain)
    case = parse_case(document, tmp_path)
    assert [own.rows.times for own in case.observation[1:]] == [(0.5, 2), (0.12, 0.48)]
    text = case_text(case)
    again = parse_case(tomllib.loads(text), tmp_path / "elsewhere")
    assert [own.rows for own in again.observation] == [own.rows for own in case.observation]
    assert again.transport == case.transport and ('"a * lambda"' in text) == has_parameters


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        (
            "time.end",
            "lamda",
            'time.end: "lamda" is not among the [parameters]; did you mean "lambda"',
        ),
        ("time.end", "a * x", "it cannot depend on x"),
        ("time.end", "a - c", 'time.end: cannot be "a - c"; give a number above 0'),
        ("time.end", "1 / (c - 3)", "it comes to inf"),
        ("mesh.cells", ["lambda"], "give a whole number"),
        ("transport.source", "a (x + 1)", '"a" is a parameter, not a function'),
        ("parameters.t", 1, '"t" has a meaning of its own'),
        ("parameters.k-1", 1, "a formula could not name it"),
        ("parameters.c", "2 * lambda", "it depends on itself"),
        ("parameters.a.value", 4, "give one from 1 to 3.75"),
        ("parameters.a.min", 4, "it must be above min"),
        ("parameters.a.value", None, "parameters.a.value: this key is required"),
        ("parameters.c", {"value": 3, "min": 1}, "depends on lambda, which a fit changes"),
        ("observation.0.probe", "b", 'there is no probe or well "b"'),
        ("observation.0.scenario", "b", 'there is no scenario "b"'),
        ("observation.0.times", [1, 2], "it has 3 entries for 2 times"),
        ("observation.0.times", [-1, 2, 3], "before the run begins"),
        ("observation.0.values", [1, 2, "<LOD"], "a detection limit as"),
        ("observation.0.sigma", 0, "give a number above 0"),
        ("observation.0.series", "c.csv", "it cannot go with series"),
    ],
)
def test_mistakes_are_named(tmp_path, key, value, message):
    with pytest.raises(InputError, match=re.escape(message)):
        parse_case(changed(CASE, {key: value}), tmp_path)
