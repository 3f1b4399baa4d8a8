import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spn
from spn.errors import Position
from spn.expr import syntax


def constant(text, time_unit="h"):
    return spn.from_dict({"time_unit": time_unit, "params": {"x": text}, "places": {"p": 0}}).params["x"]


# fmt: off
VALUES = {
    "1 + 2 * 3": 7, "7 - 2 - 1": 4, "8 / 4 / 2": 1, "7 / 2": 3.5, "8 / 4 * 2": 4, "1 - -1": 2,
    "-2^2": -4, "2^3^2": 512, "2 ** -1": 0.5, "2 * 3^2": 18, "2 ** -1 ** 2": 0.5, "0^0": 1,
    "1e-4": 1e-4, "1E-4": 1e-4, ".5": 0.5, "010": 10, "1.e3": 1000, ".inf": math.inf, "-.inf": -math.inf,
    "1 + 1 == 2": 1, "not 1 == 2": 1, "not 0 and 0": 0, "1 or 0 and 0": 1, "2 and 3": 1, "0 or -0.5": 1,
    "(1 < 2) + (2 <= 2) + (3 != 3)": 2, "true + false": 1,
    "if(0, 1 / 0, 2)": 2, "0 and 1 / 0": 0, "1 or ln(0)": 1,
    "min(3, 1, 2)": 1, "max(3, 4)": 4, "floor(-1.5)": -2, "ceil(1.5)": 2, "abs(-2)": 2, "mod(-1, 3)": 2,
    "exp(0) + ln(1) + sqrt(9)": 4,
}
# fmt: on


@pytest.mark.parametrize(("text", "expected"), VALUES.items())
def test_precedence_and_functions(text, expected):
    assert constant(text) == expected


@pytest.mark.parametrize(
    ("text", "time_unit", "expected"),
    [
        ("20 min", "h", 1 / 3),
        ("20min", "seconds", 1200),
        ("4.1 h", "min", 246),
        ("1 year", "h", 8760),
        ("2 weeks", "d", 14),
        ("250 milliseconds", "s", 0.25),
        ("3 per year", "h", 3 / 8760),
        ("100 FIT", "h", 1e-7),
        ("100 FIT", "year", 8.76e-4),
        ("1 / 10 years", "h", 1 / 87600),
        ("1 h + 30 min", "min", 90),
        ("2^(1 d / 12 h)", "s", 4),
    ],
)
def test_units_convert_with_one_rounding(text, time_unit, expected):
    assert constant(text, time_unit) == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("10^-6 per year", "1e-6 per year"),
        ("2^3 min", "exponent"),
        ("5 m", "ms, s, min"),
        ("2 x", "To multiply"),
        ("1 h 30 min", "1 h + 30 min"),
        ("1 < 2 < 3", "chained"),
        ("1 = 1", "=="),
        ("1 && 1", "`and`"),
        ("99%", "0.99"),
        ("3 × 10−6", "power of ten"),
        ("0,5", "decimal point"),
        ("(1", "Close the bracket"),
        ("#p", "token count"),
        ("1e999", "out of range"),
        ("1e-320", "out of range"),
        ("log(2)", "'ln'"),
        ("if(1, 2)", "3 arguments"),
        ("1 / 0", "division by zero"),
        ("sqrt(-1)", "undefined"),
        ("__import__(os)", "unknown function"),
        pytest.param("-" * 300 + "1", "nested", id="deep"),
        pytest.param("1+" * 60_000 + "1", "longer", id="long"),
    ],
)
def test_slips_get_their_cure(text, words):
    with pytest.raises(spn.ModelError) as refusal:
        constant(text)
    assert words in str(refusal.value)
    assert refusal.value.cure


PIECES = [
    *"()[],.+-*/^<>=!# 019epxλ²",
    "**",
    "==",
    " and ",
    " or ",
    "not ",
    "if(",
    "min(",
    "sum(",
    " h",
    " per ",
    "inf",
]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=8).map("".join))
def test_any_text_gives_a_number_or_a_placed_refusal(text):
    try:
        assert not math.isnan(constant(text))
    except spn.ModelError as error:
        assert error.position and error.cure


@pytest.mark.parametrize("name", ["order", "android", "nothing", "lambda", "λ", "e1", "per", "h"])
def test_a_name_may_look_like_a_word_of_the_language(name):
    assert str(syntax.parse(name, Position("test")).syntax) == name
