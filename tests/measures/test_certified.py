"""Measures that have a method with a proof use it when asked to."""

import math

import spn

UNIT = {"places": {"up": 1}, "transitions": {"fail": {"in": "up", "rate": 1, "failure": True}}}


def test_a_variance_by_a_time_can_be_certified():
    found = spn.from_dict({**UNIT, "measures": {"m": {"variance": "up", "at": 1}}}).solve(certify=True)["m"]
    assert found.error_kind == "bound"
    assert abs(found.value - (1 - 2 / math.e - math.exp(-2))) <= found.error <= 1e-8 * found.value


def test_a_remainder_has_bounds_under_truncation():
    model = {
        "places": {"n": 0},
        "transitions": {"add": {"out": "n", "rate": 1, "failure": True}},
        "measures": {"odd": {"instant": "mod(n, 2)", "at": 1}},
    }
    found = spn.from_dict(model).solve(truncation=6, certify=True)["odd"]
    assert found.lower <= -math.expm1(-2) / 2 <= found.upper < found.lower + 1e-3
