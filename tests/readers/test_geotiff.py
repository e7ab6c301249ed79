"""GeoTIFF's tags, as the OGC standard and GDAL give them."""

import io

import numpy as np
import pytest
import tifffile

from app.readers import limits
from app.readers.fields import FieldFile, read_raster
from app.readers.file_cache import FileCache
from app.readers.ground import misplaced
from app.readers.text import ReadError
from tests.readers.writers import esri

FIELD = np.random.default_rng(2).integers(1, 100, (19, 35)).astype("f4")  # from the south
IMAGE, HOLE = FIELD[::-1], FIELD[::-1] == FIELD[2, 5]
SCALE, TIE, MATRIX, KEYS, METADATA, NO_DATA = 33550, 33922, 34264, 34735, 42112, 42113
PLACE = {SCALE: (10, 20, 0), TIE: (0, 0, 0, 500, 4380, 0)}


def geotiff(image=IMAGE, tags=PLACE, further=(), **options):
    stream = io.BytesIO()
    kinds = {KEYS: "H", METADATA: "s", NO_DATA: "s"}
    extra = [(code, kinds.get(code, "d"), len(value), value) for code, value in tags.items()]
    layout = {key: options.pop(key) for key in ("bigtiff", "byteorder") if key in options}
    with tifffile.TiffWriter(stream, **layout) as file:
        file.write(image, extratags=extra, photometric="minisblack", metadata=None, **options)
        for page, kind in further:
            file.write(page, subfiletype=kind, photometric=4 if kind == 4 else 1, metadata=None)
    return stream.getvalue()


def matrix(x, y):
    return {MATRIX: (x[0], x[1], 0, x[2], y[0], y[1], 0, y[2], *[0] * 7, 1)}


def notes(sample, **roles):
    items = (f'<Item sample="{sample}" role="{role}">{text}</Item>' for role, text in roles.items())
    return {METADATA: f"<GDALMetadata>{''.join(items)}</GDALMetadata>"}


FORMS = {
    "plain": {},
    "LZW": {"image": IMAGE.astype("i2"), "compression": "lzw", "predictor": 2},
    "deflate": {"compression": "zlib", "predictor": 3, "rowsperstrip": 4},
    "tiled BigTIFF": {"tile": (16, 16), "bigtiff": True, "byteorder": ">"},
    "an overview": {"further": [(IMAGE[::2, ::2], 1)]},
    "another tie point": {"tags": PLACE | {TIE: (2, 3, 0, 520, 4320, 0)}},
    "points": {"tags": PLACE | {TIE: (0, 0, 0, 505, 4370, 0), KEYS: (1, 1, 0, 1, 1025, 0, 1, 2)}},
    "south first": {"image": FIELD, "tags": matrix((10, 0, 500), (0, 20, 4000))},
    "east first": {"image": IMAGE[:, ::-1], "tags": matrix((-10, 0, 850), (0, -20, 4380))},
    "packed": {
        "image": (2 * IMAGE - 6).astype("i2"),
        "tags": PLACE | notes(0, scale=0.5, offset=3),
    },
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_values_and_place(raster, form):
    found = raster(geotiff(**form))
    assert found.values.tolist() == FIELD.tolist() and not found.notices
    assert (found.origin, found.size, found.on_map) == ((500, 4000), (350, 380), True)


GAPS = [
    ("f4", -3.4e38, "-3.39999999999999996e+38"),
    ("f4", np.finfo("f4").min, "-3.40282e+38"),
    ("f2", -999.9, "-999.9"),
    ("f8", np.nan, "nan"),
    ("u1", 255, "255"),
    ("i2", -9999, None),
]


@pytest.mark.parametrize(("kind", "mark", "tag"), GAPS)
def test_cells_without_data(raster, caplog, kind, mark, tag):
    tags = PLACE | ({NO_DATA: tag} if tag else {})
    found = raster(geotiff(np.where(HOLE, mark, IMAGE).astype(kind), tags))
    np.testing.assert_array_equal(found.values[::-1], np.where(HOLE, np.nan, IMAGE))
    assert not caplog.records


def test_masks_and_transparency(raster):
    with_alpha = np.dstack([IMAGE, 255 * ~HOLE]).astype("u1")
    for content in (geotiff(further=[(~HOLE, 4)]), geotiff(with_alpha, extrasamples=[2])):
        np.testing.assert_array_equal(raster(content).values[::-1], np.where(HOLE, np.nan, IMAGE))


@pytest.mark.parametrize(("layout", "axis"), [("contig", 2), ("separate", 0)])
def test_bands(raster, layout, axis):
    bands = np.stack([-IMAGE, IMAGE / 2, 0 * IMAGE], axis)
    content = geotiff(bands, PLACE | notes(1, description="Kh", scale=2), planarconfig=layout)
    for keys in ({"column": 2}, {"name": "kh"}):
        assert raster(content, **keys).values.tolist() == FIELD.tolist()
    with pytest.raises(ReadError, match='3 bands; choose with column.*name = one of "Kh"'):
        raster(content)


def test_degrees_and_plain_images_give_no_size(raster):
    degrees = raster(geotiff(tags=PLACE | {KEYS: (1, 1, 0, 1, 1024, 0, 1, 2)}))
    plain = raster(geotiff(tags={}))
    assert degrees.values.tolist() == plain.values.tolist() == FIELD.tolist()
    assert (degrees.size, plain.size, degrees.notices) == (None, None, ())
    assert "no georeferencing" in plain.notices[0]


@pytest.mark.parametrize(("corner", "warnings"), [((500, 4000), 0), ((510, 4000), 1)])
def test_its_ground_is_compared_with_an_esri_grids(raster, folder, corner, warnings):
    square = geotiff(tags={SCALE: (10, 10, 0), TIE: (0, 0, 0, 500, 4190, 0)})
    files = {"a": square, "b": esri(FIELD, corner, 10)}
    rasters = [(FieldFile(folder / name), raster(content)) for name, content in files.items()]
    assert len(list(misplaced(rasters, np.array([500, 4000]), np.array([850, 4190])))) == warnings


REFUSALS = {
    "rotated": {"tags": matrix((10, 1, 500), (1, -10, 4380))},
    "control points": {"tags": {TIE: 3 * PLACE[TIE]}},
    "no size": {"tags": PLACE | {SCALE: (0, 0, 0)}},
    "LERC": {"compression": "lerc"},
    "complex": {"image": 1j * IMAGE},
    "not a number": {"tags": PLACE | {NO_DATA: "none"}},
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_refusals(raster, cause):
    with pytest.raises(ReadError, match=cause):
        raster(geotiff(**REFUSALS[cause]))


@pytest.mark.parametrize("end", [6, 100, 250, -5])
def test_a_file_that_is_cut_short(raster, end):
    with pytest.raises(ReadError, match="damaged|cut short"):
        raster(geotiff(compression="lzw")[:end])


def test_the_limit_on_size_counts_unpacked_bytes(raster, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 2000)
    with pytest.raises(ReadError, match="over the limit"):
        raster(geotiff(0 * IMAGE, compression="zlib"))


def test_a_raster_that_gdal_wrote(data):
    found = read_raster(FieldFile(data / "formats/float_raster_with_nodata.tif"), None, FileCache())
    image = found.values[::-1]
    assert (image.shape, np.isnan(image).sum(), (image == 0).sum()) == ((12, 13), 58, 95)
    assert np.argwhere(image == 0.25).tolist() == [[2, 11], [3, 4], [10, 5]]
    assert found.size == (6500, 6000)
    assert found.origin == pytest.approx((6301612.204093784, 3308112.2306177607), abs=1e-6)
