"""The form cache is shared by jobs, and each node may see another."""

import fcntl
import os
import shutil
import tempfile

import dolfinx
import pytest
import ufl
from mpi4py import MPI

from app.runtime import form_cache
from app.runtime.errors import CompileError
from tests.ranks import on_ranks
from tests.tiers import slow


def integral(power, home, comm=MPI.COMM_SELF):
    """Of x to this power over (0, 1), through the cache in `home`."""
    mesh = dolfinx.mesh.create_unit_interval(comm, 7)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(home))
        patch.setattr(tempfile, "tempdir", str(home))
        patch.setattr(form_cache, "_PATIENCE", 1)
        form = form_cache.compile_form(comm, ufl.SpatialCoordinate(mesh)[0] ** power * ufl.dx)
    return comm.allreduce(dolfinx.fem.assemble_scalar(form))


def files(home):
    paths = (home / "dememo").glob("lib*")
    return {path.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in paths}


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    """A cache with x² and x³, and the names of the files of x²."""
    integral(2, home := tmp_path_factory.mktemp("filled"))
    names = set(files(home))
    integral(3, home)
    return home, names


def spoil(home, names, trouble):
    for path in (home / "dememo" / name for name in names):
        if path.suffix == ".so" and trouble == "damaged":
            path.write_bytes(b"")
        elif path.suffix == {"missing": ".so", "unfinished": ".cached"}.get(trouble):
            path.unlink()


@pytest.mark.parametrize("trouble", ["missing", slow("damaged"), slow("unfinished")])
def test_one_bad_form_does_not_wipe_the_others(filled, tmp_path, trouble):
    shutil.copytree(filled[0], home := tmp_path / "home")
    spoil(home, filled[1], trouble)
    others = {name: state for name, state in files(home).items() if name not in filled[1]}
    assert integral(2, home) == pytest.approx(1 / 3)
    assert others and others.items() <= files(home).items() and filled[1] <= set(files(home))


@pytest.mark.slow
def test_a_node_without_a_compiler_leaves_the_cache_to_the_others(filled, tmp_path, monkeypatch):
    shutil.copytree(filled[0], home := tmp_path / "home")
    before = files(home)
    monkeypatch.setenv("CC", "false")
    with pytest.raises(CompileError, match="C compiler"):
        integral(4, home)
    assert before.items() <= files(home).items() and integral(3, home) == pytest.approx(1 / 4)


def on_own_node(folder):
    return integral(2, folder / f"node{MPI.COMM_WORLD.rank}", MPI.COMM_WORLD)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trouble", "ranks", "node"),
    [("unfinished", 2, 1), ("missing", 3, 2), ("damaged", 2, 0), ("locked", 2, 1)],
)
def test_a_stale_cache_on_one_node_does_not_stall_the_rest(filled, tmp_path, trouble, ranks, node):
    homes = [shutil.copytree(filled[0], tmp_path / f"node{rank}") for rank in range(ranks)]
    spoil(homes[node], filled[1], "unfinished" if trouble == "locked" else trouble)
    with (homes[node] / "dememo" / "lock").open("a") as lock:
        if trouble == "locked":  # by a job that was suspended as it compiled
            fcntl.flock(lock, fcntl.LOCK_EX)
        assert on_ranks(ranks, on_own_node, tmp_path) == pytest.approx([1 / 3] * ranks)
    spare = homes[node] / f"dememo-forms-{os.getuid()}"
    assert spare.exists() == (trouble == "locked")
