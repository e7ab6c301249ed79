"""MODFLOW's and MT3DMS's arrays. The values follow from Fortran's rules and the two manuals."""

import struct

import numpy as np
import pytest

from app.readers.fields import FieldFile
from app.readers.text import ReadError
from tests.readers.reading import read_field

FIELD = np.array([[1, 2, 3], [4, 5, 6]])
ROWS = "   4.0   5.0   6.0\n   1.0   2.0   3.0\n"
SEVEN = np.full((2, 3), 7)


def record(unit, factor, form="", tail=""):
    """In the columns I10, F10.0, A20, I10."""
    return f"{unit:>10}{factor:>10}{form:<20}{tail:>10}".rstrip() + "\n"


ARRAYS = {
    "a factor that touches the unit": (record(31, "2.5000E-01", "(3F6.1)") + ROWS, FIELD / 4),
    "a blank factor": (record(11, "", "(3F6.1)", -1) + ROWS, FIELD),
    "implied points": (record(11, 1, "(3F3.1)") + " 40 50 6.\n 10 20 30", FIELD),
    "a scale without exponents": (
        record(11, 1, "(1P3F5.0)") + "  40.  50. 6.E0\n  10.  20.  30.",
        FIELD,
    ),
    "blanks are 0": (record(11, 1, "(3I3)") + "  4     6\n  1  2", [[1, 2, 0], [4, 0, 6]]),
    "signs that touch": (record(11, -1, "(3F4.1)") + "-4.0-5.0-6.0\n-1.0-2.0-3.0", FIELD),
    "skipped labels": (record(11, 1, "(2X,3(1X,F2.0))") + " 1  4  5  6\n 2  1  2  3", FIELD),
    "remarks": (record(11, 1, "(3F4.0)") + "   4   5   6 row 1\n   1   2   3 row 2", FIELD),
    "wrapped": (record(11, 1, "(2F4.0)") + "   4   5\n   6\n   1   2\n   3", FIELD),
    "a list that ends in a slash": ("INTERNAL 1.D0 (FREE) -1\n4D0 5 6 / north\n1,2,3", FIELD),
    "a quoted format": ("internal,2,'(3f6.1)',-1\n" + ROWS, 2 * FIELD),
    "a constant": (record(0, 7), SEVEN),
    "a constant on top": (record(0, "7.0") + record(11, 1, "(3F6.1)") + ROWS, [FIELD, SEVEN]),
    "constants below": (
        record(11, 1, "(3F6.1)") + ROWS + record(0, "7.0000E+00") + record(0, 0, "", -1),
        [0 * SEVEN, SEVEN, FIELD],
    ),
    "MT3DMS, formatted": (record(100, 0, "(3F6.1)", -1) + ROWS, FIELD),
    "MT3DMS, blocks": (record(101, 2) + "2\n1 2 1 3 5.\n1 1 2 3 7.", [[10] * 3, [10, 14, 14]]),
    "MT3DMS, zones": (
        record(102, 1, "(3F2.0)") + "2\n5. 7.\n 1 2 2\n 1 1 0",
        [[5, 5, 0], [5, 7, 7]],
    ),
    "MT3DMS, a list": (record(103, "2.") + "4 5 6 1\n2 3", 2 * FIELD),
    "MODFLOW 6, all layers": ("INTERNAL FACTOR 1\n7 7 7 7 7\n7 4 5 6 1\n2 3", [FIELD, SEVEN]),
    "no record, one list": ("4 5 6 1\n2 3", FIELD),
}


@pytest.mark.parametrize(("text", "expected"), ARRAYS.values(), ids=ARRAYS)
def test_arrays(raster, text, expected):
    found = raster(text, np.shape(expected)[::-1], "hk.ref")
    np.testing.assert_allclose(found.values, expected)
    assert not found.notices and not found.cautions


@pytest.mark.parametrize(("columns", "rows", "width"), [(20, 10, 10), (16, 8, 8), (15, 2, 5)])
@pytest.mark.parametrize("layers", [1, 2])
def test_the_mesh_tells_where_full_lines_end_a_row(raster, columns, rows, width, layers):
    values = np.arange(1.0, 1 + layers * rows * columns).reshape(layers, rows, columns)
    text = "".join(
        record(11, 1, f"({width}F6.1)")
        + "".join("".join(f"{v:6.1f}" for v in line) + "\n" for line in layer.reshape(-1, width))
        for layer in values
    )
    found = raster(text, (columns, rows, layers))
    assert (found.values.tolist(), found.notices) == (values[::-1, ::-1].tolist(), ())


def test_values_that_fortran_does_not_reach_are_told(raster):
    found = raster(record(11, 1, "(10F2.0)") + " 4 5 6 9\n 1 2 3 9", (3, 2))
    assert found.values.tolist() == FIELD.tolist() and "line 2 has values" in found.notices[0]


def test_an_exact_count_of_values_is_read_whole(raster):
    found = raster("INTERNAL 1 (4F2.0)\n 4 5 6 1\n 2 3", shape=[3, 2])
    assert found.values.tolist() == FIELD.tolist()


@pytest.mark.parametrize("name", ["gwf.npf_k33.txt", "m.ic_strt_layer2.txt", "t.mst_porosity.dat"])
def test_flopy_s_names_put_the_north_first(raster, name):
    for keys in ({}, {"flip_y": True}):
        found = raster(ROWS, (3, 2), name, **keys)
        assert (found.values.tolist(), found.notices, found.cautions) == (FIELD.tolist(), (), ())
    assert raster(ROWS, (3, 2), name, format="text").values.tolist() == FIELD[::-1].tolist()


@pytest.mark.parametrize(("order", "flip_z"), [((1, 2), False), ((2, 1), False), ((1, 2), True)])
def test_flopy_s_first_layer_is_on_top(folder, order, flip_z):
    paths = {layer: folder / f"m.npf_k_layer{layer}.txt" for layer in order}
    paths[1].write_text("7 7 7\n7 7 7")
    paths[2].write_text(ROWS)
    source = FieldFile(tuple(paths.values()), flip_y=flip_z, flip_z=flip_z)
    np.testing.assert_array_equal(read_field(source, (3, 2, 2)), [FIELD, SEVEN])


def test_a_package_and_the_files_that_it_names(raster, folder):
    header = struct.pack("<2i2d16s3i", 1, 1, 1, 1, b"K".rjust(16), 3, 2, 1)
    (folder / "low.bin").write_bytes(header + FIELD[::-1].astype("<f8").tobytes())
    (folder / "mid dle.txt").write_text(ROWS)
    package = (
        "BEGIN griddata\n icelltype\n  CONSTANT 1\n k LAYERED\n  CONSTANT 7\n"
        "  OPEN/CLOSE 'mid dle.txt' FACTOR 3\n  OPEN/CLOSE low.bin FACTOR 1 (BINARY)\nEND griddata"
    )
    found = raster(package, (3, 2, 3), name="K")
    np.testing.assert_array_equal(found.values, [FIELD, 3 * FIELD, SEVEN])
    np.testing.assert_array_equal(raster((folder / "low.bin").read_bytes()).values, FIELD)
    with pytest.raises(ReadError, match="line 6: absent: there is no such file"):
        raster(package.replace("mid dle.txt", "absent"), (3, 2, 3), name="k")


@pytest.mark.parametrize(("scale", "warned"), [(100, False), (5, True)])
def test_a_case_that_supplies_a_factor_keeps_its_result(raster, scale, warned):
    text = record(11, "1.0000E+02", "(3F6.1)") + ROWS
    found = raster(text, (3, 2), scale=scale, flip_y=True)
    np.testing.assert_allclose(found.values, scale * FIELD)
    assert ["factor 100" in caution for caution in found.cautions] == [True] * warned


def test_a_bad_value_is_found_by_its_columns(raster):
    with pytest.raises(ReadError, match='line 3: "2.x" in columns 7 to 12'):
        raster(record(11, 1, "(3F6.1)") + ROWS.replace("2.0", "2.x"), (3, 2))
