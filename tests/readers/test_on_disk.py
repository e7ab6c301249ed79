"""Large arrays are read in parts, and other files once."""

import itertools
from unittest import mock

import h5py
import numpy as np
import pytest

from app.readers import on_disk
from app.readers.fields import FieldFile, read_raster, sample
from app.readers.file_cache import FileCache
from tests.ranks import on_ranks
from tests.running import changed, main_of, run_case, run_limited, write_case
from tests.tiers import slow

VALUES = np.random.default_rng(7).uniform(0.5, 2, (4, 5, 7))
SMALL = "app.readers.on_disk", "LARGE", 40


def saved(folder, kind, values):
    if kind == "hdf5":
        with h5py.File(path := folder / "field.h5", "w") as file:
            file.create_dataset("site/k", data=values, chunks=True, compression="gzip")
        return path
    np.save(path := folder / "field.npy", np.asarray(values, ">f8", order=kind))
    return path


@pytest.mark.parametrize("kind", ["C", "F", "hdf5"])
def test_each_turn_gives_the_cells_of_the_turned_array(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(on_disk, "LARGE", 40)
    path = saved(tmp_path, kind, VALUES)
    for transpose, flip_y, flip_z, layer in itertools.product(*[(False, True)] * 3, (None, 3)):
        expected = VALUES[layer - 1] if layer else VALUES[::-1] if flip_z else VALUES
        expected = expected.T if transpose else expected
        expected = np.maximum(3 * 10 ** (np.flip(expected, -2) if flip_y else expected), 20)
        turns = {"transpose": transpose, "flip_y": flip_y, "flip_z": flip_z and not layer}
        source = FieldFile(path, layer=layer, log10=True, scale=3, floor=20, **turns)
        raster = read_raster(source, cells := expected.shape[::-1], FileCache(), whole=False)
        assert isinstance(raster.values, on_disk.DiskValues)
        ids = np.random.default_rng(0).permutation(expected.size)[:25]
        assert sample(raster.values, cells, ids) == pytest.approx(expected.ravel()[ids], rel=1e-14)
        parts = [slab.ravel() for part in range(3) for slab in raster.slabs(part, 3)]
        assert np.sort(np.concatenate(parts)) == pytest.approx(np.sort(expected.ravel()), rel=1e-14)


def case_with(path, **keys):
    return {
        "mesh": {"size": [1.4, 1, 0.6]},
        "transport": {"initial": "x*y + z", "diffusion": {"file": str(path), **keys}},
        "time": {"end": 0.02, "step": 0.01},
        "multiscale": {"blocks": [3, 2, 1]},
        "solve": {"methods": ["fine"]},
        "output": {"probes": {"well": [0.3, 0.7, 0.2]}},
    }


@pytest.mark.parametrize(("kind", "ranks"), [slow("C", 3), ("hdf5", 2)])
@pytest.mark.parametrize("odd", [1.5, slow(-9.0), slow(np.inf)])
def test_a_run_says_the_same_as_with_the_whole_array(tmp_path, kind, ranks, odd):
    values = VALUES.copy()
    values[3, 4, 6] = odd
    case = case_with(saved(tmp_path, kind, values), nodata=-9, flip_y=True)
    whole, parts = run_case(tmp_path, case), run_limited(tmp_path / "parts", case, ranks, *SMALL)
    assert parts.status == whole.status == 2 * np.isinf(odd)
    assert parts.stderr.partition("case.toml")[2] == whole.stderr.partition("case.toml")[2]
    if not whole.status:
        assert parts.summary["inactive_cells"] == (odd < 0)
        assert parts.methods["fine"]["probes"] == pytest.approx(whole.methods["fine"]["probes"])


def _files_loaded(words):
    watched = mock.patch.object(FileCache, "load", autospec=True, side_effect=FileCache.load)
    with watched as load, mock.patch.object(on_disk, "LARGE", 40):
        status = main_of(words)[0]
    return status, [call.args[1].name for call in load.call_args_list]


@pytest.mark.parametrize("ranks", [2, slow(3)])
def test_only_rank_0_parses_text_and_no_rank_loads_a_large_array(tmp_path, ranks):
    np.savetxt(text := tmp_path / "reaction.txt", VALUES.ravel())
    first = {"transport.initial": {"file": str(text)}, "transport.reaction": {"file": str(text)}}
    case = changed(case_with(saved(tmp_path, "C", VALUES)), first)
    found = on_ranks(ranks, _files_loaded, [str(write_case(tmp_path, case)), "--check"])
    assert found == [(0, ["reaction.txt"]), *[(0, [])] * (ranks - 1)]
