import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.case.formula import FormulaError, parse_formula

POINTS = np.array([[0.5, 2.0, -3.0], [4.0, 0.25, 1.0]])


def values(text, time=0.0):
    return parse_formula(text, "xyzt")(POINTS, time).tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("7", [7, 7]),
        ("x + 10*y + 100*z", [-279.5, 106.5]),
        ("1/2 - 1e-1", [0.4, 0.4]),
        ("2*x^2 + 1", [1.5, 33]),
        ("-x**2", [-0.25, -16]),
        ("2^3^2", [512, 512]),
        ("2^-1", [0.5, 0.5]),
        (" x\n  \u2212 y ", [-1.5, 3.75]),
        ("cos(pi)", [-1, -1]),
        ("(x < 4) + (x <= 4)", [2, 1]),
        ("(y > 2) - (y >= 2)", [-1, 0]),
        ("-(z == 1) + 5*(z != 1)", [5, -1]),
        ("0 < x < 1", [1, 0]),
        ("min(x, y, 0.4)", [0.4, 0.25]),
        ("max(x, y)", [2, 4]),
        ("abs(z)", [3, 1]),
        ("where(z > 0, sqrt(z), 9)", [9, 1]),
    ],
)
def test_values(text, expected):
    assert values(text) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["sin", "cos", "tan", "exp", "log", "sqrt", "tanh", "erf"])
def test_functions(name):
    assert values(f"{name}(x)") == pytest.approx([getattr(math, name)(x) for x in (0.5, 4)])


def test_time_and_the_variables_in_use():
    assert values("x*t", 3) == [1.5, 12]
    assert parse_formula("sin(pi*x) + t", "xyt").variables == {"x", "t"}


def test_a_rank_without_points():
    assert parse_formula("x + 1", "xy")(np.empty((0, 2))).shape == (0,)


@pytest.mark.parametrize(
    "text", ["1/0", "9^9^9^9", "log(z)", "z^0.5", "sqrt(z) > 1", "where(log(z), 1, 2)"]
)
def test_what_is_undefined_does_not_become_a_number(text):
    assert not math.isfinite(values(text)[0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a formula"),
        ("2x", r"product with \*"),
        ("sin(x", "brackets"),
        ("x # + y", "not a formula"),
        ("0,5*x", "decimal point"),
        ("x + z", '"z" is not known here; this formula may use x, y, pi'),
        ("xy", '"xy" is not known'),
        ("Sin(x)", "did you mean sin"),
        ("sin(x, y)", "give it 1"),
        ("max(x)", "two or more"),
        ("where(x, 1)", "give it 3"),
        ("x % 2", "not allowed"),
        ("x > 0 and y > 0", "not allowed"),
        ("True", "not allowed"),
        ("2j", "not allowed"),
        ("1e999", "too large"),
        pytest.param("9" * 400, "too large", id="long number"),
        pytest.param("x" + "+x" * 500, "deep", id="long sum"),
        pytest.param("(" * 5000 + "x" + ")" * 4999, "not a formula", id="many brackets"),
        pytest.param("sin(" * 401 + "x" + ")" * 401, "deep", id="deep calls"),
        pytest.param("sin(" * 99 + "x % 2" + ")" * 99, '"x % 2" is not allowed', id="deep fault"),
        pytest.param("2" + "(" * 41 + "x" + ")" * 41, "not allowed", id="deep, without a *"),
        pytest.param("(" * 41 + "x" + ")" * 41 + " + _", '"_" is not known', id="deep, and a _"),
        pytest.param("-" * 50_000 + "x", "not a formula", id="many signs"),
        pytest.param("x" * 200_000, "field file", id="long text"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(FormulaError, match=message):
        parse_formula(text, "xy")


@pytest.mark.parametrize(
    "text",
    [
        "open('ran', 'w')",
        "__import__('os').mkdir('ran')",
        'sin(exec(\'open("ran", "w")\'))',
        "sin(x, out=open('ran', 'w'))",
        "(lambda: open('ran', 'w'))()",
        "[open('ran', 'w') for x in (1,)]",
        'f\'{open("ran", "w")}\'',
        "x; open('ran', 'w')",
        "x.tofile('ran')",
        "().__class__.__base__",
        "__builtins__",
        "(x := 1)",
        "max(*x, *y)",
        "x[0]",
    ],
)
def test_code_is_refused_and_never_run(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(FormulaError):
        parse_formula(text, "xy")
    assert not list(tmp_path.iterdir())


WORDS = [*"xyt()()+-*/^<>=,.:'[]{}\\ \0é", "1", "0", "1e308", "pi", "sin(", "min(", "where(", "f'"]
WELL_FORMED = st.recursive(
    st.sampled_from(["x", "z", "t", "0", "-1", "1e308"]),
    lambda part: st.builds(
        str.format,
        st.sampled_from(["({}^{})", "({}/{})", "({}<{}<{})", "where({},{},{})", "erf(log({}))"]),
        part,
        part,
        part,
    ),
    max_leaves=10,
)


@pytest.mark.filterwarnings("error")
@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=500)
@given(st.lists(st.sampled_from(WORDS), max_size=12).map("".join) | WELL_FORMED | st.text())
def test_any_text_gives_values_or_a_formula_error(text):
    try:
        result = parse_formula(text, "xyzt")(POINTS)
    except FormulaError as error:
        assert ";" in str(error)  # the cause, then the cure
    else:
        assert (result.shape, result.dtype) == ((2,), np.float64)
