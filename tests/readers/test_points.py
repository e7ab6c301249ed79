"""Tables with coordinates, and the marks of SGeMS and GSLIB for no data."""

import numpy as np
import pytest

from app.readers.text import ReadError

SOLID = np.arange(1.0, 25).reshape(2, 3, 4)
FLAT = SOLID[0]
ORDERS = {
    "x fastest": lambda cells: cells,
    "y fastest": lambda cells: sorted(cells, key=lambda cell: cell[::-1]),
    "backwards": lambda cells: cells[::-1],
    "shuffled": lambda cells: np.random.default_rng(1).permutation(cells).tolist(),
}


def table(heading, row, field=FLAT, order="y fastest"):
    solid = field.reshape(-1, *field.shape[-2:])
    cells = ORDERS[order]([cell for cell in np.ndindex(solid.shape) if solid[cell] > 0])
    places = [
        {"x": 102.5 + 5 * i, "y": 55 + 10 * j, "z": 1 + 2 * k, "d": 9 - 2 * k, "v": solid[k, j, i]}
        for k, j, i in cells
    ]
    return "\n".join([heading, *(row.format(n=n, **own) for n, own in enumerate(places))])


K = {"name": "k"}
TABLES = {
    "the only value": ("x,y,k", "{x},{y},{v}", FLAT, {}),
    "any order of columns": ("K;Northing (m);Easting (m)", "{v};{y};{x}", FLAT, K),
    "labels and a comment": ("# id x_m y_m k", "w{n} {x} {y} {v}", FLAT, {"column": 4}),
    "labels with a number sign": ("id,x,y,k", "MW #{n},{x},{y},{v}", FLAT, K),
    "XYZ": ("X Y Z", "{x} {y} {v}", FLAT, {}),
    "no titles": ("", "{x} {y} {v}", FLAT, {}),
    "unknown titles": ("n,a,b,k", "{n},{x},{y},{v}", FLAT, K),
    "unknown titles, y first": ("a,b,k", "{y},{x},{v}", FLAT, K),
    "GSLIB": ("wells\n3\nX Location\nY Location\nk", "{x} {y} {v}", FLAT, K),
    "3D": ("x,y,z,k", "{x},{y},{z},{v}", SOLID, K),
    "3D, depths": ("depth,x,y,k", "{d},{x},{y},{v}", SOLID, K),
    "3D, no titles": ("", "{x} {y} {z} {v}", SOLID, {"column": 4}),
}


@pytest.mark.parametrize(("heading", "row", "field", "keys"), TABLES.values(), ids=TABLES)
def test_each_value_lies_where_its_row_says(raster, heading, row, field, keys):
    for order in ORDERS:
        found = raster(table(heading, row, field, order), field.shape[::-1], **keys)
        assert (found.values.tolist(), found.notices) == (field.tolist(), ()), order


def test_a_table_gives_its_place_and_its_gaps(raster):
    gaps = np.isin(FLAT, (2, 6, 10, 12))
    found = raster(table("x,y,k", "{x},{y},{v}", np.where(gaps, 0, FLAT)))
    np.testing.assert_array_equal(found.values, np.where(gaps, np.nan, FLAT))
    assert (found.origin, found.size) == ((100, 50), (20, 30))


@pytest.mark.parametrize("gap", ["", "NA"])
def test_a_value_that_is_left_out_is_nan(raster, gap):
    text = f"x,y,k\n5,1,{gap}\n15,1,2\n5,3,3\n15,3,4"
    with pytest.raises(ReadError, match=r"line 2.*nodata = nan"):
        raster(text)
    np.testing.assert_array_equal(raster(text, nodata=np.nan).values, [[np.nan, 2], [3, 4]])


def test_longitudes_across_the_prime_meridian(raster):
    found = raster("lon,lat,k\n359,50,1\n0,50,2\n2,50,3\n359,51,4\n0,51,5", (4, 2))
    np.testing.assert_array_equal(found.values, [[1, 2, np.nan, 3], [4, 5, np.nan, np.nan]])


def test_a_surfer_grid_is_named(raster):
    with pytest.raises(ReadError, match="Surfer grid; export"):
        raster("DSAA\r\n3 2\r\n0 2\r\n0 1\r\n1 6\r\n1 2 3\r\n4 5 6\r\n")


def test_a_square_under_unknown_titles_keeps_its_order(raster):
    found = raster("i,j,k\n1,1,1\n1,2,2\n2,1,3\n2,2,4", (2, 2), name="k")
    assert found.values.tolist() == [[1, 2], [3, 4]] and "title those" in found.notices[0]


def test_a_case_that_turns_the_table_keeps_its_result(raster):
    found = raster(table("x,y,k", "{x},{y},{v}"), (4, 3), name="k", transpose=True)
    assert (found.values.tolist(), found.cautions) == (FLAT.tolist(), ())
    found = raster(table("x,y,k", "{x},{y},{v}", order="x fastest"), (4, 3), name="k", flip_y=True)
    assert found.values.tolist() == FLAT[::-1].tolist() and "flip_y" in found.cautions[0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,0,1\n1,0,2\n0,1,3\n0,1,4", "line 4 has the same coordinates"),
        ("0,0,1\n1.3,7,2\n9,2,3\n4,4.4,4\n2,1,5", "do not lie on a lattice"),
    ],
)
def test_refusals(raster, rows, message):
    with pytest.raises(ReadError, match=message):
        raster("x,y,k\n" + rows, (2, 2))


@pytest.mark.parametrize("mark", ["-9966699", "-9.966699e+06", "-9.9667e+06", "-999.0", "-1e21"])
def test_marks_for_no_data(raster, mark):
    found = raster(
        f"g (3x1x2)\n2\na\nb\n1 0\n{mark} 0\n3 0\n4 0\n5 {mark}\n6 0", name="a", log10=True
    )
    np.testing.assert_allclose(found.values[:, 0], [[10, np.nan, 1e3], [1e4, 1e5, 1e6]])


def test_999_among_its_like_is_a_value(raster):
    assert raster("top\n1\nz\n-999\n-1002", (2, 1)).values.tolist() == [[-999, -1002]]
