import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spn.report import numbers


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.75, 1e-16, "0.75"),
        (1 / 3, 0, "0.3333333"),
        (1 / 3, 1e-3, "0.333"),
        (0.99999999912, 1e-16, "0.99999999912"),
        (1.5e-20, 1e-35, "1.5e-20"),
        (-2e9, 0, "-2e+09"),
        (-0.0, 0, "0"),
        (math.inf, 0, "inf"),
        (None, None, "n/a"),
    ],
)
def test_figures(value, error, text):
    assert numbers.figure(value, error) == text


@given(st.floats(1e-300, 1e300), st.floats(1e-16, 1e-2))
def test_a_figure_is_true_to_its_digits_and_an_error_is_not_understated(value, relative):
    error = value * relative
    assert float(numbers.figure(value, error)) == pytest.approx(value, rel=max(1e-6, 5 * relative), abs=0)
    assert error * (1 - 1e-6) <= float(numbers.error_figure(error)) <= 2 * error


@pytest.mark.parametrize(
    ("hours", "text"), [(47 + 2 / 3, "47h40"), (1.999, "2h00"), (0.2, "0h12"), (0.0876, "5.3 min"), (0.01, "36 s")]
)
def test_time_per_year(hours, text):
    assert numbers.per_year(hours / 8760) == text


@pytest.mark.parametrize(("down", "text"), [(1e-4, "4.00"), (1.001e-4, "3.99"), (1e-20, "20.00"), (1, "0.00")])
def test_nines_are_rounded_down(down, text):
    assert numbers.nines(down) == f"{text} nines"
