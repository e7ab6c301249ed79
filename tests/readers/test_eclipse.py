import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.readers.text import ReadError

GRID = "DIMENS\n3 1 2 /\n"
PERMX = GRID + "PERMX\n1 2 3 4 5 6 /\n"

# The values of PERMX in the deck's own order.
DECKS = {
    "repeats": (
        GRID + "PERMX -- mD\n2*1.5D1 -- a / b\n-- 9\n3 3*.5e0/ 9",
        [15, 15, 3, 0.5, 0.5, 0.5],
    ),
    "one line": (GRID + "permx 6*2 /", [2] * 6),
    "the later array": (PERMX + "PERMX\n6*7 /", [7] * 6),
    "multiply": (PERMX + "MULTIPLY\n'PERMX' 2 /\nPORO 3 /\n/", [2, 4, 6, 8, 10, 12]),
    "add in a box": (PERMX + "ADD\nPERMX 10 2 3 1 1 2 2 /\n/", [1, 2, 3, 4, 15, 16]),
    "defaults": (PERMX + "EQUALS\nPERMX 9 4* 1 1 /\n/", [9, 9, 9, 4, 5, 6]),
    "the box before": (PERMX + "EQUALS\nPORO 1 1 1 1 1 1 2 /\nPERMX 9 /\n/", [9, 2, 3, 9, 5, 6]),
    "box": (
        PERMX + "BOX\n3 3 1 1 1 2 /\nPERMX\n8 9 /\nADD\nPERMX 1 /\n/\nENDBOX\nADD\nPERMX 10 /\n/",
        [11, 12, 19, 14, 15, 20],
    ),
    "copy, then change the source": (
        GRID + "PERMY\n1 2 3 4 5 6 /\nCOPY\nPERMY PERMX /\n/\nMULTIPLY\nPERMY 9 /\n/",
        [1, 2, 3, 4, 5, 6],
    ),
    "bounds": (PERMX + "MINVALUE\nPERMX 2 /\n/\nMAXVALUE\nPERMX 5 /\n/", [2, 2, 3, 4, 5, 5]),
    "inactive": (PERMX + "EQUALS\nACTNUM 0 2 2 1 1 1 1 /\n/", [1, np.nan, 3, 4, 5, 6]),
    "words that are no keywords": (
        "TITLE\nPERMX 9 /\n" + PERMX + "RPTGRID\nPERMX 1 /\nSKIP\nPERMX\n6*9 /\nENDSKIP",
        [1, 2, 3, 4, 5, 6],
    ),
    "local grid": (
        PERMX + "CARFIN\nL 1 1 1 1 1 1 2 1 1 /\nPERMX\n9 9 /\nENDFIN",
        [1, 2, 3, 4, 5, 6],
    ),
    "another array's operation": (PERMX + "MULTIREG\nPORO 2 1 /\n/", [1, 2, 3, 4, 5, 6]),
    "after the grid": (PERMX + "PROPS\nINCLUDE\nabsent /", [1, 2, 3, 4, 5, 6]),
    # OPM 2026.4 gives the values of all that follow.
    "remarks": (
        GRID + "PERMX 2019\n1 2 3 4 5 6 /\nACTNUM 1 = on\n0 5*1 /\nADD in mD / core\nPERMX 1 /\n/",
        [np.nan, 3, 4, 5, 6, 7],
    ),
    "defaults are the grid's ends": (
        PERMX + "EQUALS\nPERMX 8 1 1 1 1 1 1 /\nPERMX 9 2 1* 2* 2 2 /\n/",
        [8, 2, 3, 4, 9, 9],
    ),
    "defaults leave the BOX": (
        PERMX + "BOX\n1 1 1 1 1 1 /\nMULTIPLY\nPERMX 2 4* 2 2 /\n/",
        [1, 2, 3, 8, 10, 12],
    ),
    "top layer": (GRID + "BOX\n1 3 1 1 1 1 /\nPERMX\n1 2 3 /\nENDBOX", [1, 2, 3, 1, 2, 3]),
    "top layer, over given cells": (
        GRID + "EQUALS\nPERMX 9 2 2 1 1 2 2 /\n/\nBOX\n1 3 1 1 1 1 /\nPERMX\n1 2 3 /",
        [1, 2, 3, 1, 9, 3],
    ),
    "no pores": (PERMX + "PORO\n.2 0 4*.2 /\nNTG\n5*1 0 /", [1, np.nan, 3, 4, 5, np.nan]),
    "no pores in a column": (
        PERMX + "BOX\n1 3 1 1 1 1 /\nPORO\n.2 .2 0 /\nENDBOX\nMULTPV\n0 5*1 /",
        [np.nan, 2, np.nan, 4, 5, np.nan],
    ),
}


@pytest.mark.parametrize(("deck", "expected"), DECKS.values(), ids=DECKS)
def test_keywords(raster, deck, expected):
    np.testing.assert_array_equal(raster(deck, name="PERMX").values[::-1].ravel(), expected)


def test_layers_count_downwards(raster):
    assert raster(PERMX, (3, 2)).values.tolist() == [[4, 5, 6], [1, 2, 3]]
    assert raster(PERMX, (3, 1, 2)).values.tolist() == [[[4, 5, 6]], [[1, 2, 3]]]
    assert raster(PERMX, layer=1).values.tolist() == [[1, 2, 3]]


def test_a_file_without_a_size_says_how_it_is_read(raster):
    found = raster("PERMX\n1 2 3 4 5 6 /", (3, 2))
    assert found.values.tolist() == [[1, 2, 3], [4, 5, 6]]
    assert "shape = [3, 1, 2]" in found.notices[0]


def test_block_geometry(raster):
    deck = PERMX + "DXV\n3*10 /\nDY\n3*7 /\nDZ\n6*2 /\nTOPS\n3*900 /\n"
    assert raster(deck).size == (30, 7, 4)
    assert (raster(deck, (3, 2)).size, raster(deck).notices) == ((30, 4), ())
    (uneven,) = raster(deck.replace("6*2 /", "3*1 3*4 /")).notices
    assert "layers are unequal (DZ from 1 to 4)" in uneven
    assert "(MULTZ) are not applied" in raster(deck + "MULTZ\n6*0 /", name="PERMX").notices[0]
    for ones in ("MULTZ\n6*1 /", "EQUALS\nMULTX 1 1 1 1 1 1 1 /\n/"):
        assert raster(deck + ones, name="PERMX").notices == ()
    assert raster(deck + "MULTIPLY\nMULTX 2 1 1 1 1 1 1 /\n/", name="PERMX").notices


def test_corner_point_geometry(raster):
    pillars = " ".join(f"{x} {y} 0 {x} {y} 9" for y in (50, 57) for x in (100, 110, 120, 130))
    deck = PERMX + f"COORD\n{pillars} /\nZCORN\n12*900 24*902 12*904 /"
    found = raster(deck)
    assert (found.origin, found.size, found.notices) == ((100, 50, 0), (30, 7, 4), ())
    assert "corner points" in raster(deck.replace("12*904", "11*904 905")).notices[0]


def test_includes(raster, folder):
    (folder / "in c").mkdir()
    (folder / "in c" / "outer.inc").write_text("INCLUDE\n'INNER.inc' /")
    (folder / "inner.inc").write_text("PERMX\r\n6*3 /", "utf-16")
    deck = GRID + "PATHS\n'P' 'in c' /\n/\nINCLUDE\n'$P\\outer.inc' /\nADD\nPERMX 1 /\n/"
    assert raster(deck).values.ravel().tolist() == [4] * 6
    (folder / "inner.inc").write_text("PERMX\n\n5*3 x /")
    with pytest.raises(ReadError, match='inner.inc, line 3: "x" is not a number'):
        raster(deck)


def test_endinc_ends_only_its_own_file(raster, folder):
    (folder / "a.inc").write_text("INCLUDE\nb.inc /\nADD\nPERMX 1 /\n/\nENDINC\nPERMX\n6*0 /")
    (folder / "b.inc").write_text("PERMX\n6*3 /\nENDINC old values\nINCLUDE\nabsent /")
    found = raster(GRID + "INCLUDE\na.inc /\nMULTIPLY\nPERMX 2 /\n/")
    assert found.values.ravel().tolist() == [8] * 6


@pytest.mark.parametrize(
    ("system", "unit", "factor"),
    [("FIELD", "METRES", 1 / 0.3048), ("", "FEET", 0.3048), ("LAB", "METRES", 100), ("", "", 1)],
)
def test_the_grid_s_lengths_come_in_the_deck_s_unit(raster, system, unit, factor):
    grid = f"GRID\nGRIDUNIT\n{unit} /\nDX\n6*10 /\nDY\n6*7 /\nDZ\n6*2 /"
    found = raster(f"RUNSPEC\n{system}\n{GRID}{grid}\nPERMX\n6*1 /")
    assert found.size == pytest.approx(factor * np.array([30, 7, 4])) and not found.notices


@pytest.mark.parametrize("keyword", ["DUALPORO", "DUALPERM"])
def test_matrix_and_fractures_are_not_stacked_in_silence(raster, keyword):
    deck = f"RUNSPEC\n{keyword}\n{PERMX}"
    assert "dual-porosity" in raster(deck).notices[0]
    fractures = raster(deck, layer=2)
    assert (fractures.values.tolist(), fractures.notices) == ([[4, 5, 6]], ())
    with pytest.raises(ReadError, match="give it for the fractures too"):
        raster(deck.replace(" 4 5 6", ""))


@pytest.mark.parametrize(("depth", "copies"), [(25, 1), (15, 3)])
def test_includes_are_limited_in_depth_and_number(raster, folder, depth, copies):
    for level in range(depth):
        (folder / f"{level}.inc").write_text(f"INCLUDE\n{level + 1}.inc /\n" * copies)
    (folder / f"{depth}.inc").write_text("")
    with pytest.raises(ReadError, match="over the limit of 2000 INCLUDEs, 20 deep"):
        raster(PERMX + "INCLUDE\n0.inc /")


REFUSALS = {
    "short": (GRID + "PERMX\n5*1 /", "line 3: PERMX has 5 values, but 3 × 1 × 2 cells need 6"),
    "default": (GRID + "PERMX\n6* /", r"no value in cell \(1, 1, 1\), and no default"),
    "decimal comma": (GRID + "PERMX\n1,5 2,5 3,5 /", 'line 4: "1,5" is not a number'),
    "no slash": (PERMX + "PORO\n6*1\nMULTIPLY\nPERMX 2 /\n/", "line 5.*close them with /"),
    "list without an end": (PERMX + "ADD\nPERMX 2 /\nMULTIPLY\nPERMX 2 /\n/", "ADD has no end"),
    "repeat count": (GRID + "PERMX\n99999999999*1 /", "line 4.*repeat count"),
    "sum of repeats": (GRID + "PERMX\n" + "200000000*1 " * 9 + "/", "over the limit"),
    "cells": ("DIMENS\n99999 99999 99 /", "over the limit"),
    "box outside": (PERMX + "ADD\nPERMX 1 1 4 1 1 1 1 /\n/", "line 6: the box"),
    "gap": (GRID + "EQUALS\nPERMX 1 1 2 1 1 1 2 /\n/", r"no value in cell \(3, 1, 1\)"),
    "copy of nothing": (GRID + "COPY\nPERMY PERMX /\n/", "uses PERMY before"),
    "operate": (PERMX + "OPERATE\nPERMX 6* MULTX PORO 2 /\n/", "line 6: OPERATE may change PERMX"),
    "by region, then copied": (
        GRID + "PERMY\n6*1 /\nMULTIREG\nPERMY 2 1 /\n/\nCOPY\nPERMY PERMX /\n/",
        "MULTIREG may change PERMY",
    ),
    "mask by region": (PERMX + "EQUALREG\nACTNUM 0 1 /\n/", "EQUALREG may change ACTNUM"),
    "import": (PERMX + "IMPORT\n'k.bin' /", "IMPORT may change PERMX"),
    "cycle": (PERMX + "INCLUDE\nfield /", "includes itself"),
    "absent": (PERMX + "INCLUDE\n'no.inc' /", "no.inc, included at line 6: there is no such file"),
    "other keyword": (GRID + "PORO\n6*1 /", 'no single keyword "PERMX".*"PORO"'),
}


@pytest.mark.parametrize(("deck", "message"), REFUSALS.values(), ids=REFUSALS)
def test_refusals(raster, deck, message):
    with pytest.raises(ReadError, match=message):
        raster(deck, name="PERMX")


LINES = sorted(
    {line for deck, _ in (*DECKS.values(), *REFUSALS.values()) for line in deck.split("\n")}
)
LINES += ["DX", "DZ", "DZV", "TOPS", "COORD", "ZCORN", "ACTNUM", "48*0 /", "6*1e999 /", "3*0 /"]


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=400)
@given(
    st.sampled_from(["", GRID, PERMX]),
    st.lists(st.sampled_from(LINES) | st.text("01*/'-. DP", max_size=6), max_size=12),
    st.sampled_from([None, (3, 2), (3, 1, 2)]),
)
def test_any_deck_gives_a_field_or_a_read_error(raster, start, lines, cells):
    try:
        values = raster(start + "\n".join(lines), cells, name="PERMX", format="eclipse").values
    except ReadError as error:
        assert ";" in str(error)  # the cause, then the cure
    else:
        assert np.isfinite(values).any() and not np.isinf(values).any()
