import tomllib

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from app.case.document import load_case
from app.case.schema import Probe
from app.case.stored import case_text
from app.runtime.errors import InputError
from tests.case.samples import FULL, SMALLEST

# Every example writes the case file anew, so they can share one folder.
seeded = settings(
    derandomize=True,
    deadline=None,
    max_examples=300,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_case_saved_on_windows(load, encoding):
    case = load(text=FULL.replace("\n", "\r\n").encode(encoding))
    assert case.output.probes == {"forêt 1": Probe((0.3, 0.6))}


def test_a_legacy_code_page_is_refused_unless_it_is_in_a_comment(load):
    assert load(text=f"# forêt\n{SMALLEST}".encode("cp1252")).time.end == 0.5
    with pytest.raises(InputError, match="line 12 .*UTF-8"):
        load(text=f"{SMALLEST}[output]\nprobes.'forêt' = [1, 1]".encode("cp1252"))


@pytest.mark.parametrize("line", ["end = 0,5", "end = “1”", "end 1", "end = .5"])
def test_bad_toml_is_refused_with_its_line(load, line):
    with pytest.raises(InputError, match="not valid TOML.*line 10"):
        load(text=SMALLEST.replace("end = 0.5", line))


def test_a_missing_case_file(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        load_case(tmp_path / "absent.toml")


def test_settings_replace_and_add(load):
    case = load(
        "time.end=9",
        "time.end = 2",
        "time.step=1e-3",
        "mesh.cells.1=30",
        "memory.0.decay=2",
        "memory.1.kappa=5",
        "memory.1.decay=6",
        "output.probes.well=[0.3, 0.6]",
        "scenario.0.name=spill",
    )
    assert (case.time.end, case.time.step, case.mesh.cells) == (2, 1e-3, (40, 30))
    assert [(term.kappa.value, term.decay) for term in case.memory] == [(3, 2), (5, 6)]
    assert case.output.probes == {"well": Probe((0.3, 0.6))}
    assert case.scenario[0].name == "spill"


def test_a_setting_may_be_a_bare_word(load):
    case = load("multiscale.constraints=exact", "transport.initial=(x >= 1)*y")
    assert case.multiscale.constraints == "exact"
    assert case.transport.initial.value.text == "(x >= 1)*y"


@pytest.mark.parametrize("written", ['["fine", "cem"]', "[fine,cem]", "[fine, cem, fine]"])
def test_a_list_of_words_needs_no_quotes(load, written):
    assert load(f"solve.methods={written}").solve.methods == ("fine", "cem")


@pytest.mark.parametrize(
    ("setting", "cure"),
    [
        ("time.end", "table.key=VALUE"),
        ("time.end=", "table.key=VALUE"),
        ("time..end=1", "table.key=VALUE"),
        ("memory.decay=1", "memory.0.decay"),
        ("memory.2.decay=1", "count from 0"),
        ("mesh.size.0.x=1", "set it whole"),
    ],
)
def test_bad_settings(load, setting, cure):
    with pytest.raises(InputError, match=f"^--set .*{cure}"):
        load(setting)


def test_a_typed_path_is_beside_the_case_or_else_in_the_working_folder(load, tmp_path, monkeypatch):
    working = tmp_path / "working"
    working.mkdir()
    (working / "k.txt").touch()
    (working / "mine.txt").touch()
    monkeypatch.chdir(working)
    assert load("memory.0.kappa.file=k.txt").memory[0].kappa.value.file == tmp_path / "k.txt"
    assert load("memory.0.kappa.file=mine.txt").memory[0].kappa.value.file == working / "mine.txt"


def test_a_path_written_on_windows(load, tmp_path):
    case = load(text=SMALLEST.replace("kappa = 3", r"kappa.file = 'fields\k.txt'"))
    assert case.memory[0].kappa.value.file == tmp_path / "fields" / "k.txt"


@pytest.mark.parametrize("text", [SMALLEST, FULL], ids=["smallest", "full"])
def test_the_written_case_loads_again_from_another_folder(load, tmp_path, text):
    # Fields carry their key for messages, and a scenario's inherited ones get a new key.
    case = load(text=text.replace("source = 8", "source = 8\ninitial = 2"))
    copy = tmp_path / "results" / "case.toml"
    copy.parent.mkdir()
    copy.write_text(case_text(case), encoding="utf-8")
    assert load_case(copy) == case


def test_the_written_case_has_its_defaults_filled_in(load):
    document = tomllib.loads(case_text(load()))
    assert document["output"]["snapshots"] == 10 and "multiscale" not in document
    assert document["memory"] == [{"kappa": 3, "decay": 1.5, "drift": [0, 0]}]


def assert_loads_or_is_refused(load, *changes, text):
    try:
        written = case_text(load(*changes, text=text))
    except InputError as error:
        assert str(error)
    else:
        assert case_text(load(text=written)) == written


NAMES = "mesh size memory kappa file transport time end output probes scenario 0 1 2 -1 ²"
WRITTEN = ["1", "x", "[]", "[1,2]", "[,]", "{}", "{a=1}", "k.txt", "nan", "1\nb=2", "2020-01-02"]


@pytest.mark.slow
@seeded
@given(
    names=st.lists(st.sampled_from(NAMES.split()), min_size=1, max_size=4),
    start=st.sampled_from(["", "memory.0.", "memory.0.kappa.", "transport.", "output.probes."]),
    written=st.sampled_from(WRITTEN) | st.text(),
)
def test_any_setting_gives_a_case_or_an_input_error(load, start, names, written):
    assert_loads_or_is_refused(load, f"{start}{'.'.join(names)}={written}", text=FULL)


@pytest.mark.slow
@seeded
@given(place=st.integers(0, len(FULL)), cut=st.integers(0, 20), added=st.binary(max_size=4))
def test_any_damage_gives_a_case_or_an_input_error(load, place, cut, added):
    content = FULL.encode()
    assert_loads_or_is_refused(load, text=content[:place] + added + content[place + cut :])
