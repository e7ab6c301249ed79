"""Bad input ends in one message and status 2, a failed run in status 1, and neither in a result."""

import re

import numpy as np
import pytest

from tests.running import METHODS, changed, launch_case, run_case, run_cases, run_program
from tests.samples import lopsided_case, random_field
from tests.tiers import slow

BASE = lopsided_case()
PROGRESS = re.compile(r"[\w -]+: \d+/\d+ .*")


def spoiled(value):
    """In the last cell only, so that only one rank meets it."""
    field = random_field(0)
    field[-1, -1] = value
    return field


# The change to a good case, and what the message must say.
BAD = {
    "unknown-key": ({"time.stepp": 1e-3}, ["time.stepp", "step"]),
    "unknown-table": ({"multiscal.layers": 2}, ["multiscal", "multiscale"]),
    "unknown-method": ({"solve.methods": ["cme"]}, ["solve.methods", "cem"]),
    "missing-key": ({"time.end": None}, ["time.end"]),
    "long-vector": ({"transport.velocity": [1, 2, 3]}, ["transport.velocity", "2"]),
    "short-field": ({"memory.0.kappa": np.ones(390)}, ["memory.0.kappa", "390", "391"]),
    "transposed-field": ({"memory.0.kappa": random_field(0).T}, ["memory.0.kappa", "transpose"]),
    "missing-field": ({"memory.0.kappa": {"file": "absent.txt"}}, ["memory.0.kappa", "absent.txt"]),
    "nan-kappa": ({"memory.0.kappa": spoiled(np.nan)}, ["memory.0.kappa"]),
    "negative-kappa": ({"memory.0.kappa": spoiled(-1.0)}, ["memory.0.kappa", "negative"]),
    "negative-formula": ({"memory.0.kappa": "2 - x - y"}, ["memory.0.kappa", "negative"]),
    "nan-formula": ({"transport.initial": "sqrt(2.05 - x - y)"}, ["transport.initial"]),
    "probe-outside": ({"output.probes.far": [0.5, 0.9]}, ["output.probes.far", "outside"]),
    "code": ({"transport.source": "__import__('os').getpid()"}, ["transport.source"]),
    "attribute": ({"transport.initial": "x.real"}, ["transport.initial"]),
    "too-many-modes": ({"multiscale.implicit_modes": 50}, ["multiscale", "implicit_modes"]),
    "too-many-explicit": ({"multiscale.explicit_modes": 50}, ["multiscale", "explicit_modes"]),
    "too-many-blocks": ({"multiscale.blocks": [5, 18]}, ["multiscale.blocks"]),
    "one-cell-blocks": ({"multiscale.blocks": [23, 17]}, ["multiscale", "modes"]),
    "unstable-step": ({"time.end": 2.0, "time.step": 0.2}, ["time.step"]),
}


def starved(method):
    """One iteration, without a preconditioner."""
    options = {"ksp_type": "gmres", "pc_type": "none", "ksp_max_it": 1}
    prefix = method.replace("-", "_")
    petsc = {f"{prefix}_{key}": value for key, value in options.items()}
    return {"solve": {"methods": [method], "petsc": petsc}}


FAILING = {
    **{f"solver-of-{method}": starved(method) for method in METHODS},
    "overflow": {"transport.source": 1e308, "time.end": 5.0, "solve.methods": ["fine"]},
    # One Jacobi sweep in place of a solve more than doubles u at every step, short of overflow.
    "growth": {
        "solve.methods": ["fine"],
        "solve.petsc": {"fine_ksp_type": "preonly", "fine_pc_type": "jacobi"},
        "time.end": 0.1,
    },
}


@pytest.fixture(scope="module", params=[1, slow(2), slow(3)])
def results(request, tmp_path_factory):
    changes = {name: change for name, (change, _) in BAD.items()} | FAILING
    cases = {name: changed(BASE, change) for name, change in changes.items()}
    return run_cases(tmp_path_factory.mktemp("failures"), cases, request.param)


def assert_one_message(result, status):
    assert result.status == status, result.stderr
    messages = [line for line in result.stderr.splitlines() if not PROGRESS.fullmatch(line)]
    assert len(messages) == 1, result.stderr
    assert "Traceback" not in result.stdout
    assert not list(result.folder.rglob("summary.json"))


@pytest.mark.parametrize("name", BAD)
def test_bad_input(results, name):
    assert_one_message(results[name], 2)
    for words in ("case.toml", *BAD[name][1]):
        assert words in results[name].stderr


@pytest.mark.parametrize("name", FAILING)
def test_failed_run(results, name):
    assert_one_message(results[name], 1)


@pytest.mark.parametrize(("change", "status"), [(BAD["nan-kappa"][0], 2), slow(starved("fine"), 1)])
def test_status_reaches_the_shell(tmp_path, change, status):
    assert_one_message(launch_case(tmp_path, changed(BASE, change), ranks=2), status)


@pytest.mark.slow
def test_bad_flag_is_reported_once(tmp_path):
    result = launch_case(tmp_path, BASE, "--chekc", ranks=2)
    assert result.status == 2
    assert result.stderr.count("--chekc") == 1


@pytest.mark.parametrize("text", [None, "[mesh\nsize = 1"])
def test_unreadable_case_file(tmp_path, text):
    path = tmp_path / "broken.toml"
    if text:
        path.write_text(text)
    result = run_program(path, output=tmp_path / "out")
    assert_one_message(result, 2)
    assert "broken.toml" in result.stderr


def test_formula_is_not_run(tmp_path):
    witness = tmp_path / "witness"
    result = run_case(tmp_path, changed(BASE, {"transport.initial": f"open('{witness}', 'w')"}))
    assert_one_message(result, 2)
    assert not witness.exists()


def test_strong_sink_is_no_blow_up(tmp_path):
    sink = {"transport": {"source": -1e12}, "memory.0.drift": [0, 0]}
    result = run_case(tmp_path, changed(BASE, sink))
    for method in METHODS:
        assert result.methods[method]["mass"] == pytest.approx(-1e12 * 0.02 * 1.3 * 0.8, rel=1e-8)
