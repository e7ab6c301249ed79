"""The limits of memory, of MPI's messages and communicators, and of 32-bit indices."""

import contextlib
import gc
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from petsc4py import PETSc

import dememo
from app.model import capacity
from app.runtime import messages
from app.runtime.arrays import IndexOverflow, narrowed
from tests.gmsh_files import write_box
from tests.ranks import ROOT, launch, on_ranks
from tests.running import Result, changed, run_case, run_program, write_case
from tests.tiers import slow

SOURCES = [ROOT / "app", ROOT / "meshes"]
CASE = {
    "mesh": {"size": [1.3, 0.8], "cells": [8, 6]},
    "transport": {"initial": "x*y"},
    "memory": [{"kappa": "1 + x", "decay": 1.7}],
    "time": {"end": 0.002, "step": 0.001},
    "solve": {"methods": ["fine"]},
    "output": {"report": False, "estimates": False, "snapshots": 0},
}
# The program, with a gigabyte beyond what its libraries take.
LIMITED = """if True:
    import re, resource, sys, app.run, app.simulation
    kind, entry = sys.argv[1:3]
    used = int(re.search(entry + r":\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
    resource.setrlimit(getattr(resource, kind), (used + 10**9,) * 2)
    sys.exit(app.run.main(sys.argv[3:]))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limit", "ranks", "cells", "flags", "status"),
    [
        (("RLIMIT_AS", "VmSize"), 1, [1100, 900], [], 2),
        (("RLIMIT_AS", "VmSize"), 2, [1500, 1100], ["--check"], 2),
        (("RLIMIT_AS", "VmSize"), 2, [1100, 900], ["--check"], 0),  # each rank has the limit
        (("RLIMIT_AS", "VmSize"), 1, [90, 70], [], 0),
        (("RLIMIT_DATA", "VmData"), 1, [1100, 900], [], 2),
    ],
)
def test_under_ulimit_a_case_that_cannot_fit_is_refused(
    tmp_path, limit, ranks, cells, flags, status
):
    path = write_case(tmp_path, changed(CASE, {"mesh.cells": cells}))
    result = Result(*launch(ranks, "-c", LIMITED, *limit, path, "-o", tmp_path / "out", *flags))
    assert result.status == status, result.stderr
    assert (f"the ranks have {ranks}.0 GB" in result.stderr) == (status == 2)


@pytest.mark.parametrize("error", [MemoryError(), PETSc.Error(55)], ids=["Python", "PETSc"])
def test_a_run_that_runs_out_of_memory_later_says_so(tmp_path, monkeypatch, error):
    def fail(*_):
        raise error

    monkeypatch.setattr("app.studies.setup.discretise", fail)
    failed = run_case(tmp_path, CASE)
    assert failed.status == 1 and "out of memory; use" in failed.stderr
    assert "Traceback" not in failed.stderr


@pytest.mark.skipif(PETSc.IntType != np.int32, reason="this PETSc has 64-bit indices")
@pytest.mark.parametrize("cells", [[20_000, 12_000], [500, 400, 400]])
def test_a_box_too_large_for_a_ranks_indices_is_refused_by_check_and_run(
    tmp_path, monkeypatch, cells
):
    monkeypatch.setattr(capacity, "memory_limits", lambda: {"node": 10**14})
    monkeypatch.setattr("app.model.geometry.partition_box", None)
    path = write_case(tmp_path, changed(CASE, {"mesh": {"size": cells, "cells": cells}}))
    checked, run = run_program(path, "--check"), run_program(path, output=tmp_path / "out")
    assert (checked.status, checked.stderr) == (run.status, run.stderr)
    assert run.status == 2 and "at least 2 ranks" in run.stderr


@pytest.mark.parametrize("index", [2**31, -(2**31) - 1, 2**32 + 5])
def test_an_index_beyond_32_bits_is_not_wrapped_round(index):
    assert narrowed(np.array([-1, 2**31 - 1])).tolist() == [-1, 2**31 - 1]
    with pytest.raises(IndexOverflow, match="32 bits"):
        narrowed(np.array([3, index]))


def test_no_index_is_cast_unchecked():
    narrow = r"""(np\.u?int32|np\.u?intc|PETSc\.IntType|["'](u?int32|[<=]?[iu]4)["'])"""
    cast = re.compile(rf"(astype\(|dtype=|array\(.*, ){narrow}|{narrow}\(")
    assert all(map(cast.search, ["a.astype(np.int32)", "np.asarray(a, 'int32')", "np.intc(a)"]))
    sources = [path for top in SOURCES for path in top.rglob("*.py") if path.name != "arrays.py"]
    assert [path for path in sources if cast.search(path.read_text("utf-8"))] == []


def largest_plain_messages(tables, folder):
    """By the line that sent it: the bytes of the largest that a 32-bit count binds."""
    largest = {}

    def measured(name):
        def send(self, message=None, *arguments, **keys):
            frame = sys._getframe(1)
            place = f"{Path(frame.f_code.co_filename).resolve()}:{frame.f_lineno}"
            if place.startswith(tuple(map(str, SOURCES))):
                largest[place] = max(largest.get(place, 0), len(MPI.pickle.dumps(message)))
            return getattr(MPI.Intracomm, name)(self, message, *arguments, **keys)

        return send

    names = ("allgather", "allreduce", "alltoall", "bcast", "gather", "reduce", "scatter", "send")
    # petsc4py knows a communicator by the module of its class.
    members = {name: measured(name) for name in names} | {"__module__": "mpi4py.MPI"}
    comm = type("Intracomm", (MPI.Intracomm,), members)
    for end in (0.002, 0.003):
        case = dememo.Case(tables).updated({"time.end": end})
        dememo.run(case, folder, comm=comm(MPI.COMM_WORLD), resume=True)
    return largest


@pytest.mark.slow
@pytest.mark.parametrize(("ranks", "gmsh"), [(2, False), (3, False), (2, True)])
def test_no_message_that_grows_with_the_mesh_is_bound_by_2_gib(tmp_path, ranks, gmsh):
    def sizes(scale):
        changes = {
            "mesh.cells": [12 * scale, 8 * scale],
            "multiscale.blocks": [3 * scale, 2 * scale],
            "solve.methods": ["fine", "partially-explicit"],
            "boundary.left": {"value": "y"},
            "output": {"snapshots": 1, "report": False, "estimates": ranks == 2},
        }
        if gmsh:
            file = write_box(tmp_path / f"{scale}.msh", (1.3, 0.8), changes["mesh.cells"], True)
            changes |= {"mesh": {"file": str(file)}, "multiscale.blocks": 6 * scale**2}
        folder = tmp_path / str(scale)
        return on_ranks(ranks, largest_plain_messages, changed(CASE, changes), folder)

    for small, large in zip(sizes(1), sizes(4), strict=True):
        assert len(large) > 20 and any("/meshes/" in at for at in large)
        assert [at for at, size in large.items() if size > 1.2 * small.get(at, 0) + 200] == []


def summed_in_parcels():
    comm, values = MPI.COMM_WORLD, np.arange(35.0).reshape(5, 7).T * (MPI.COMM_WORLD.rank + 1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(messages, "_PARCEL", 8)
        messages.sum_in_place(comm, values)
    return values


@pytest.mark.parametrize("ranks", [2, slow(3)])
def test_a_sum_goes_in_parcels(ranks):
    for found in on_ranks(ranks, summed_in_parcels):
        assert (found == np.arange(35).reshape(5, 7).T * sum(range(ranks + 1))).all()


def free_communicators():
    taken = []
    with contextlib.suppress(MPI.Exception):
        while len(taken) < 2**17:
            taken.append(MPI.COMM_SELF.Dup())
    for comm in taken:
        comm.Free()
    return len(taken)


def kept_results(runs):
    """The communicators that all but the first two hold, and how far any is from its constant."""
    coarse = {"solve.methods": ["fine", "cem"], "multiscale.blocks": [3, 1]}
    case, results = dememo.Case(CASE).updated(coarse | {"multiscale.explicit_modes": 0}), []
    for number in range(runs):
        if number == 2:
            gc.collect()
            before = free_communicators()
        results.append(dememo.run(case.updated({"transport.initial": number})))
    held = before - free_communicators()
    functions = [result.solution("cem") for result in results]
    return held, max(np.abs(u.x.array - number).max() for number, u in enumerate(functions))


@pytest.mark.parametrize(("runs", "ranks"), [(4, 1), slow(400, 1), slow(6, 2), slow(6, 3)])
def test_a_script_keeps_the_results_of_400_runs(runs, ranks):
    for held, distance in on_ranks(ranks, kept_results, runs):
        assert held <= 0 and distance < 1e-8
