import datetime
import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.case.parse import parse_case
from app.case.schema import Box, Probe
from app.readers.fields import FieldFile
from app.runtime.errors import InputError
from tests.case.samples import FULL, SMALLEST


def values(fields):
    return [field.value for field in fields]


def test_defaults(load):
    case = load()
    transport, multiscale, output = case.transport, case.multiscale, case.output
    assert case.mesh == Box(origin=(0, 0), size=(2, 1), cells=(40, 20), active=None)
    assert values(transport.velocity) == values(case.memory[0].drift) == [0, 0]
    assert values([transport.initial, transport.source, transport.reaction]) == [0, 0, 0]
    assert transport.diffusion.value == 0
    assert (case.time.step, case.time.order) == ("auto", 0)  # the cells decide
    assert (multiscale.blocks, multiscale.layers) == ((4, 2), 4)
    assert (multiscale.implicit_modes, multiscale.explicit_modes) == (0, 3)  # the cells decide
    assert (multiscale.constraints, multiscale.split) == ("relaxed", "auto")
    assert (multiscale.weight, multiscale.cache) == ("constant", None)
    assert (case.solve.methods, case.solve.petsc) == ((), {})
    assert (output.probes, output.every, output.snapshots, output.report) == ({}, 1, 10, True)
    assert case.scenario == ()


def test_given_values(load, tmp_path):
    case = load(text=FULL)
    first, second = case.memory
    multiscale, output = case.multiscale, case.output
    assert case.mesh == Box(origin=(-1, 0.5), size=(3, 2), cells=(30, 20), active=None)
    assert (case.transport.velocity[0].value, case.transport.velocity[1].value.text) == (0.1, "-y")
    assert [values(row) for row in case.transport.diffusion] == [[2, 1], [1, 3]]
    assert case.transport.source.varies_in_time
    assert not case.transport.initial.varies_in_time
    assert (first.decay, values(first.drift)) == (1.5, [0.05, 0])
    assert (second.decay, second.kappa[0].value) == (7, 4)
    assert (case.time.end, case.time.step) == (0.5, 0.01)
    assert (multiscale.blocks, multiscale.layers) == ((3, 2), 2)
    assert (multiscale.implicit_modes, multiscale.explicit_modes) == (4, 5)
    assert (multiscale.constraints, multiscale.split) == ("exact", "fixed")
    assert multiscale.cache == tmp_path / "bases"
    assert case.solve.methods == ("fine", "cem-enriched")
    assert case.solve.petsc == {"fine_ksp_type": "cg", "fine_ksp_rtol": 1e-9}
    assert output.probes == {"forêt 1": Probe((0.3, 0.6))}
    assert (output.every, output.snapshots, output.report) == (5, 0, False)


@pytest.mark.parametrize(
    ("key", "written", "value"),
    [
        ("decimal", '","', ","),
        ("name", "kx", "kx"),
        ("column", "2", 2),
        ("shape", "[3, 2, 5]", (3, 2, 5)),
        ("layer", "4", 4),
        ("transpose", "true", True),
        ("flip_y", "true", True),
        ("log10", "true", True),
        ("scale", "1e-3", 1e-3),
        ("floor", "0.5", 0.5),
        ("resample", "true", True),
    ],
)
def test_keys_of_a_field_file(load, tmp_path, key, written, value):
    case = load("memory.0.kappa.file=k.txt", f"memory.0.kappa.{key}={written}")
    assert case.memory[0].kappa.value == FieldFile(tmp_path / "k.txt", **{key: value})


def test_a_field_file_gives_the_cells(load):
    text = SMALLEST.replace("cells = [40, 20]", "")
    assert load("memory.0.kappa.file=k.txt", text=text).mesh.cells == (3, 2)
    with pytest.raises(InputError, match=r"memory\.0\.kappa: .*absent\.txt: .*no such file"):
        load("memory.0.kappa.file=absent.txt", text=text)


def test_a_scenario_keeps_what_it_does_not_replace(load):
    (scenario,) = load(text=FULL).scenario
    assert (scenario.name, scenario.source.value) == ("spill-north", 8)
    assert scenario.initial.value.text == "sin(pi*x)"


def test_diffusion_stands_in_for_a_memory_term(load):
    text = SMALLEST.replace("[[memory]]\nkappa = 3\ndecay = 1.5", "")
    assert load("transport.diffusion=2", text=text).memory == ()
    with pytest.raises(InputError, match=r"add \[\[memory\]\]"):
        load(text=text)


@pytest.mark.parametrize(
    ("line", "key"),
    [
        ("size = [2.0, 1.0]", "mesh.size"),
        ("cells = [40, 20]", "mesh.cells"),
        ("kappa = 3", "memory.0.kappa"),
        ("decay = 1.5", "memory.0.decay"),
        ("end = 0.5", "time.end"),
    ],
)
def test_required_keys(load, line, key):
    with pytest.raises(InputError, match=f"^{key}: .*add"):
        load(text=SMALLEST.replace(line, ""))


@pytest.mark.parametrize(
    ("key", "nearest"),
    [
        ("trasport", "transport"),
        ("mesh.cell", "cells"),
        ("time.END", "end"),
        ("memory.0.kapa", "kappa"),
        ("memory.0.kappa.flipy", "flip_y"),
        ("multiscale.implicit-modes", "implicit_modes"),
        ("solve.method", "methods"),
    ],
)
def test_an_unknown_key_suggests_the_nearest(load, key, nearest):
    with pytest.raises(InputError, match=f'^{key}: unknown key; did you mean "{nearest}"'):
        load(f"{key}=1")


@pytest.mark.parametrize(
    ("setting", "cure"),
    [
        ("mesh.size=[1,1,1,1]", "2 or 3 values"),
        ("mesh.size=[1, 0]", "above 0"),
        ("mesh.cells=[4, 4, 4]", "2 values"),
        ("mesh.cells=[4, 2.5]", "whole number"),
        ("mesh.cells=[100000, 100000]", "fewer"),
        ("transport.velocity=[1, 2, 3]", "2 values"),
        ("transport.initial=[1, 2]", "one number"),
        ("transport.initial=z", "not known"),
        ("transport.source=open('k.txt')", "no function"),
        ("memory.0.kappa=t", "not known"),
        ("memory.0.kappa=nan", "finite"),
        ("memory.0.kappa=true", "a number"),
        ("memory.0.kappa=k.txt", 'file = "k.txt"'),
        ("memory.0.kappa=[[1, 0], [0]]", "2 values"),
        ("memory.0.kappa={file='k.txt', column=0}", "from 1"),
        ("memory.0.kappa={file='k.txt', column=1, name='k'}", "keep one"),
        ("memory.0.decay=-1", "0 or more"),
        ("memory={kappa=1, decay=1}", "double brackets"),
        ("time=1", "one table"),
        ("time.end=0", "above 0"),
        ("time.end=inf", "finite"),
        ("time.end='1'", "without quotes"),
        ("time.step=1e-300", "lengthen"),
        ("time.step=small", '"auto"'),
        ("time.order=3", "give 1"),
        ("multiscale.blocks=[41, 2]", "no more blocks"),
        ("multiscale.implicit_modes=0", "from 1"),
        ("multiscale.constraints=exakt", 'did you mean "exact"'),
        ("solve.methods=[]", "one or more"),
        ("solve.methods=[fine, partially_explicit]", 'did you mean "partially-explicit"'),
        ("solve.petsc.ksp_type=cg", "fine_"),
        ("output.probes.well=[1]", "2 values"),
        ("output.probes={mass=[1, 1]}", "rename"),
        ("output.every=0", "from 1"),
        ("output.report=yes", "true or false"),
        ("scenario.0.name=../up", "names a folder"),
        ("scenario=[{name='a'}, {name='A'}]", "name of its own"),
    ],
)
def test_a_bad_value_is_refused_with_its_key_and_the_cure(load, setting, cure):
    with pytest.raises(InputError) as error:
        load(setting)
    assert str(error.value).startswith(setting.partition("=")[0])
    assert cure in str(error.value)


VALUES = st.recursive(
    st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=5)
    | st.sampled_from([0, 1, 10**400, "auto", "x", "~no one/k", datetime.date(2020, 1, 2)]),
    lambda part: (
        st.lists(part, max_size=3)
        | st.dictionaries(st.sampled_from(["file", "name", "shape", "value", ""]), part, max_size=2)
    ),
    max_leaves=5,
)


def places(part):
    """Every table or list in a document, with each of its keys."""
    if isinstance(part, dict | list):
        for key in part if isinstance(part, dict) else range(len(part)):
            yield part, key
            yield from places(part[key])


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=500)
@given(st.data())
def test_any_value_anywhere_gives_a_case_or_an_input_error(data):
    document = tomllib.loads(FULL)
    found = list(places(document))
    parent, key = found[data.draw(st.integers(0, len(found) - 1))]
    parent[key] = data.draw(VALUES)
    try:
        case = parse_case(document, Path(__file__).parent)
    except InputError as error:
        assert ";" in str(error)  # the cause, then the cure
    else:
        assert case.time.end > 0
        assert len(case.mesh.cells) == len(case.mesh.size)
