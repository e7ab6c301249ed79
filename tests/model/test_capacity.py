import pytest
from mpi4py import MPI

from app.case.document import load_case
from app.model import capacity
from app.runtime.errors import InputError
from tests.running import changed, run_program, write_case

CASE = {"mesh": {"size": [1, 1]}, "memory": [{"kappa": 1, "decay": 1}], "time": {"end": 1}}
SPE10 = {
    "mesh": {"size": [1, 1, 1], "cells": [60, 220, 85]},
    "multiscale": {"blocks": [6, 22, 8], "layers": 4},
}


@pytest.fixture
def case(tmp_path, monkeypatch):
    def write(gigabytes, changes):
        monkeypatch.setattr(capacity, "memory_limits", lambda: {"node": int(gigabytes * 1e9)})
        return write_case(tmp_path, changed(CASE, changes))

    return write


@pytest.mark.parametrize("flags", [[], ["--check"]])
@pytest.mark.parametrize(
    "changes",
    [
        {"mesh.cells": [40_000, 40_000]},
        {"mesh.cells": [40_000, 40_000], "mesh.active": "x > 0.5"},
        {"mesh.cells": [1000, 1000], "scenario": [{"name": f"s{n}"} for n in range(1200)]},
        SPE10 | {"solve.methods": ["cem"]},
    ],
)
def test_what_cannot_fit_is_refused(case, tmp_path, changes, flags):
    result = run_program(case(8, changes), *flags, output=tmp_path / "out")
    assert result.status == 2
    assert "GB of memory, but the ranks have 8.0 GB" in result.stderr


def test_a_default_method_that_cannot_fit_is_refused_with_the_one_that_can(case, tmp_path):
    path = case(8, SPE10)
    checked, run = run_program(path, "--check"), run_program(path, output=tmp_path / "out")
    assert (checked.status, checked.stderr) == (run.status, run.stderr)
    assert run.status == 2 and 'solve.methods = ["fine"]' in run.stderr


@pytest.mark.parametrize(
    ("measured", "side", "changes"),
    [(4.6, 1000, {"multiscale.blocks": [50, 50]}), (0.7, 400, {"solve.methods": ["fine"]})],
)
def test_a_measured_run_fits_its_memory_but_not_a_quarter_of_it(case, measured, side, changes):
    def check(gigabytes):
        loaded = load_case(case(gigabytes, changes | {"mesh.cells": [side, side]}))
        return capacity.check_capacity(MPI.COMM_WORLD, loaded, side**2)

    assert check(measured) is None
    with pytest.raises(InputError, match="needs at least"):
        check(measured / 4)


def test_ranks_share_a_node_and_nodes_add_up(case):
    class Ranks:
        size = 4

        def __init__(self, nodes):
            self.allgather = lambda _: [{node: 10**9} for node in nodes]

    loaded = load_case(case(1, {"mesh.cells": [1000, 1000], "solve.methods": ["fine"]}))
    assert capacity.check_capacity(Ranks("aabb"), loaded, 10**6) is None
    with pytest.raises(InputError, match="have 1.0 GB"):
        capacity.check_capacity(Ranks("aaaa"), loaded, 10**6)


@pytest.mark.parametrize(
    ("entry", "file"),
    [
        ("0::/job/step", "job/memory.max"),
        ("4:memory:/job/step", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_a_control_group_above_the_process(tmp_path, entry, file):
    for name, text in {"proc/self/cgroup": entry, f"sys/fs/cgroup/{file}": "12345\n"}.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    assert min(capacity.memory_limits(tmp_path).values()) == 12345
