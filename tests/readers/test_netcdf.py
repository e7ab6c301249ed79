"""NetCDF's coordinates, fill values and packing, as the CF conventions give them."""

import itertools

import numpy as np
import pytest

from app.readers.text import ReadError
from tests.readers.writers import classic_netcdf, netcdf

SOLID = np.arange(1.0, 25).reshape(2, 3, 4)
FLAT = SOLID[0]
CENTRES = {"z": np.array([1.0, 3]), "y": np.array([55.0, 65, 75]), "x": 102.5 + 5 * np.arange(4)}
X, Y, Z = (CENTRES[name] for name in "xyz")
MAP = {"y": Y, "x": X}


@pytest.mark.parametrize("write", [netcdf, classic_netcdf])
@pytest.mark.parametrize("order", ["yx", "xy", *map("".join, itertools.permutations("zyx"))])
def test_axes_in_any_order_and_direction(raster, write, order):
    field, usual = (SOLID, "zyx") if "z" in order else (FLAT, "yx")
    for falling in ("", order[0], order):
        values = field.transpose([usual.index(name) for name in order])
        values = np.flip(values, [order.index(name) for name in falling])
        found = raster(write(values, {n: CENTRES[n][:: -1 if n in falling else 1] for n in order}))
        assert found.values.tolist() == field.tolist() and not found.notices
        assert found.origin == (100, 50, 0)[: len(order)]
        assert found.size == (20, 30, 4)[: len(order)]


FORMS = {
    "degrees": (FLAT[::-1].T, {"lon": X, "lat": Y[::-1]}, {}, FLAT),
    "across 0 degrees": (FLAT, {"lat": Y, "lon": [358.5, 359.5, 0.5, 1.5]}, {}, FLAT),
    "across 180 degrees": (FLAT, {"lat": Y, "lon": [177.0, 179, -179, -177]}, {}, FLAT),
    "the whole globe": (FLAT, {"lat": Y, "lon": [0.0, 90, 180, 270]}, {}, FLAT),
    "axis attributes": (FLAT.T, {"a": X, "b": Y}, {"a": {"axis": "X"}, "b": {"axis": "Y"}}, FLAT),
    "unknown names": (FLAT[::-1], {"jj": Y[::-1], "ii": X}, {}, FLAT),
    "depth": (SOLID[::-1], {"depth": Z, **MAP}, {}, SOLID),
    "positive down": (SOLID[::-1], {"z": Z, **MAP}, {"z": {"positive": "down"}}, SOLID),
    "a section": (SOLID[::-1, 0], {"depth": Z, "x": X}, {}, SOLID[:, 0]),
    "one time": (SOLID[None], {"time": [9.0], **CENTRES}, {}, SOLID),
}


@pytest.mark.parametrize(("values", "axes", "marks", "expected"), FORMS.values(), ids=FORMS)
def test_what_tells_an_axis(raster, values, axes, marks, expected):
    found = raster(netcdf(values, axes, **marks), expected.shape[::-1])
    assert (found.values.tolist(), found.notices) == (expected.tolist(), ())


def test_times_are_no_layers(raster):
    content = netcdf(SOLID, {"time": Z, **MAP})
    with pytest.raises(ReadError, match="is a time, not a depth; choose one with layer"):
        raster(content, (4, 3, 2))
    assert raster(content, layer=2).values.tolist() == SOLID[1].tolist()


GAPS = {
    "never written": ("f4", 9.969209968386869e36, {}, 1),
    "never written, whole": ("i4", -2147483647, {}, 1),
    "never written, packed": ("i2", -32767, {"scale_factor": np.float32(0.1)}, 0.1),
    "missing values": ("f8", -2, {"missing_value": [-1.0, -2.0]}, 1),
    "NaN": ("f4", np.nan, {"_FillValue": np.float32("nan")}, 1),
    "out of range": ("i2", 99, {"valid_range": np.int16([1, 12]), "scale_factor": 2.0}, 2),
    "unsigned": ("i1", -1, {"_Unsigned": "true", "valid_max": np.int8(-6)}, 1),
}


@pytest.mark.parametrize("write", [netcdf, classic_netcdf])
@pytest.mark.parametrize(("kind", "mark", "marks", "factor"), GAPS.values(), ids=GAPS)
def test_cells_without_data(raster, write, kind, mark, marks, factor):
    found = raster(write(np.where(FLAT == 7, mark, FLAT).astype(kind), MAP, k=marks))
    np.testing.assert_allclose(found.values, np.where(FLAT == 7, np.nan, factor * FLAT), 1e-12)


CORRECTED = {
    "flip_y": (FLAT[::-1], {"y": Y[::-1], "x": X}, ["flip_y"], FLAT, False),
    "flip_z": (SOLID[::-1], {"depth": Z, **MAP}, ["flip_z"], SOLID, False),
    "both": (FLAT[::-1].T, {"x": X, "y": Y[::-1]}, ["transpose", "flip_y"], FLAT, False),
    "against the file": (FLAT, MAP, ["flip_y"], FLAT[::-1], True),
    "by half": (FLAT[::-1].T, {"x": X, "y": Y[::-1]}, ["transpose"], FLAT[::-1], True),
}


@pytest.mark.parametrize("name", CORRECTED)
def test_a_case_that_turns_the_file_keeps_its_result(raster, name):
    values, axes, keys, expected, warned = CORRECTED[name]
    found = raster(netcdf(values, axes), expected.shape[::-1], **dict.fromkeys(keys, True))
    assert found.values.tolist() == expected.tolist()
    assert [keys[0] in caution for caution in found.cautions] == [True] * warned


def test_a_scale_that_repeats_the_packing_is_told(raster):
    content = netcdf(FLAT.astype("i2"), MAP, k={"scale_factor": 0.5})
    twice, other = raster(content, scale=0.5), raster(content, scale=3)
    assert (twice.values.max(), other.values.max(), other.cautions) == (3, 18, ())
    assert "applied already" in twice.cautions[0]
