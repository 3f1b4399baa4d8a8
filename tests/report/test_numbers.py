import math
import re
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spn.measures.result import Result
from spn.report import numbers
from spn.report.text import solutions, worst_error
from spn.study.solution import Solution


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (0.75, 1e-16, "0.75"),
        (1 / 3, 0, "0.3333333"),
        (1 / 3, 1.2e-3, "0.333"),
        (0.00315137, 3.6e-5, "0.00315"),
        (0.00315437, 3.9e-5, "0.003154"),
        (2.7, math.inf, "3"),
        (0.99999999912, 1e-16, "0.99999999912"),
        (1.5e-20, 1e-35, "1.5e-20"),
        (-2e9, 0, "-2e+09"),
        (-0.0, 0, "0"),
        (math.inf, 0, "inf"),
        (None, None, "n/a"),
    ],
)
def test_figures(value, error, shown):
    assert numbers.figure(value, error) == shown


@given(st.floats(1e-300, 1e300), st.floats(1e-16, 1e-2))
def test_a_figure_is_true_to_its_digits_and_an_error_is_not_understated(value, relative):
    error = value * relative
    assert float(numbers.figure(value, error)) == pytest.approx(value, rel=max(1e-6, 5 * relative), abs=0)
    assert error * (1 - 1e-6) <= float(numbers.error_figure(error)) <= 2 * error


@given(st.floats(1e-30, 1e30) | st.floats(0.99, 1), st.sampled_from([1, -1]), st.floats(-7, 1), st.integers(1, 17))
def test_the_printed_interval_contains_the_computed_one(size, sign, exponent, digits):
    value, error = sign * size, float(f"{size * 10**exponent:.{digits}g}")
    results = {"m": Result(value, error, "estimate", "any")}
    run = Solution("model", None, {}, "h", 1, 1, None, [], [], measures=results, service_table={})
    shown, shown_error = map(Fraction, solutions([run]).splitlines()[-1].split()[1:3])
    assert abs(shown - Fraction(repr(value))) + Fraction(repr(error)) <= shown_error <= 2 * Fraction(error)


@given(st.floats(1e-30, 1e30), st.floats(-5.9, 0))
def test_a_printed_relative_error_covers_the_rounding_of_the_figure(value, exponent):
    error = value * 10**exponent
    shown = float(numbers.figure(value, error, 6))
    relative = float(worst_error([Result(value, error, "estimate", "any")])[0])
    assert abs(shown - value) + error <= relative * shown * (1 + 1e-15)


@pytest.mark.parametrize(
    ("hours", "error", "text"),
    [
        (47 + 2 / 3, 0, "47 h 40 min"),
        (1.999, 0, "2 h"),
        (0.35, 1e-9, "21 min"),
        (0.0876, 0, "5.3 min"),
        (0.01, 0, "36 s"),
        (1.3, 0.25, "1 h 20 min ± 20 min"),
        (47.7, 3, "48 h ± 4 h"),
        (0.35, math.inf, "20 min ± inf min"),
    ],
)
def test_time_per_year(hours, error, text):
    assert numbers.per_year(hours / 8760, error / 8760) == text


@pytest.mark.parametrize(
    ("days", "text"), [(4, "96 h"), (237.04, "237 days"), (365, "1 year"), (1e12, "2.74e+09 years")]
)
def test_long_durations(days, text):
    assert numbers.duration(days, 0, "d") == text


def seconds_in(text):
    sizes = {"s": 1, "min": 60, "h": 3600, "days": 86400, "year": 31536000, "years": 31536000}
    return sum(float(count) * sizes[unit] for count, unit in re.findall(r"(\S+) (\S+)", text))


@given(st.floats(-3, 12), st.floats(-5, 0), st.booleans())
def test_a_duration_claims_no_more_than_its_error_allows(size, exponent, in_days):
    seconds, error = 10**size, 10 ** (size + exponent)
    shown, _, margin = numbers.clock(seconds, error, in_days=in_days).partition(" ± ")
    # Without a margin it is right to a unit of its last digit: a minute, a tenth of one, or the third digit.
    unit = seconds / 100 if "min" not in shown and "h" not in shown else 6 if seconds < 600 else 60
    assert abs(seconds_in(shown) - seconds) + error <= (seconds_in(margin) or unit) * (1 + 1e-9)
    low, high = (seconds_in(numbers.clock(seconds, in_days=in_days, side=side)) for side in (-1, 1))
    assert low * (1 - 1e-12) <= seconds <= high * (1 + 1e-12)


@pytest.mark.parametrize(("down", "text"), [(1e-4, "4.00"), (1.001e-4, "3.99"), (1e-20, "20.00"), (1, "0.00")])
def test_nines_are_rounded_down(down, text):
    assert numbers.nines(down) == f"{text} nines"


def test_an_exact_count_has_all_its_digits():
    assert numbers.figure(26299506.0, 0.0) == "26299506"
