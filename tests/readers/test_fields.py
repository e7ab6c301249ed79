import gzip
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.readers.fields import FieldFile, HeldArray, sample
from app.readers.text import ReadError
from tests.readers.reading import read_field

MATRIX = "1 2 3\n4 5 6\n"
FIELD = [[1, 2, 3], [4, 5, 6]]  # 3 cells along x, 2 along y
TWELVE = "\n".join(map(str, range(1, 13)))
LAYERS = [FIELD, [[7, 8, 9], [10, 11, 12]]]


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("fields") / "field"

    def read(content, cells=(3, 2), **keys):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_field(FieldFile(path, **keys), cells)

    return read


FORMS = {
    "matrix": (MATRIX, {}),
    "csv from Windows": ("1,2,3\r\n4,5,6\r\n".encode("utf-8-sig"), {}),
    "gzipped UTF-16": (gzip.compress(MATRIX.encode("utf-16")), {}),
    "one row": ("1 2 3 4 5 6", {}),
    "one column": ("k\n1\n2\n3\n4\n5\n6\n", {}),
    "wrapped list": ("1 2 3 4\n5 6\n", {}),
    "wrapped rows": ("1 2\n3\n4 5\n6\n", {"shape": (3, 2)}),
    "column": ("9,1\n9,2\n9,3\n9,4\n9,5\n9,6\n", {"column": 2}),
    "name": ("k,n\n1,9\n2,9\n3,9\n4,9\n5,9\n6,9\n", {"name": "k"}),
    "decimal": ("1,0\n2,0\n3,0\n4,0\n5,0\n6,0\n", {"decimal": ","}),
    "transposed matrix": ("1 4\n2 5\n3 6\n", {"transpose": True}),
    "list with y fastest": ("1 4 2 5 3 6", {"transpose": True}),
    "top row first": ("4 5 6\n1 2 3\n", {"flip_y": True}),
    "transposed, then flipped": ("4 1\n5 2\n6 3\n", {"transpose": True, "flip_y": True}),
    "layer of a list": ("9 9 9 9 9 nan 1 2 3 4 5 6", {"shape": (3, 2, 2), "layer": 2}),
    "scale": ("2 4 6\n8 10 12\n", {"scale": 0.5}),
    "floor": ("0 2 3\n4 5 6\n", {"floor": 1}),
    "npy": (npy(FIELD), {}),
    "npy in Fortran order": (npy(np.asfortranarray(FIELD, ">f4")), {}),
    "gzipped flat npy": (gzip.compress(npy([1, 2, 3, 4, 5, 6])), {}),
    "npy column": (npy([[9, k] for k in range(1, 7)]), {"column": 2}),
    "npy layer": (npy(LAYERS), {"layer": 1}),
    "npy of one layer": (npy([FIELD]), {}),
}


@pytest.mark.parametrize(("content", "keys"), FORMS.values(), ids=FORMS)
def test_forms_of_one_field(read, content, keys):
    values = read(content, **keys)
    assert values.dtype == np.float64
    assert values.tolist() == FIELD


@pytest.mark.parametrize("content", [TWELVE, MATRIX + "\n7 8 9\n10 11 12", npy(LAYERS)])
def test_three_dimensions(read, content):
    assert read(content, (3, 2, 2)).tolist() == LAYERS
    assert read(content, (3, 2, 2), flip_y=True)[1].tolist() == [[10, 11, 12], [7, 8, 9]]


def test_the_file_gives_the_shape(read):
    assert read(MATRIX, None).tolist() == FIELD
    assert read(TWELVE, None, shape=(3, 2, 2)).tolist() == LAYERS


def test_log10_acts_before_scale_and_floor_last(read):
    values = read("-3 0 1\n2 3 -inf", log10=True, scale=2, floor=0.5)
    np.testing.assert_allclose(values, [[0.5, 2, 20], [200, 2000, 0.5]])


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ((3, 2), [1, 2, 3, 4, 5, 6]),
        ((6, 2), [1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6]),
        ((2, 4), [1, 3, 1, 3, 4, 6, 4, 6]),
        ((1, 2, 2), [2, 5, 2, 5]),
    ],
)
def test_resampling_takes_the_value_at_each_cell_centre(read, cells, expected):
    values = read(MATRIX, cells, resample=True)
    assert sample(values, cells, np.arange(len(expected))).tolist() == expected


def test_sampling_follows_the_order_of_the_cells():
    assert sample(np.array(LAYERS), (3, 2, 2), np.array([11, 0, 4, 6])).tolist() == [12, 1, 5, 7]


REFUSALS = {
    "short list": ("1 2 3 4 5", {}, "5 values, but 3 × 2 cells need 6"),
    "short row": ("1 2 3\n4 5\n7 8 9", {}, "line 2 has 2 values where most have 3"),
    "value on the wrong row": ("1 2\n3 4 5 6", {}, r"line 2 has 4.*shape = \[3, 2\]"),
    "rows along y": ("1 4\n2 5\n3 6", {}, "add transpose = true"),
    "needless transpose": (MATRIX, {"transpose": True}, "remove transpose"),
    "shape for transpose": ("1 4\n2 5\n3 6", {"shape": (3, 2)}, "add transpose = true"),
    "other mesh": (MATRIX, {"cells": (6, 4)}, "resample = true"),
    "same count": (MATRIX * 2, {"cells": (6, 2)}, r"shape = \[6, 2\]"),
    "wrong shape": (TWELVE, {"shape": (5, 2)}, "correct shape"),
    "no column chosen": ("1,9\n" * 6, {}, "column = 1"),
    "columns resampled": ("1,9\n" * 6, {"resample": True}, "column = 1"),
    "columns as the mesh": ("1,2,9\n" * 20, {"cells": None}, "column = 1"),
    "numbered columns": ("0 1 2\n" + MATRIX, {"cells": None}, "line 1.*number the columns"),
    "numbered rows": ("0 5 6\n1 7 8\n2 9 9", {"resample": True}, "number the rows"),
    "list as the mesh": (TWELVE, {"cells": None}, "give mesh.cells"),
    "no layer chosen": (npy(LAYERS), {}, "layer = 1"),
    "layer too high": (npy(LAYERS), {"layer": 3}, "2 layers, so no layer 3"),
    "layer of a matrix": (MATRIX, {"layer": 1}, "no layers"),
    "nan": ("k\n1 2 3\n4 5 nan", {"flip_y": True}, r"line 3: cell \(3, 1\).* is nan"),
    "nan under a floor": (npy([[1, np.nan, 3]] * 2), {"floor": 1}, r"cell \(2, 1\).* is nan"),
    "overflow": ("1 2 3\n4 500 6", {"log10": True}, "line 2.*check log10"),
    "complex npy": (npy([1j] * 6), {}, "save real numbers"),
    "pickled npy": (npy(np.array([{}] * 6)), {}, "holds objects"),
    "npy cut short": (npy(FIELD)[:-1], {}, "damaged"),
    "npy with a name": (npy(FIELD), {"name": "k"}, "give column"),
    "npy column too high": (npy(FIELD), {"column": 4}, "no column 4"),
}


@pytest.mark.parametrize(("content", "keys", "message"), REFUSALS.values(), ids=REFUSALS)
def test_refusals(read, content, keys, message):
    with pytest.raises(ReadError, match=message):
        read(content, **keys)


@pytest.mark.parametrize("keys", [{}, {"resample": True}, {"cells": None, "shape": (3, 2)}])
def test_a_confirmed_shape_admits_a_row_that_counts_from_zero(read, keys):
    assert read("0 1 2\n3 4 5", **keys).tolist() == [[0, 1, 2], [3, 4, 5]]


@pytest.mark.parametrize(("text", "mark"), [("-999", -999), ("nan", np.nan), ("0", 0)])
def test_no_data_is_found_before_log10_and_floor(read, text, mark):
    values = read(f"1 {text} 2\n1 2 3", nodata=mark, log10=True, floor=20)
    np.testing.assert_allclose(values, [[20, np.nan, 100], [20, 100, 1000]])


def test_a_script_s_array_is_left_as_it_is():
    held = np.array(FIELD, float)
    values = read_field(FieldFile(HeldArray(held), scale=2, nodata=1, flip_y=True))
    np.testing.assert_array_equal(values, [[8, 10, 12], [np.nan, 4, 6]])
    assert held.tolist() == FIELD


SHAPES = st.none() | st.sampled_from([(3, 2), (2, 3), (6, 1), (1, 1), (3, 2, 1), (3, 2, 2)])
KEYS = st.fixed_dictionaries(
    {},
    optional={
        "decimal": st.sampled_from(".,"),
        "name": st.just("k"),
        "column": st.integers(1, 4),
        "shape": SHAPES,
        "layer": st.integers(1, 3),
        "scale": st.floats(allow_nan=False, allow_infinity=False),
        "floor": st.floats(-9, 9),
        **dict.fromkeys(["transpose", "flip_y", "flip_z", "log10", "resample"], st.booleans()),
    },
)
SOUND = st.sampled_from([case[0] for case in (*FORMS.values(), *REFUSALS.values())]).map(
    lambda content: content.encode() if isinstance(content, str) else content
)


@st.composite
def damaged(draw):
    content = draw(SOUND)
    place = draw(st.integers(0, len(content)))
    return content[:place] + draw(st.binary(max_size=3)) + content[place + 1 :]


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=500)
@given(content=SOUND | damaged() | st.binary(), cells=SHAPES, keys=KEYS)
def test_any_file_gives_a_field_or_a_read_error(read, content, cells, keys):
    try:
        values = read(content, cells, **keys)
    except ReadError as error:
        assert ";" in str(error)  # the cause, then the cure
    else:
        assert np.isfinite(values).all()
        assert values.ndim in (2, 3)
        assert cells is None or keys.get("resample") or values.shape == cells[::-1]
