"""Other people's files, against the values that independent readers give."""

import numpy as np
import pytest

from app.readers.fields import FieldFile, read_raster
from app.readers.file_cache import FileCache
from app.readers.gmsh import parse_gmsh
from app.readers.text import ReadError
from tests.readers.reading import read_field

PERMX = {"name": "PERMX"}
KX = {"column": 1, "shape": (60, 220)}
MODEL_1 = (0.001, 998.9154, 162.89748)
SPE11 = "formats/SPE11A_{}_ECLIPSE_OCT23.GRDECL"
# The keys; the least, greatest and mean value; the index of the file's first row, and its start.
TRUE = {
    "spe10_model2/layer_01.csv.gz": (KX, (0.003033, 4647.5, 74.33474), 0, []),
    "spe10_model2/layer_36.csv.gz": (KX, (0.002163, 8412.63, 47.514404), 0, []),
    "spe10_model2/layer_85.csv.gz": (KX, (0.002272, 20000, 554.54468), 0, []),
    "spe10_model1/SPE10_MODEL1.DATA": (PERMX, MODEL_1, (-1, 0), [69.449, 84.4631]),
    "spe10_model1/PERM_SPE10MODEL1.INC": (
        PERMX | {"shape": (100, 1, 20)},
        MODEL_1,
        (-1, 0),
        [69.449, 84.4631],
    ),
    "spe9/SPE9.DATA": (PERMX, (0.00307, 10053.797, 108.0824), (-1, 0), [49.29276, 162.25308]),
    SPE11.format("PROPS"): (
        PERMX | {"shape": (280, 1, 120)},
        (0, 10132500, 2077617.3),
        (-1, 0),
        [40530],
    ),
    "formats/hk_Layer_1.ref": ({}, (0, 13.74451, 5.9475121), -1, [12.54442, 12.21091]),
    "formats/true.dat": (
        {"name": "Primary", "shape": (50, 50)},
        (0.01, 102.7, 2.580196),
        0,
        [2.26, 3.28],
    ),
    "formats/testhdf5_7.4_GLNX86.mat": ({"shape": (9, 1)}, (0, 2 * np.pi, np.pi), 0, [0]),
}


@pytest.mark.parametrize("name", TRUE)
def test_true_values(data, name):
    keys, spread, first_row, start = TRUE[name]
    values = read_field(FieldFile(data / name, **keys))
    values = np.nan_to_num(values)  # SPE11's cells without pores have no permeability either
    assert (values.min(), values.max(), values.mean()) == pytest.approx(spread, rel=1e-6)
    assert values[first_row][: len(start)].tolist() == start


def test_spe9(data):
    found = read_raster(FieldFile(data / "spe9/SPE9.DATA", name="PERMZ"), None, FileCache())
    assert found.values.shape == (15, 25, 24)
    assert found.values.mean() == pytest.approx(1.080824)
    assert found.size == pytest.approx((7200, 7500, 359))
    assert "layers are unequal (DZ from 8 to 100)" in found.notices[0]
    assert "top lies at depths" in found.notices[1]


def test_spe11(data):
    source = FieldFile(data / SPE11.format("PROPS"), name="PERMX", shape=(280, 1, 120), nodata=0)
    section = read_field(source, (280, 120))
    assert (np.isnan(section).sum(), section[0, -1]) == (2566, 4053000)
    grid = read_raster(FieldFile(data / SPE11.format("GRID")), (280, 120), FileCache())
    assert (grid.values == 1).all()
    assert grid.size == pytest.approx((2.8, 1.2))


def test_esri_grid(data):
    found = read_raster(FieldFile(data / "formats/k11.asc"), None, FileCache())
    assert (found.values.shape, found.origin, found.size) == ((40, 20), (0, 0), (5000, 10000))
    assert (np.isnan(found.values).sum(), found.values[-1, 0]) == (223, 1e-4)
    assert set(found.values[~np.isnan(found.values)]) == {1e-4, 2e-4}


def test_a_second_gslib_variable(data):
    values = read_field(FieldFile(data / "formats/true.dat", name="secondary"), (50, 50))
    assert values.mean() == pytest.approx(2.320084)


def test_spe10_layers_stack(data):
    paths = tuple(data / f"spe10_model2/layer_{layer:02}.csv.gz" for layer in (1, 36, 85))
    expected = [np.loadtxt(path, delimiter=",")[:, 2].reshape(220, 60) for path in paths]
    np.testing.assert_array_equal(read_field(FieldFile(paths, column=3), (60, 220, 3)), expected)


@pytest.mark.parametrize("cells", [None, (60, 220)])
def test_an_spe10_layer_needs_its_column(data, cells):
    with pytest.raises(ReadError, match="column = 1"):
        read_field(FieldFile(data / "spe10_model2/layer_36.csv.gz"), cells)


@pytest.mark.parametrize("name", ["channels.txt", "more_channels.txt"])
def test_channels(data, name):
    values = read_field(FieldFile(data / "channels" / name))
    assert (values.shape, set(values.flat)) == ((100, 100), {1, 1e4})
    np.testing.assert_array_equal(values, np.loadtxt(data / "channels" / name))


def test_gmsh_meshes(data):
    square = parse_gmsh((data / "formats/square.msh").read_bytes())
    assert (len(square.points), square.corners.shape) == (109, (184, 3))
    assert {*square.sides, *square.regions} == {"left", "right", "top", "all"}
    squares = parse_gmsh((data / "formats/oriented_squares.msh").read_bytes())
    assert len(squares.points) == 154
    assert {n: len(cells) for n, cells in squares.regions.items()} == {
        "poly_box": 16,
        "background": 250,
    }
