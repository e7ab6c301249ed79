import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.readers.text import ReadError
from tests.readers.reading import parse_column, parse_table

SPELLINGS = {
    "spaces": "1.5 -2 3000\n4 0.05 6",
    "aligned": "   1.5     -2   3000  \n     4   0.05      6  \n",
    "tabs": "1.5\t-2\t3000\n4\t0.05\t6\n",
    "tabs and spaces": "1.5\t-2 3000\n4 0.05\t6\n",
    "commas": "1.5,-2,3000\n4,0.05,6\n",
    "commas and spaces": "1.5, -2, 3000\n4, 0.05, 6\n",
    "trailing commas": "1.5,-2,3000,,\n4,0.05,6,,\n,,,,\n",
    "rows that end in semicolons": "1.5,-2,3000;\n4,0.05,6;\n",
    "empty first column": ",1.5,-2,3000\n,4,0.05,6\n",
    "bars": "| 1.5 | -2 | 3000 |\n| 4 | 0.05 | 6 |\n",
    "quotes": '"1.5","-2","3000"\n"4","0.05","6"\n',
    "decimal commas, semicolons": "sep=;\n1,5;-2;3000\n4;0,05;6\n",
    "decimal commas, spaces": "1,5 -2 3000\n4 0,05 6\n",
    "decimal commas, tabs": "1,5\t-2\t3000\n4\t0,05\t6\n",
    "decimal commas, quotes": '"1,5",-2,3000\n4,"0,05",6\n',
    "exponents": "1.5E+00 -2. 3D3\n+4 .5d-1 6e0\n",
    "typeset": "1.5\u00a0\u22122 3000\u200b\n4 ０．０５ 6\n",
    "comments": "# 1 2 3\n% 1 2 3\n1.5 -2 3000 # top\n\n// 7\n4 0.05 6 % bottom\n####\n",
    "titles": "Layer 36\n3 by 2 cells, in mD\n\nk1 k2 k3\n1.5 -2 3000\n4 0.05 6\n",
    "title in a spreadsheet": "Layer 36,,\n1.5,-2,3000\n4,0.05,6\n",
}


@pytest.mark.parametrize("text", SPELLINGS.values(), ids=SPELLINGS)
def test_spellings_of_one_table(text):
    table = parse_table(text)
    assert table.values.tolist() == [1.5, -2, 3000, 4, 0.05, 6]
    assert table.widths.tolist() == [3, 3]


def test_titles_and_line_numbers():
    table = parse_table('Survey\n"k x",ky\n1,2\n\n# gap\n3,4\n')
    assert table.titles == ("k x", "ky")
    assert table.lines.tolist() == [3, 6]


@pytest.mark.parametrize("bad", ["n/a", "NA", "#DIV/0!", "#NV", "?", "<0.1", "1.#INF", "7%", "1_0"])
@pytest.mark.parametrize("separator", [" ", ",", ";", "\t"])
@pytest.mark.parametrize(("line", "place"), [(1, 1), (1, 3), (2, 1), (3, 3)])
def test_a_bad_value_is_found_wherever_it_stands(bad, separator, line, place):
    rows = [["1", "2", "3"], ["4", "5", "6"], ["7", "8", "9"]]
    rows[line - 1][place - 1] = bad
    with pytest.raises(ReadError) as error:
        parse_table("\n".join(separator.join(row) for row in rows))
    assert f'line {line}, value {place}: "{bad}" is not a number' in str(error.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no row of numbers"),
        ("kx,ky\n", "no row of numbers"),
        ("1,2,3\n4,,6", "line 2, value 2: it is empty"),
        ("1\t2\t3\n4\t\t6", "line 2, value 2: it is empty"),
        (",0,1\n0,5,6\n1,7,8", "line 1, value 1: it is empty.*labels"),
        ("NA NA NA\n4 5 6", "line 1, value 1"),
        ("<1 <1 <1\n4 5 6", "line 1, value 1"),
        ("about 1 2 3\n4 5 6", "line 1, value 1"),
        ("1,2,3\n####,5,6\n7,8,9", "line 2, value 1"),
        ("1 2\n3 4\nTotal 10", "line 3, value 1.*start a note with #"),
        ("12 %\n13 %", "line 1, value 2"),
        ('1.5,"3,000.5"', "line 1, value 2.*thousands"),
        ("1,5;3.000,5", "line 1, value 2.*thousands"),
        ("1\u00a0500\t2\u00a0500", "line 1, value 1.*thousands"),
        ("1 500\t2 500\n3 500\t4 500", "line 1, value 1.*thousands"),
        ("10,000\n20,000", "line 1.*thousands"),
        ("5 10 000\n6 20 000", "line 1.*thousands"),
        ("1,5, 2,5\n3,5, 4,5", "line 1, value 1.*one kind of separator"),
        ("1 2\n3 10,000", 'line 2: in "10,000".*decimal = ","'),
        ("1;2\n3;10.000", 'line 2: in "10.000".*decimal = "."'),
    ],
)
def test_refusals(text, message):
    with pytest.raises(ReadError, match=message):
        parse_table(text)


@pytest.mark.parametrize(
    ("text", "decimal", "values"),
    [
        ("1 10,125", ",", [1, 10.125]),
        ("1;10.125", ".", [1, 10.125]),
        ("1,5\n2,025", ",", [1.5, 2.025]),
        ("0,5 10,125", None, [0.5, 10.125]),
        ("001 100 020", None, [1, 100, 20]),
    ],
)
def test_a_doubtful_mark_is_settled_by_the_key_or_another_number(text, decimal, values):
    assert parse_table(text, decimal).values.tolist() == values


COLUMNS = {
    "plain": "kx,ky,kz\n1,2.5,3\n4,5,6",
    "numpy header": "# kx ky kz\n1 2.5 3\n4 5 6",
    "units": "kx;ky;kz\nmD;mD;mD\n1;2,5;3\n4;5;6",
    "capitals and blanks": 'kx, " KY ", kz\n1, 2.5, 3\n4, 5, 6',
    "labels": "id,ky,rock\nA1,2.5,fine sand\nA2,5,clay",
    "notes on some rows": 'kx,ky,note\n1,2.5,"wet; see 3, 4"\n4,5,',
    "gaps beside it": "kx,ky,kz\nn/a,2.5,3\n4,5,#DIV/0!",
    "empty column before it": "kx,ky,kz\n,2.5,3\n,5,6",
    "empty column after it": "kx,ky,kz\n1,2.5,\n4,5,",
    "index without a title": ",ky,kz\n0,2.5,3\n1,5,6",
    "margin": ",kx,ky\n,1,2.5\n,4,5",
}


@pytest.mark.parametrize("text", COLUMNS.values(), ids=COLUMNS)
@pytest.mark.parametrize("wanted", ["ky", 2])
def test_one_column_of_a_table(text, wanted):
    assert parse_column(text, wanted).values.tolist() == [2.5, 5]


def test_a_title_may_be_a_number():
    assert parse_column("id,1990,2000\n1,2,3\n4,5,6", "2000").values.tolist() == [3, 6]


@pytest.mark.parametrize(
    ("text", "wanted", "message"),
    [
        ("kx,ky\n1,2", "kz", r"titles \['kx', 'ky'\]"),
        ("k,k\n1,2", "k", "no single column"),
        ("kx ky\n0 1 2", "kx", "no row of as many titles"),
        ("\ufffd,k\n1,2", "é", "UTF-8"),
        ("1,2\n3,4", 3, "2 columns, so no column 3"),
        ("1,2,3\n4,6\n7,8,9", 2, "line 2 has 2 values where most have 3"),
        ("kx,ky\n1,n/a\n3,4", "ky", 'line 2, value 2: "n/a"'),
        ("kx,ky\n1,2\n3,", 2, "line 3, value 2: it is empty"),
    ],
)
def test_refusals_of_a_column(text, wanted, message):
    with pytest.raises(ReadError, match=message):
        parse_column(text, wanted)


@settings(derandomize=True, deadline=None)
@given(
    st.lists(st.lists(st.floats(allow_nan=False), min_size=3, max_size=3), min_size=1),
    st.sampled_from([" ", "\t", ",", ", ", ";"]),
)
def test_written_numbers_come_back_exactly(rows, separator):
    text = "\n".join(separator.join(f"{value:.17e}" for value in row) for row in rows)
    assert parse_table(text).values.tolist() == [value for row in rows for value in row]
    assert parse_column(text, 2).values.tolist() == [row[1] for row in rows]


PIECES = st.sampled_from([*"\n\n\n  \t,,;|\"'#%.-\f\u00a0ek", "1", "25", "000", "3.5", "nan", "NA"])


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=500)
@given(
    st.lists(PIECES, max_size=30).map("".join) | st.text(),
    st.sampled_from([None, 1, 2, "k"]),
    st.sampled_from([None, ".", ","]),
)
def test_any_text_gives_a_table_or_a_read_error(text, wanted, decimal):
    try:
        table = parse_column(text, wanted, decimal) if wanted else parse_table(text, decimal)
    except ReadError as error:
        assert ";" in str(error)  # the cause, then the cure
    else:
        assert table.widths.min() > 0
        assert table.widths.sum() == len(table.values)


LONG = [[row + 0.5, -row, 1e-7 * row] for row in range(1, 2001)]


def long_text(separator, heading=""):
    return heading + "".join(separator.join(map(repr, row)) + "\n" for row in LONG)


@pytest.mark.parametrize("separator", [" ", "\t", ",", ", ", ";"])
@pytest.mark.parametrize("titles", [("a", "k", "c"), ("1990", "2000", "2010")])
def test_a_long_table_is_read_like_a_short_one(separator, titles):
    text = long_text(separator, f"Survey\n\n{separator.join(titles)}\n\n")
    column = parse_column(text, titles[1])
    assert column.values.tolist() == [row[1] for row in LONG]
    assert column.lines.tolist() == list(range(5, 2005))


@pytest.mark.parametrize(
    ("separator", "last", "message"),
    [
        (",", "1,10,000", "line 2001.*thousands"),
        (" ", "1 10 000", "line 2001.*thousands"),
        ("\t", "1\t\t2\t3", "line 2001 has 4 values"),
        ("\t", "1\t2 500", "line 2001 has 2 values"),
        (",", "1,,3", "line 2001, value 2: it is empty"),
        (" ", "1 2-3 4", "line 2001, value 2"),
        (" ", "1 2", "line 2001 has 2 values where most have 3"),
    ],
)
def test_a_fault_at_the_end_of_a_long_table(separator, last, message):
    with pytest.raises(ReadError, match=message):
        parse_column(long_text(separator) + last, 2)


@pytest.mark.parametrize("separator", ",;")
def test_the_title_of_an_empty_column_stays_apart(separator):
    table = parse_table("depth,speed\n0.5,\n1.5,".replace(",", separator))
    assert (table.titles, table.values.tolist()) == (("depth", "speed"), [0.5, 1.5])
