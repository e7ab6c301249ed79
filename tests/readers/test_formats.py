import gzip
import io
import pickle

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.readers import limits
from app.readers.fields import FieldFile
from app.readers.formats import FORMATS
from app.readers.text import ReadError
from tests.readers.reading import read_field
from tests.readers.writers import esri, files_of, hdf5, mat, npz

FLAT = np.arange(1.0, 21).reshape(4, 5)
SOLID = np.arange(1.0, 41).reshape(2, 4, 5)
FIELD = [[1, 2, 3], [4, 5, 6]]
HEADER = "ncols 3\nnrows 2\nxllcorner 10\nyllcorner 20\ncellsize 2\n"


@pytest.mark.parametrize("field", [FLAT, SOLID], ids=["2D", "3D"])
def test_one_field_in_every_format(raster, field):
    for name, (content, keys) in files_of(field).items():
        values = raster(content, field.shape[::-1], name, **keys).values
        np.testing.assert_array_equal(values, field, err_msg=name)


@pytest.mark.parametrize("name", [n for n in files_of(FLAT) if n[-2:] != "GZ"])
def test_a_transposed_matrix_is_refused_with_a_hint(raster, name):
    content, keys = files_of(FLAT.T)[name]
    keys = keys | {"shape": [4, 5]} if name == "k.csv" else keys  # a list has no shape of its own
    with pytest.raises(ReadError, match="add transpose = true"):
        raster(content, (5, 4), name, **keys)
    assert raster(content, (5, 4), name, transpose=True, **keys).values.tolist() == FLAT.tolist()


FORMS = {
    "ESRI, wrapped": (HEADER + "4 5 6 1\n2 3", {}),
    "ESRI, decimal commas": (HEADER.replace("2\n", "2,0\n") + "4,0 5,0 6,0\n1,0 2,0 3,0", {}),
    "GSLIB without a shape": ("k\n1\nk\n1\n2\n3\n4\n5\n6", {"cells": (3, 2)}),
    "GSLIB, empty title": ("\n1\nk\n1\n2\n3\n4\n5\n6", {"cells": (3, 2)}),
    "SGeMS": ("grid (3x2x1)\n1\nk\n1\n2\n3\n4\n5\n6", {"layer": 1}),
    "MODFLOW 6": ("k\nINTERNAL FACTOR 0.5 IPRN 1\n8 10 12\n2 4 6", {}),
    "MODFLOW, factor 0": ("INTERNAL 0 (FREE) 1\n4 5 6\n1 2 3", {}),
    "MODFLOW, touching": ("        11         1(3I1)        -1\n456\n123", {}),
    "MODFLOW, repeats": ("INTERNAL 1 (FREE) 1\n4, 1*5, 6D0\n1 2 3", {}),
    "MODFLOW, stated": ("4 5\n6\n1 2\n3", {"format": "modflow"}),
    "MODFLOW, full lines": ("4\n5\n6\n1\n2\n3", {"file": "k.ref", "cells": (3, 2)}),
    "MODFLOW, lower layer": ("CONSTANT 9\nINTERNAL 1 (FREE)\n4 5 6\n1 2 3", {"layer": 2}),
    "text, stated": ("1 2 3\n4 5 6", {"file": "k.ref", "format": "text"}),
    "text named .mat": ("1 2 3\n4 5 6", {"file": "k.mat"}),
    "text titled PERMX": ("PERMX\n1\n2\n3\n4\n5\n6", {"cells": (3, 2)}),
    "SPE10 by column": ("9 9 9 9 9 9\n" * 2 + "1 2 3 4 5 6", {"column": 3, "cells": (3, 2)}),
    "MATLAB vector": (mat(k=np.arange(1, 7, dtype="u1")), {"cells": (3, 2)}),
}


@pytest.mark.parametrize(("content", "keys"), FORMS.values(), ids=FORMS)
def test_forms_of_one_field(raster, content, keys):
    assert raster(content, **keys).values.tolist() == FIELD


def test_headers_place_the_field(raster):
    found = raster(HEADER.replace("yllcorner", "YLLCENTER") + "4 -9999 6\n1 2 3")
    assert (found.origin, found.size) == ((10, 19), (6, 4))
    np.testing.assert_array_equal(found.values, [[1, 2, 3], [4, np.nan, 6]])
    found = raster("t\n1 3 2 1 5 10 0.5 10 20 1\nk\n" + "1\n" * 6, (3, 2))
    assert (found.origin, found.size) == ((0, 0), (30, 40))


def test_netcdf_attributes(raster):
    def fill(file):
        file["k"] = np.array([[0, 2, -1], [6, 8, 10]], "i2")
        file["k"].attrs.update({"_FillValue": -1, "scale_factor": 0.5, "add_offset": 1})

    np.testing.assert_array_equal(raster(hdf5(fill)).values, [[1, 2, np.nan], [4, 5, 6]])


def test_the_shape_of_spe10_is_the_default(raster):
    cells = 60 * 220 * 85
    text = "9 9 9 9 9 9\n" * (cells // 3) + "1 2 3 4 5 6\n" + "8 8 8 8 8 8\n" * (cells // 6 - 1)
    values = raster(text, name="kz").values
    assert values.shape == (85, 220, 60)
    assert values[-1, 0, :7].tolist() == [1, 2, 3, 4, 5, 6, 8]


def test_layer_files_stack_upwards_unless_their_format_counts_down(folder):
    def stack(suffix, texts, cells=None, **keys):
        paths = tuple(folder / f"layer{number}{suffix}" for number in range(len(texts)))
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        return read_field(FieldFile(paths, **keys), cells).tolist()

    texts, nines = ["1 2 3\n4 5 6", "9 9 9\n9 9 9"], [[9] * 3] * 2
    assert stack(".txt", texts) == [FIELD, nines]
    assert stack(".txt", texts, flip_z=True) == [nines, FIELD]
    assert stack(".txt", texts, layer=1) == FIELD
    assert stack(".txt", ["1 2 3 4 5 6", "9 " * 6], (3, 2, 2)) == [FIELD, nines]
    assert stack(".txt", ["1 4\n2 5\n3 6", "9 9\n" * 3], (3, 2, 2), transpose=True)[0] == FIELD
    assert stack(".ref", texts) == [nines, FIELD[::-1]]
    with pytest.raises(ReadError, match="layer1.txt: it has 2 × 2 values, unlike layer0.txt"):
        stack(".txt", [texts[0], "1 2\n3 4"])
    with pytest.raises(ReadError, match=r"layer1.txt: line 2: .* is nan"):
        stack(".txt", [texts[0], "1 2 3\n4 nan 6"])
    with pytest.raises(ReadError, match="layer1.txt: its format or its place differs"):
        stack(".txt", [texts[0], esri(np.array(FIELD))])


def huge_npy():
    stream = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(stream, header)
    return stream.getvalue()


REFUSALS = {
    "ESRI, short": (HEADER + "4 5 6\n1 2", {}, "5 values, but ncols × nrows is 6"),
    "ESRI, swapped": (HEADER + "1 2\n3 4\n5 6", {}, "swap ncols and nrows"),
    "ESRI, bad value": (HEADER + "4 5 6\n1 x 3", {}, "line 7, value 2"),
    "ESRI, no size": (HEADER.replace("cellsize 2\n", "") + "4 5 6\n1 2 3", {}, "cellsize"),
    "ESRI, unknown key": (HEADER + "null: -1\n4 5 6\n1 2 3", {}, "null: -1"),
    "ESRI, all empty": (HEADER + "-9999 " * 6, {}, "every cell"),
    "GSLIB, no choice": ("t\n2\na\nb\n1 2\n3 4", {}, '"a", "b"'),
    "GSLIB, short row": ("t\n2\na\nb\n1 2\n3\n", {"name": "a"}, "line 6 has 1 values"),
    "GSLIB, two realisations": ("t\n1 2 1 1\nk\n1\n2\n3\n4", {}, "one whole realisation"),
    "MODFLOW, elsewhere": ("EXTERNAL 31 1 (FREE) 1", {}, "line 1.*name that file"),
    "MODFLOW, ragged": ("1 2 3\n4 5\n6", {"file": "k.ref", "cells": (2, 2)}, "shape"),
    "SPE10, count": ("1 2 3 4 5 6", {"format": "spe10", "name": "kx"}, "60 × 220 × 85"),
    "pickle": (pickle.dumps([1.0] * 9, 4), {}, "pickle"),
    "objects in npz": (npz(k=np.array([{}] * 6)), {}, "holds objects"),
    "npz, no choice": (npz(a=FIELD, b=FIELD), {}, '"a", "b"'),
    "npy, huge": (huge_npy(), {}, "over the limit"),
    "HDF5, huge": (
        hdf5(lambda f: f.create_dataset("k", (10**6,) * 2, "f8", chunks=True)),
        {},
        "limit",
    ),
    "HDF5, cut short": (files_of(FLAT)["k.h5"][0][:900], {}, "damaged"),
    "MATLAB, complex": (mat(k=1j * FLAT), {}, "no variable of real numbers"),
    "MATLAB, cut short": (mat(k=FLAT)[:-9], {}, "damaged"),
}


@pytest.mark.parametrize(("content", "keys", "message"), REFUSALS.values(), ids=REFUSALS)
def test_refusals(raster, content, keys, message):
    with pytest.raises(ReadError, match=message):
        raster(content, **keys)


@pytest.mark.parametrize("kind", ["link", "soft link", "virtual", "storage"])
def test_hdf5_never_reads_another_file(raster, folder, kind):
    other = folder / "other.h5"
    other.write_bytes(hdf5(lambda file: file.create_dataset("k", data=FLAT)))
    with h5py.File(path := folder / "pointing.h5", "w") as file:
        if kind == "virtual":
            layout = h5py.VirtualLayout(FLAT.shape, "f8")
            layout[:] = h5py.VirtualSource(str(other), "k", FLAT.shape)
            file.create_virtual_dataset("k", layout)
        elif kind == "storage":
            file.create_dataset("k", (2, 2), "u1", external=[(str(other), 0, 4)])
        elif kind == "link":
            file["k"] = h5py.ExternalLink(str(other), "k")
        else:
            file["far"], file["k"] = h5py.ExternalLink(str(other), "/"), h5py.SoftLink("/far/k")
    with pytest.raises(ReadError, match="other files"):
        raster(path.read_bytes(), name="k")


ZEROS = np.zeros((200, 200))
PACKED = {
    "plain": b"0 " * 60_000,
    "gzip": gzip.compress(b"0 " * 60_000),
    "npz": npz(k=ZEROS),
    "mat": mat(True, k=ZEROS),
    "hdf5": hdf5(lambda file: file.create_dataset("k", data=ZEROS, compression="gzip")),
}


@pytest.mark.parametrize("content", PACKED.values(), ids=PACKED)
def test_the_limit_on_size_counts_unpacked_bytes(raster, monkeypatch, content):
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    with pytest.raises(ReadError, match="over the limit of 100,000 bytes"):
        raster(content)


# HDF5's bytes are left alone: their parser is the library's own.
SOUND = [
    (content.encode() if isinstance(content, str) else content, keys)
    for content, keys, *_ in (*FORMS.values(), *REFUSALS.values(), *files_of(FLAT).values())
]
SOUND = [(c, keys) for c, keys in SOUND if b"\x89HDF" not in c and c[:2] != b"\x1f\x8b"]
PIECES = st.binary(max_size=2) | st.sampled_from(
    [b"\n", b" ", b"0", b"-", b"*", b"nan", b"1e999", b"9" * 30, b",", b"\xc2\xb2", b"CONSTANT 1\n"]
)


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=800)
@given(st.sampled_from(SOUND), st.data())
def test_any_damage_gives_a_field_or_a_read_error(raster, sound, data):
    content, keys = sound
    for _ in range(data.draw(st.integers(1, 3))):
        at, lost = data.draw(st.integers(0, len(content))), data.draw(st.integers(0, 2))
        content = content[:at] + data.draw(PIECES) + content[at + lost :]
    other = {"format": st.sampled_from(FORMATS), "cells": st.sampled_from([(3, 2), (5, 4, 1)])}
    try:
        values = raster(
            content, **keys | data.draw(st.fixed_dictionaries({}, optional=other))
        ).values
    except ReadError as error:
        assert ";" in str(error)  # the cause, then the cure
    else:
        assert values.ndim in (2, 3)
        assert np.isfinite(values).any() and not np.isinf(values).any()
